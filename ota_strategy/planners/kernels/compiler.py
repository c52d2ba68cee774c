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
# Inner functions need no wrappers for calls from C and Python, and no counts of the references
# to their arrays. Both take long to compile. numba does not document these three options.
_NO_WRAPPERS = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_INNER: dict[str, Any] = _OPTIONS | _NO_WRAPPERS | {"_nrt": False}
_SUMS: dict[str, Any] = _INNER | {"fastmath": {"contract", "reassoc", "nsz"}}
_PLANNERS = Path(__file__).parent.parent
_FILES = sorted([*_PLANNERS.glob("kernels/*.py"), *_PLANNERS.glob("decomposition/*.py")])
_VERSION = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile a function that other compiled functions call. It cannot allocate arrays."""
    return cast(Function, numba.njit(**_INNER)(function))


def compiled_sums(function: Function) -> Function:
    """Compile as `compiled` does, but allow sums to be reordered, so that they vectorise.

    A loop that writes to an array runs its vector or its scalar version depending on where the
    arrays lie in memory. For plans to be reproducible, no such loop may sum more than two terms.
    """
    return cast(Function, numba.njit(**_SUMS)(function))


def inlined(function: Function) -> Function:
    """Compile as `compiled_sums` does, into the caller, to save passing it many arrays."""
    return cast(Function, numba.njit(**_SUMS, forceinline=True)(function))


def compiled_entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Compiled code divides by zero without a warning, and the kernels rely on that.
        return np.errstate(all="ignore")(function)
    # numba notices edits only in the function's own file, so the name gets a hash of all kernels.
    function.__qualname__ += f"_{_VERSION}"
    return cast(Function, CachedFunction(function, _OPTIONS | {"no_cfunc_wrapper": True}))
