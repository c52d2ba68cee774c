"""A process that begins a run's report while it trains, and then finishes it on all cores."""

import contextlib
import gc
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from fluidair.engines.capacity import worker_count

_MOST_DRAWERS = 4
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import serve; serve(int(sys.argv[2]))"
)
_WAITING: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("reporter", default=None)


def begin_report(folder: Path) -> None:
    """Tell the process that is `standing_by`, if there is one, that the first plan is stored."""
    if (reporter := _WAITING.get()) and reporter.stdin:
        with contextlib.suppress(OSError):
            os.write(reporter.stdin.fileno(), _order("begin", folder))


def write_report(folder: Path) -> None:
    """By the process that is `standing_by`, if there is one."""
    if (reporter := _WAITING.get()) and reporter.poll() is None:
        reporter.communicate(_order("finish", folder))
        if reporter.returncode == 0:
            return
    # Whatever made that process fail shows here, in the usual way.
    from fluidair import report

    report.write_report(folder)


@contextlib.contextmanager
def standing_by() -> Iterator[None]:
    """For the command line. It does nothing where there is no time to be gained."""
    with contextlib.ExitStack() as stack:
        drawers = min(worker_count(1), _MOST_DRAWERS)
        if drawers > 1 and sys.platform == "linux" and "matplotlib" not in sys.modules:
            with contextlib.suppress(OSError, TypeError):
                reporter = stack.enter_context(_started(drawers))
                stack.callback(_end, reporter)
                stack.callback(_WAITING.reset, _WAITING.set(reporter))
        yield


def serve(drawers: int) -> None:
    # The process makes one report, and a collection would take a tenth of that time.
    gc.disable()
    from fluidair.report.head_start import HeadStart

    with contextlib.closing(HeadStart()) as report:
        for step, folder in map(json.loads, sys.stdin):
            if step == "finish":
                report.finish(Path(folder), drawers)
                break
            report.begin(Path(folder))
    # The command is waiting, and there is nothing to tidy up.
    os._exit(0)


def _order(step: str, folder: Path) -> bytes:
    return json.dumps([step, str(folder)]).encode() + b"\n"


def _started(drawers: int) -> subprocess.Popen[bytes]:
    path = json.dumps([entry for entry in sys.path if isinstance(entry, str)])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, path, str(drawers)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        # It forks, which is safe only with no other threads.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        start_new_session=True,
    )


def _end(reporter: subprocess.Popen[bytes]) -> None:
    if reporter.poll() is None:
        os.killpg(reporter.pid, signal.SIGKILL)
