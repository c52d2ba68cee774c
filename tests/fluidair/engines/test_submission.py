"""Following a run over a log stream that breaks. A script plays the part of `flwr`."""

import json
import sys

import pytest

from fluidair.engines import submission
from fluidair.engines.connection import Connection
from fluidair.errors import RunFailed
from server.progress import EVENT_PREFIX

pytestmark = pytest.mark.processes

FLWR = f"""#!{sys.executable} -IS
import json, pathlib, sys, time
script = pathlib.Path(__file__).with_name("answers.json")
(command, output, status), *rest = json.loads(script.read_text())
script.write_text(json.dumps(rest))
assert command == sys.argv[1]
print(output, end="", flush=True)
time.sleep(600) if status == "hangs" else sys.exit(status)
"""
STARTED = "Successfully started run 7\n"
UNREACHABLE = ["list", json.dumps({"success": False, "error-message": "refused"}), 1]


def event(kind, payload):
    return f"{EVENT_PREFIX}{json.dumps([kind, payload])}\n"


def rounds(count):
    return "".join(event("round", number) for number in range(1, count + 1))


def listed(status):
    return ["list", json.dumps({"success": True, "runs": [{"status": status}]}), 0]


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.setattr(submission, "_PAUSE_SECONDS", 0)
    (tmp_path / "flwr").write_text(FLWR)
    (tmp_path / "flwr").chmod(0o755)

    def follow(*answers, patience=60):
        (tmp_path / "answers.json").write_text(json.dumps(answers))
        seen, connection = [], Connection("link", {"PATH": str(tmp_path)})
        submission.submit(connection, tmp_path, seen.append, patience=patience)
        return seen

    return follow


@pytest.mark.parametrize("ending", [0, 1, "hangs"])
def test_every_round_is_reported_once(follow, monkeypatch, ending):
    if ending == "hangs":
        monkeypatch.setattr(submission, "_SILENT_SECONDS", 2)
    cut = ["run", STARTED + rounds(3)[:-4], ending]
    again = [["log", rounds(1), 1], listed("running"), ["log", rounds(4), 0]]
    done = listed("finished:completed")
    assert follow(cut, UNREACHABLE, listed("running"), *again, done) == [1, 2, 3, 4]


def test_a_simulation_that_is_done_is_not_waited_for(follow):
    assert follow(["run", STARTED + rounds(2) + event("done", None), "hangs"]) == [1, 2]


def test_a_failure_during_the_gap_keeps_its_reason(follow):
    whole = ["log", rounds(2) + event("failed", "the loss diverged"), 0]
    with pytest.raises(RunFailed, match=r"^the loss diverged$"):
        follow(["run", STARTED + rounds(1), 1], listed("finished:failed"), whole)


def test_a_lost_superlink_is_not_called_a_failed_run(follow):
    with pytest.raises(RunFailed, match="not known whether run 7 goes on"):
        follow(["run", STARTED, 1], UNREACHABLE, patience=0)
