"""The process that draws a run's report for the command line."""

import os
import subprocess
import sys

import psutil
import pytest

from fluidair.report import write_report
from tests.support import alive, run, wait_until

pytestmark = pytest.mark.processes

PROGRAM = """
import pathlib, sys, time
import psutil
from fluidair import reporter

reporter.worker_count = lambda threads: 2
with reporter.standing_by():
    (waiting,) = psutil.Process().children()
    {}
    reporter.write_report(pathlib.Path(sys.argv[1]))
print("matplotlib" in sys.modules)
"""


def program(folder, step="pass"):
    command = [sys.executable, "-c", PROGRAM.format(step), folder]
    return subprocess.run(command, capture_output=True, text=True)


BEGIN = "reporter.begin_report(pathlib.Path(sys.argv[1]))"


@pytest.mark.parametrize("step", ["pass", BEGIN])
def test_it_writes_the_very_files_that_one_process_writes(tmp_path, step):
    def files():
        return {path.name: path.read_bytes() for path in tmp_path.glob("figures/*")}

    run(tmp_path)
    assert program(tmp_path, step).stdout == "False\n"
    page, figures = (tmp_path / "report.html").read_text(), files()
    assert write_report(tmp_path).read_text() == page
    assert files() == figures


@pytest.mark.parametrize(
    "step", ["pass", BEGIN, "waiting.kill()", f"waiting.kill(); time.sleep(0.5); {BEGIN}"]
)
def test_if_it_fails_or_dies_the_command_does_the_work_and_meets_the_fault(tmp_path, step):
    assert "holds no run" in program(tmp_path, step).stderr


def test_the_first_plan_is_drawn_ahead_and_a_failure_there_loses_no_figure(tmp_path):
    run(tmp_path)
    (tmp_path / "figures").mkdir()
    os.mkfifo(draft := tmp_path / "figures/.beam_pattern.png.draft")
    # This waits until the figure is being written, and then breaks the pipe.
    step = f"{BEGIN}; open({str(draft)!r}).close()"
    assert program(tmp_path, step).stdout == "True\n"
    assert "figures/beam_pattern.pdf" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "figures/beam_pattern.pdf").exists()


@pytest.mark.parametrize("ending", ["sys.exit()", "psutil.Process().kill()"])
def test_it_ends_with_the_command(tmp_path, ending):
    pid = int(program(tmp_path, f"print(waiting.pid, flush=True); {ending}").stdout)
    wait_until(lambda: not alive(p for p in psutil.process_iter() if p.pid == pid), seconds=60)
