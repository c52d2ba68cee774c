"""Over-the-air federated learning with fluid antennas.

import fluidair
fluidair.run("quickstart", {"rounds": 10}).metrics
fluidair.compare("quickstart", planners=["pdd", "fpa"], draws=4).table
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fluidair.api import compare, load, merge, run
    from fluidair.errors import BadInput, RunFailed
    from fluidair.results import ComparisonResult, RunResult

__version__ = "0.7.0"
__all__ = [
    "BadInput",
    "ComparisonResult",
    "RunFailed",
    "RunResult",
    "compare",
    "load",
    "merge",
    "run",
]

# These are imported on first use, so that a deployed client need not load the whole program.
_MODULES = {
    **dict.fromkeys(("compare", "load", "merge", "run"), "fluidair.api"),
    **dict.fromkeys(("BadInput", "RunFailed"), "fluidair.errors"),
    **dict.fromkeys(("ComparisonResult", "RunResult"), "fluidair.results"),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
