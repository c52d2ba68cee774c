"""Loading from numba's cache without first preparing its compiler, which takes twice as long."""

from typing import Any

import numba
from numba.core.runtime.nrt import rtsys

# The calls below are private to numba, and a symbol that loaded code lacked would end the process.
# So a later numba loads in its usual way until the tests have passed with it.
NEWEST_TRIED = (0, 68)


def skip_compiler_setup(dispatcher: Any) -> None:
    """For a function that hashes no text: of that setup, its code needs only the allocator."""
    # A build from source may not know its version.
    if None in (version := numba.version_info.short) or version > NEWEST_TRIED:
        return
    cache = dispatcher._cache

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load
