"""A place for caches on a machine where the user has no home to write to."""

import os
import stat
import tempfile
from pathlib import Path


def private_temporary_folder() -> Path:
    """A temporary folder that all processes of this user share, and no other user can open.

    Raises OSError if it cannot be made, or is open to others.
    """
    user = os.getuid() if os.name == "posix" else None
    folder = Path(tempfile.gettempdir(), f"fluidair-user-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Compiled code is loaded from here, so a folder that another user prepared will not do.
    if user is not None and (status.st_uid != user or stat.S_IMODE(status.st_mode) & 0o077):
        raise PermissionError(f"{folder} is open to other users: remove it, or set TMPDIR")
    return folder
