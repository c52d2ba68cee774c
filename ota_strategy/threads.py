"""Holds BLAS to one thread where results must be the same on every engine and worker."""

from contextlib import AbstractContextManager
from typing import Any, cast

import numpy  # noqa: F401  The controller knows only the libraries that are loaded.
from threadpoolctl import ThreadpoolController

_thread_pools = ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """A context with one BLAS thread. The last digits of a sum depend on the number of threads."""
    return cast("AbstractContextManager[Any]", _thread_pools.limit(limits=1, user_api="blas"))
