import os
import pty
import signal
import subprocess
import sys

import pytest

from server.storage.run_folder import RunFolder
from tests.support import (
    EVERYTHING,
    FLUIDAIR,
    ROOT,
    SMALL,
    fluidair,
    metrics,
    rounds_on_disk,
    run,
    sets,
    wait_until,
)


@pytest.mark.processes
def test_help_answers_without_the_heavy_libraries():
    done = fluidair("run", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "flwr", "numpy", "pandas"}


@pytest.mark.processes
def test_the_default_run_prints_plain_lines_and_is_never_overwritten(tmp_path):
    for name in ("server.py", "client.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong one')")
    done = fluidair("run", cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    assert "round 30/30: accuracy" in done.stdout
    assert f"Results: {folder}" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    assert (folder / "report.html").exists()
    assert "already holds a run" in fluidair("run", "--out", folder, status=2).stderr


@pytest.mark.processes
def test_a_terminal_gets_a_bar_and_own_code_is_found_beside_its_config(tmp_path):
    ours, theirs = pty.openpty()
    command = [FLUIDAIR, "run", ROOT / "examples/my_task.yaml", "--out", tmp_path]
    with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        screen = b""
        while b"report.html" not in screen:
            screen += os.read(ours, 65536)
    assert process.returncode == 0
    assert all(word in screen.decode() for word in ("100%|", "60/60", "round/s"))
    assert metrics(tmp_path)["test_accuracy"].iloc[-1] > 0.9


@pytest.mark.processes
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "channel.noise=3"], "nearest valid one is channel.noise_dbm"),
        (["--set", "training.learning_rate=-1"], "training.learning_rate = -1"),
        (["--set", "array.antennas=20"], "too small for 20 antennas"),
        (["--set", "users=100"], "has only 6,000"),
        (["--set", "users=100", "--engine", "flower"], "has only 6,000"),
        (["--set", "data.dir=nowhere"], "nowhere does not exist"),
        (["--set", "channel.file=nothing.csv"], "nothing.csv"),
        (["--set", "rounds"], "KEY=VALUE"),
        (["--resume"], "no run to resume"),
        (["--superlink", "unheard-of"], "[superlink.unheard-of]"),
        (["no-such-preset"], "quickstart"),
    ],
)
def test_bad_input_exits_2_before_any_work(tmp_path, arguments, cause):
    environment = os.environ | {"FLWR_HOME": str(tmp_path / "flwr")}
    done = fluidair("run", *arguments, "--out", "out", status=2, cwd=tmp_path, env=environment)
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.processes
def test_a_package_that_hides_ours_is_named(tmp_path):
    (tmp_path / "server.py").touch()
    done = fluidair("run", status=2, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "server.py hides" in done.stderr
    command = [sys.executable, "-m", "fluidair", "run", "--set", "rounds=0"]
    assert b"rounds = 0" in subprocess.run(command, cwd=tmp_path, capture_output=True).stderr


# A run saves once a second, and a fast machine could finish all rounds between two saves.
SLOW_METRIC = """
import os, time

def waiting(outputs, targets):
    time.sleep(float(os.environ.get("SECONDS_PER_ROUND", 0)))
    return 0.0
"""


@pytest.mark.processes
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_ended_run_resumes_to_the_same_metrics(tmp_path, monkeypatch, ending):
    (tmp_path / "slow_metric.py").write_text(SLOW_METRIC)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    changes = EVERYTHING | {"rounds": 60, "planner": "mrt"}
    changes["evaluation.metrics"] = "slow_metric:waiting"
    out = tmp_path / "ended"
    with subprocess.Popen(
        [FLUIDAIR, "run", *sets(SMALL | changes), "--out", out],
        env=os.environ | {"SECONDS_PER_ROUND": "0.3"},
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: rounds_on_disk(out) > 0, while_running=process)
        process.send_signal(ending)
    assert process.returncode == (130 if ending == signal.SIGINT else -9)
    status = RunFolder(out).read_summary()["status"]
    assert status == ("interrupted" if ending == signal.SIGINT else "running")
    refused = fluidair("run", "--resume", "--out", out, "--set", "seed=5", status=2)
    assert "seed was 0 and is now 5" in refused.stderr
    fluidair("run", "--resume", "--out", out, "--no-report")
    assert (
        RunFolder(out).metrics.read_bytes() == run(tmp_path / "whole", changes).metrics.read_bytes()
    )
