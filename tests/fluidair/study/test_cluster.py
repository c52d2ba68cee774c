"""Studies on a real Ray cluster. Its head has no CPUs, and nodes join it as the tests need them.

Each test is a user's program in a process of its own, which knows no address but loopback.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import textwrap

import pandas as pd
import psutil
import pytest
import ray
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fluidair
from fluidair.engines.environment import loopback_environment, ray_folder
from fluidair.engines.supervisor import supervised
from fluidair.study.executors.task import ONE_THREAD
from tests.support import ONE_RAY_AT_A_TIME, SMALL, alive, wait_until

pytestmark = [pytest.mark.processes, ONE_RAY_AT_A_TIME]

# `ray start` adds no node under the settings for loopback. Ray's GPUs are only numbers.
NODES = """
import pathlib, time
from ray.cluster_utils import Cluster

cluster, alike = Cluster(), {"node_ip_address": "127.0.0.1", "include_dashboard": False}
cluster.add_node(num_cpus=0, num_gpus=0, **alike)
print("The head is at", cluster.address)
while not pathlib.Path("grow").exists():
    time.sleep(0.1)
cluster.add_node(num_cpus=2, num_gpus=2, **alike)
print("The node has joined")
time.sleep(3600)
"""
PROGRAM = """
import pathlib, sys
import fluidair, pytest, ray

def compare(out, planners=("mine:Watching",), settings={{}}, **options):
    options = {{"draws": 1, "plan_only": True, "ray_address": ADDRESS}} | options
    quiet = {{"report": False, "progress": False}}
    return fluidair.compare(None, SMALL | settings, planners, out=out, **quiet, **options)

ADDRESS, SMALL = {address!r}, {small!r}
"""
# A planner that notes what its process sees, and that never ends once there is a file `hang`.
MINE = """
import json, os, pathlib, time
import ray
from ota_strategy import make_planner

HERE, VERSION = pathlib.Path(__file__).parent, 1
FIRST_GPU = os.environ.get("CUDA_VISIBLE_DEVICES")

class Watching:
    def plan(self, *given):
        seen = {"pid": os.getpid(), "version": VERSION, "gpu": FIRST_GPU}
        seen |= {"given": ",".join(map(str, ray.get_gpu_ids())), "variables": dict(os.environ)}
        with open(HERE / "seen", "a") as file:
            print(json.dumps(seen), file=file, flush=True)
        while (HERE / "hang").exists():
            time.sleep(0.1)
        return make_planner("mrt").plan(*given)
