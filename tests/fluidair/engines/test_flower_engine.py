"""The real Flower runtime."""

import contextlib
import json
import math
import os
import re
import shutil
import signal
import subprocess

import pandas as pd
import psutil
import pytest

from fluidair.engines.environment import free_port
from fluidair.engines.simulation import simulation_superlink
from server.storage.run_folder import RunFolder
from tests.support import (
    EVERYTHING,
    FLUIDAIR,
    ONE_RAY_AT_A_TIME,
    ROOT,
    SMALL,
    alive,
    metrics,
    rounds_on_disk,
    run,
    sets,
    wait_until,
)

pytestmark = [pytest.mark.processes, ONE_RAY_AT_A_TIME]

# Two cores then hold one Ray worker, and only one has to import torch.
FEW_WORKERS = {"threads": 2, "planner": "mrt"}


def on_flower(out, changes, *extra):
    return [FLUIDAIR, "run", "--engine", "flower", *sets(SMALL | changes), "--out", out, *extra]


def descendants_until(process, done):
    seen = set()

    def look():
        with contextlib.suppress(psutil.NoSuchProcess):
            seen.update(psutil.Process(process.pid).children(recursive=True))
        return done()

    wait_until(look, while_running=process)
    return seen


def test_it_continues_a_local_run_to_the_same_metrics_on_loopback_alone(tmp_path):
    changes, out, trace = EVERYTHING | {"rounds": 5}, tmp_path / "out", tmp_path / "trace"
    changes |= {"transmission": "sparse", "transmission.inner": "private"}
    changes |= {"channel.energy_budget": 1000, "channel.symbol_rate": 1e6}
    (tmp_path / "server.py").write_text("raise SystemExit('the wrong one')")
    run(out, changes | {"rounds": 1})
    calls = "trace=connect,bind,sendto,sendmmsg"
    options = ["-f", "--seccomp-bpf", "-e", calls, "-E", "FLUIDAIR_TEST_TRACED=1", "-o", trace]
    tracer = ["strace", *options] * bool(shutil.which("strace"))
    command = [*tracer, *on_flower(out, changes, "--resume")]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        family = descendants_until(process, lambda: process.poll() is not None)
        assert "round 5/5" in process.stdout.read()
    assert process.returncode == 0
    assert len(family) > 5
    assert not alive(family)
    pd.testing.assert_frame_equal(
        metrics(out), metrics(run(tmp_path / "local", changes)), atol=1e-5
    )
    assert (out / "report.html").exists()
    if not tracer:
        pytest.skip("the addresses contacted were not checked: strace is not installed")
    pattern = r'(?:connect|sendto|sendmmsg)\(.*?(?:inet_addr\(|AF_INET6, )"([^"]+)"'
    contacted = set(re.findall(pattern, trace.read_text()))
    assert "127.0.0.1" in contacted
    assert contacted <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_a_failed_run_exits_1_and_says_why_whatever_ray_cluster_and_tmpdir_are_set(tmp_path):
    command = on_flower(tmp_path, FEW_WORKERS | {"training.learning_rate": 1e7})
    elsewhere = os.environ | {"RAY_ADDRESS": f"127.0.0.1:{free_port()}"}
    (long := tmp_path / ("t" * 60)).mkdir()
    elsewhere["TMPDIR"] = str(long)
    done = subprocess.run(command, capture_output=True, text=True, env=elsewhere)
    assert done.returncode == 1
    assert "diverged in round 1" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_an_ended_run_leaves_no_process(tmp_path, ending):
    with subprocess.Popen(on_flower(tmp_path, FEW_WORKERS | {"rounds": 5000})) as process:
        family = descendants_until(process, lambda: rounds_on_disk(tmp_path) >= 0)
        process.send_signal(ending)
    wait_until(lambda: not alive(family), seconds=30)
    status = RunFolder(tmp_path).read_summary()["status"]
    assert status == ("interrupted" if ending == signal.SIGTERM else "running")


@pytest.fixture(scope="module")
def connection(tmp_path_factory):
    with simulation_superlink(tmp_path_factory.mktemp("superlink")) as connection:
        yield connection


