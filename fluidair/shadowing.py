"""Checks that no file of the user's, such as a server.py, hides one of fluidair's packages."""

import importlib.util
from pathlib import Path

from fluidair.errors import BadInput


def check_not_shadowed() -> None:
    """Raise BadInput if Python would import someone else's module under one of our names."""
    # The list of the names is in this package.
    _check_ours("client")
    from client.packages import PACKAGES

    for package in PACKAGES:
        _check_ours(package)


def _check_ours(package: str) -> None:
    spec = importlib.util.find_spec(package)
    if spec and spec.origin and Path(spec.origin).parents[1] != Path(__file__).parents[1]:
        raise BadInput(
            f"{spec.origin} hides fluidair's own package {package!r}. Rename it, or keep its "
            "folder off Python's path: off PYTHONPATH, and not where the script or notebook is"
        )
