"""BLAS rounds by its number of threads, which differs between engines and workers."""

from contextlib import AbstractContextManager
from typing import Any, cast

import numpy  # noqa: F401  The controller knows only the libraries that are loaded.
from threadpoolctl import ThreadpoolController

_thread_pools = ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    return cast("AbstractContextManager[Any]", _thread_pools.limit(limits=1, user_api="blas"))