def flwr_run(connection, app, *options):
    done = subprocess.run(
        ["flwr", "run", app, connection.name, "--stream", *options],
        env=connection.environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    (run_id,) = re.findall(r"started run (\d+)", done.stdout)
    (record,) = connection.ask("list", "--run-id", run_id)["runs"]
    assert record["status"] == "finished:completed", done.stdout + done.stderr
    return done.stdout


def test_bare_flwr_run_trains_on_the_bundled_sample(connection, tmp_path):
    out = tmp_path / "out"
    options = f"out='{out}' rounds=8 planner.name='mrt' set='channel.noise_dbm=-70'"
    assert "round 8/8" in flwr_run(connection, ROOT, "--run-config", options)
    assert metrics(out)["test_accuracy"].iloc[-1] > 0.5
    assert (out / "report.html").exists()


def test_the_example_flower_app_runs(connection):
    options = ["--federation-config", "num-supernodes=4 client-resources-num-cpus=1"]
    log = flwr_run(connection, ROOT / "examples/flower_app", *options)
    assert "Starting OtaStrategy" in log
    losses = [float(loss) for loss in re.findall(r"\{'loss': ([\d.e+-]+)\}", log)]
    assert len(losses) == 5
    assert losses[-1] < 0.5 * losses[0]


PRIVATE_APP = """
import json

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.serverapp.strategy import DifferentialPrivacyServerSideFixedClipping, FedAvg

from ota_strategy import ChannelSettings, OtaStrategy, Radio

client = ClientApp()
server = ServerApp()


@client.train()
def train(message, context):
    user = context.node_config["partition-id"]
    (weights,) = message.content["arrays"].to_numpy_ndarrays()
    arrays = ArrayRecord([weights + 1000 * np.array([1, user])])
    metrics = MetricRecord({"num-examples": 10 + user})
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)


@server.main()
def main(grid, context):
    options = {"min_available_nodes": 3, "fraction_evaluate": 0.0}
    radio = Radio(ChannelSettings(noise_dbm=None))
    for inside in (FedAvg(**options), OtaStrategy(planner="mrt", radio=radio, **options)):
        wrapper = DifferentialPrivacyServerSideFixedClipping(inside, 0.0, 1.0, 3)
        arrays = wrapper.start(grid, ArrayRecord([np.zeros(2)]), num_rounds=2).arrays
        print("model:", json.dumps(arrays.to_numpy_ndarrays()[0].tolist()), flush=True)
"""


def test_a_privacy_wrapper_gives_fedavgs_model_on_the_real_runtime(connection, tmp_path):
    app = tmp_path / "private"
    app.mkdir()
    (app / "private.py").write_text(PRIVATE_APP)
    project = (ROOT / "examples/flower_app/pyproject.toml").read_text()
    (app / "pyproject.toml").write_text(re.sub(r"regression_(\w+):app", r"private:\1", project))
    options = ["--federation-config", "num-supernodes=3 client-resources-num-cpus=1"]
    log = flwr_run(connection, app, *options)
    plain, aired = map(json.loads, re.findall(r"model: (\[.*?\])", log))
    assert aired == pytest.approx(plain, abs=1e-12)
    assert 1 < math.hypot(*aired) <= 2


def test_a_dead_worker_fails_the_run_and_resuming_finishes_it(tmp_path):
    def workers():
        family = psutil.Process(process.pid).children(recursive=True)
        return [p for p in alive(family) if "ray::ClientAppActor" in " ".join(p.cmdline())]

    out, changes = tmp_path / "out", {"rounds": 60, "planner.name": "ideal"}
    with subprocess.Popen(on_flower(out, changes), stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: rounds_on_disk(out) >= 1, while_running=process)
        workers()[0].kill()
        errors = process.stderr.read()
    assert process.returncode == 1
    assert re.search(r"Ray worker .* died \(\w+Error\).*--resume", errors)
    assert "goes on without" not in errors and "Traceback" not in errors
    assert RunFolder(out).read_summary()["status"] == "failed"
    resumed = run(out, changes, resume=True)
    assert resumed.read_summary()["lost_users"] == []
    pd.testing.assert_frame_equal(
        metrics(resumed), metrics(run(tmp_path / "whole", changes)), atol=1e-5
    )
