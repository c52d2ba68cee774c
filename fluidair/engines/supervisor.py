"""Runs a server so that it and all that it starts end with us, even if we are killed.

A small process stands between, and ends them when its standard input closes.
"""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import psutil

_WATCH_SECONDS = 0.5
_END_SECONDS = 10


@contextlib.contextmanager
def supervised(
    command: Sequence[str], environment: Mapping[str, str], log: Path, cwd: Path | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `command` for as long as the block lasts. Yields the process that watches over it."""
    with (
        log.open("ab") as output,
        subprocess.Popen(
            [sys.executable, "-P", __file__, *command],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            env=environment,
            cwd=cwd or log.parent,
            start_new_session=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            # Popen's own exit does not wait after Ctrl-C.
            if process.stdin:
                process.stdin.close()
            process.wait()


def _supervise(command: Sequence[str]) -> int:
    server = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    owner = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
    owner.start()
    # A process whose parent has died is no longer found as a child, so remember each one.
    family: set[psutil.Process] = set()
    while owner.is_alive() and server.poll() is None:
        family = {member for member in family if member.is_running()}
        family.update(psutil.Process().children(recursive=True))
        owner.join(_WATCH_SECONDS)
    status = server.poll()
    _end(family)
    return status or 0


def _end(family: set[psutil.Process]) -> None:
    # Stopped first, so that none can start another between being listed and being killed.
    stopped: set[psutil.Process] = set()
    while running := (family | set(psutil.Process().children(recursive=True))) - stopped:
        for member in running:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.suspend()
                family.update(member.children(recursive=True))
        stopped |= running
    for member in stopped:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    psutil.wait_procs(stopped, timeout=_END_SECONDS)


if __name__ == "__main__":
    sys.exit(_supervise(sys.argv[1:]))
