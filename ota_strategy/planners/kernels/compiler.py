"""Compile with numba, once for each version of this package's source."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from channel_sim.channels import MatrixChannel
from ota_strategy.planners import solve
from ota_strategy.planners.kernels.disk_cache import CachedFunction
from ota_strategy.problem import Problem

Function = TypeVar("Function", bound=Callable[..., Any])

# No more of fastmath than this: infinity and NaN must keep their meaning, which rejects a draft.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# Wrappers for calls from Python take long to compile.
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = hashlib.sha256(_SOURCE).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile a function that only compiled functions may call; Python cannot."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def compiled_sums(function: Function) -> Function:
    """As `compiled`, but sums may be reordered, so that they vectorise.

    A loop that writes to an array runs its vector or its scalar version by where the arrays lie
    in memory. For plans to be reproducible, no such loop here may hold a sum of over two terms.
    """
    options: dict[str, Any] = _INTERNAL | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(Function, numba.njit(**options)(function))


def compiled_entry(function: Function, first_use: str = f"{__name__}:_compile_all") -> Function:
    """Compile a function that Python calls, and keep it on disk. A call to `first_use` does it."""
    # numba watches only the function's own file, so the cache's name covers those it calls into.
    function.__qualname__ += f"_{_VERSION}"
    cached = CachedFunction(function, _OPTIONS, first_use)
    return cast(Function, functools.wraps(function)(cached))


def _compile_all() -> None:
    solve(Problem(np.ones(2), MatrixChannel(np.eye(2, dtype=complex) + 1), 2, 1.0, 1.0), "pdd")