"""


class Cluster:
    def __init__(self, home, stack):
        self._home = home
        # Its nodes do not have the settings for one thread, so the study must bring them.
        self.environment = {
            name: value
            for name, value in loopback_environment(home).items()
            if name not in (*ONE_THREAD, "CUDA_VISIBLE_DEVICES")
        }
        self.environment["RAY_TMPDIR"] = stack.enter_context(ray_folder())
        command = [sys.executable, "-c", NODES]
        self._process = stack.enter_context(supervised(command, self.environment, home / "log"))
        self.address = self.environment["RAY_ADDRESS"] = self._said(r"The head is at (\S+)\n")[1]

    def _said(self, pattern):
        log = self._home / "log"
        return wait_until(lambda: re.search(pattern, log.read_text()), while_running=self._process)

    def grow(self):
        (self._home / "grow").touch()
        self._said("The node has joined")

    @contextlib.contextmanager
    def running(self, folder, code):
        (folder / "mine.py").write_text(MINE)
        program = PROGRAM.format(address=self.address, small=SMALL) + textwrap.dedent(code)
        log = folder / "log"
        with (
            log.open("w") as output,
            subprocess.Popen(
                [sys.executable, "-P", "-B", "-c", program],
                cwd=folder,
                env=self.environment,
                stdout=output,
                stderr=output,
                # A shell's background job ignores Ctrl-C, and so would its children.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            ) as process,
        ):
            try:
                yield process
                assert process.wait(300) == 0, log.read_text()
            finally:
                process.kill()
        assert "Traceback" not in log.read_text()

    def run(self, folder, code):
        with self.running(folder, code):
            pass
        return (folder / "log").read_text()


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("home"), stack)


@pytest.fixture
def cluster(head):
    head.grow()
    return head


def seen(folder):
    file = folder / "seen"
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def here(out, planners, settings={}, **options):  # noqa: B006
    quiet = {"report": False, "progress": False, "jobs": 1}
    return fluidair.compare(None, SMALL | settings, planners, out=out, **quiet, **options)


def test_a_finished_study_needs_no_worker_and_a_new_one_waits_for_a_node(head, tmp_path):
    """This comes first, while the head is alone. The node that joins decides what `auto` means."""
    here(tmp_path / "done", ["mrt"], {"evaluation.validation": 0.1}, draws=1, plan_only=True)
    code = """
        compare("done", ["mrt"], {"evaluation.validation": 0.1})
        print("The finished one is read", file=sys.stderr)
        assert not ray.is_initialized()
        compare("new", settings={"rounds": 1}, plan_only=False, draws=3)
    """
    with head.running(tmp_path, code) as process:
        wait_until(lambda: "Waiting" in (tmp_path / "log").read_text(), while_running=process)
        assert "is read\nWaiting for a node with a CPU to join" in (tmp_path / "log").read_text()
        head.grow()
    runs = seen(tmp_path)
    assert [run["gpu"] for run in runs] == [run["given"] for run in runs]
    assert {run["gpu"] for run in runs} == {"0", "1"}
    # CUDA would keep a process on its first GPU.
    assert len({run["pid"] for run in runs}) == 3


def test_a_study_made_longer_has_the_local_results_and_logs_each_round_once(cluster, tmp_path):
    settings = {"evaluation.tensorboard": True, "channel.correlation": 0.9, "device": "cpu"}
    here(tmp_path / "local", ["mrt"], settings, draws=1)
    here(tmp_path / "ray", ["mrt"], settings | {"rounds": 2}, draws=1)
    events = tmp_path / "ray/runs/mrt/seed-0/tensorboard"
    (own := events / "events.out.tfevents.1.own").touch()
    written = own.stat().st_mtime_ns
    printed = cluster.run(tmp_path, f"compare('ray', ['mrt'], {settings}, plan_only=False)")
    assert "Planner" not in printed
    local, remote = (pd.read_csv(tmp_path / name / "results.csv") for name in ("local", "ray"))
    assert len(local) == 5
    same = local.columns.drop("plan_seconds")
    pd.testing.assert_frame_equal(remote[same], local[same], check_exact=True)
    logged = EventAccumulator(str(events), purge_orphaned_data=False).Reload()
    assert [event.step for event in logged.Scalars("test_accuracy")] == [0, 1, 2, 3, 4]
    assert own.stat().st_mtime_ns == written


def test_the_callers_session_serves_each_study_anew_and_stays_up(cluster, tmp_path):
    (tmp_path / "server.py").write_text("raise SystemExit('the wrong one')")
    code = """
        ray.init(ADDRESS)
        kept = ray.put("kept")
        compare("first", ray_address="auto")
        source = pathlib.Path("mine.py")
        source.write_text(source.read_text().replace("parent, 1", "parent, 20"))
        compare("second", ray_address=ADDRESS.replace("127.0.0.1", "localhost"))
        with pytest.raises(fluidair.BadInput, match=f"at {ADDRESS}, and not to 127.0.0.1:1\\\\."):
            compare("third", ray_address="127.0.0.1:1")

        absent = str(pathlib.Path("absent.npz").absolute())
        for key in ("channel.file", "data.dir"):
            errors, settings = [], {key: absent, "evaluation.validation": 0.1}
            for address in (None, "auto"):
                with pytest.raises(fluidair.BadInput, match="absent.npz") as refusal:
                    compare("bad", ["mrt"], settings, ray_address=address)
                errors.append(str(refusal.value))
            assert errors[0] == errors[1], errors
        assert ray.get(kept) == "kept"
    """
    cluster.run(tmp_path, code)
    first, second = seen(tmp_path)
    assert (first["version"], second["version"]) == (1, 20)
    assert first["variables"].items() >= ONE_THREAD.items()
    assert first["gpu"] == ""


def test_ctrl_c_ends_the_studys_tasks_and_its_wait_but_not_the_callers_session(cluster, tmp_path):
    (tmp_path / "hang").touch()
    code = """
        ray.init(ADDRESS)
        with pytest.raises(KeyboardInterrupt):
            compare("hanging", draws=5)
        assert ray.get(ray.remote(num_cpus=2)(lambda: "free").remote(), timeout=60) == "free"
        with pytest.raises(KeyboardInterrupt):
            compare("large", ["mrt"], {"threads": 3, "device": "cuda"}, plan_only=False)
    """
    with cluster.running(tmp_path, code) as process:
        wait_until(lambda: len(seen(tmp_path)) == 2, while_running=process)
        workers = [psutil.Process(run["pid"]) for run in seen(tmp_path)]
        os.kill(process.pid, signal.SIGINT)
        told = "Waiting for a node with 3 CPUs (threads = 3) and a GPU (device = cuda)"
        wait_until(lambda: told in (tmp_path / "log").read_text(), while_running=process)
        assert not alive(workers)
        os.kill(process.pid, signal.SIGINT)
    assert len(seen(tmp_path)) == 2


def test_another_version_is_bad_input(tmp_path, monkeypatch):
    def init(*_, **__):
        ray._private.utils.check_version_info({"ray_version": "2.0.0", "python_version": "3"}, "it")

    monkeypatch.setattr(ray, "init", init)
    with pytest.raises(fluidair.BadInput, match=r"(?s)Version mismatch.*Ray: 2\.0\.0"):
        here(tmp_path, ["mrt"], plan_only=True, ray_address="auto")
