"""The decorators that compile the kernels with numba."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ota_strategy.planners.kernels.disk_cache import CachedFunction

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume finite numbers, but the search rejects a draft by an infinite value.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
# Wrappers for calls from C and Python take long to compile, and inner functions need neither.
# numba does not document these two options.
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = hashlib.sha256(_SOURCE).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile a function that other compiled functions call. Python cannot call it."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def compiled_sums(function: Function) -> Function:
    """Compile as `compiled` does, but allow sums to be reordered, so that they vectorise.

    A loop that writes to an array runs its vector or its scalar version depending on where the
    arrays lie in memory. For plans to be reproducible, no such loop may sum more than two terms.
    """
    options: dict[str, Any] = _INNER_OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(Function, numba.njit(**options)(function))


def compiled_entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Compiled code divides by zero without a warning, and the kernels rely on that.
        return np.errstate(all="ignore")(function)
    # numba notices edits only in the function's own file, so the name gets a hash of this folder.
    # Any compiled function that it calls must therefore lie in that file or in this folder.
    function.__qualname__ += f"_{_VERSION}"
    return cast(Function, CachedFunction(function, _OPTIONS))
