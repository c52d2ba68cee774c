"""fluidair's packages have everyday names, which a user's own files may have too."""

import importlib.util
from pathlib import Path

from fluidair.errors import BadInput

_PACKAGES = ("channel_sim", "ota_strategy", "client", "configs", "server")


def check_not_shadowed() -> None:
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and Path(spec.origin).parents[1] != Path(__file__).parents[1]:
            raise BadInput(
                f"{spec.origin} hides fluidair's own package {package!r}. Rename it, or keep its "
                "folder off Python's path: off PYTHONPATH, and not where the script or notebook is"
            )
