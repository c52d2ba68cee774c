"""The commands of the Compose file, started as processes on loopback."""

import contextlib
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml

from client.datasets import load_dataset
from configs.loader import load_experiment
from fluidair.deploy.credentials import write_credentials
from fluidair.engines.environment import free_port, loopback_environment
from fluidair.engines.local import train_locally
from fluidair.engines.supervisor import supervised
from server.storage.run_folder import RunFolder
from tests.support import (
    ONE_DEPLOYMENT_AT_A_TIME,
    fluidair,
    metrics,
    rounds_on_disk,
    sets,
    wait_until,
    write_idx,
)

pytestmark = [pytest.mark.processes, ONE_DEPLOYMENT_AT_A_TIME]


class Compose(contextlib.ExitStack):
    """Does to a Compose file what Compose would, with processes in place of containers."""

    def __init__(self, folder, *arguments):
        super().__init__()
        fluidair("compose", "--out", folder, *arguments)
        self.folder = folder
        self.services = yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]
        self.ports = set()
        self.variables = {
            "FLUIDAIR_BIND": "127.0.0.1",
            "FLUIDAIR_HOST": "127.0.0.1",
            "FLUIDAIR_PORT": self.new_port(),
            "FLUIDAIR_STATE": folder / "superlink.db",
        }
        self.running = {}

    def new_port(self):
        """A port that no other service has. One that is still starting has not bound its own."""
        port = next(port for port in iter(free_port, None) if port not in self.ports)
        self.ports.add(port)
        return port

    def start(self, name, change=lambda word: word):
        service, variables = (
            self.services[name],
            self.variables | {"FLUIDAIR_NODE_PORT": self.new_port()},
        )

        def expanded(words):
            pattern = r"\$\{(\w+):-[^}]*\}"
            return [change(re.sub(pattern, lambda m: str(variables[m[1]]), w)) for w in words]

        home = self.folder / f"home-{name}"
        home.mkdir(exist_ok=True)
        environment, log = loopback_environment(home), self.folder / f"{name}.log"
        process = self.enter_context(
            supervised(expanded(service["command"]), environment, log, self.folder)
        )
        check = expanded(service.get("healthcheck", {}).get("test", []))[1:]

        def healthy():
            assert process.poll() is None, self.log(name)
            options = {"env": environment, "cwd": self.folder, "capture_output": True}
            return subprocess.run(check, **options).returncode == 0

        self.running[name] = (process, healthy)
        return process

    def up(self, *names):
        for name in names:
            for needed, need in self.services[name].get("depends_on", {}).items():
                if needed not in self.running:
                    self.up(needed)
                process, healthy = self.running[needed]
                if need["condition"] == "service_healthy":
                    wait_until(healthy)
                else:
                    assert process.wait(240) == 0, self.log(needed)
            process = self.start(name)
        return process

    def kill(self, name):
        process, _ = self.running.pop(name)
        process.stdin.close()
        process.wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    @property
    def run_folder(self):
        return self.until(lambda: next((self.folder / "runs").glob("deployment-*"), None))

    def until(self, condition):
        return wait_until(condition, 400, while_running=self.running["submit"][0])


@pytest.mark.parametrize("secure", [False, True])
def test_the_files_commands_train_to_the_local_engines_metrics(tmp_path, secure):
    changes = {"rounds": 1 if secure else 2, "evaluation.train_loss_every": 0 if secure else 2}
    arguments = ["--users", 2, *sets(changes), *["--secure"] * secure]
    with Compose(tmp_path, *arguments) as compose:
        compose.up("node-0", "node-1")
        if secure:
            compose.services["submit"]["command"].append("--no-report")
            write_credentials(tmp_path, users=3)
            compose.services["stranger"] = compose.services["node-1"]
            stranger = compose.start("stranger", lambda word: word.replace("node-1", "node-2"))
            assert stranger.wait(240) == 1
            assert "Failed to activate SuperNode" in compose.log("stranger")
            assert compose.start("register").wait(240) == 0, compose.log("register")
        assert compose.up("submit").wait(600) == 0, compose.log("submit")
    local = RunFolder(tmp_path / "local")
    train_locally(load_experiment("deployment", changes | {"users": 2}), local)
    pd.testing.assert_frame_equal(metrics(compose.run_folder), metrics(local), atol=1e-5)
    assert (compose.run_folder / "report.html").exists() != secure


def test_a_killed_node_is_left_out_and_taken_back_with_its_own_data(tmp_path):
    sample = load_dataset("mnist_sample", None, True).rows(np.arange(123))
    write_idx(tmp_path / "own", True, sample.inputs[:, 0], sample.labels)
    changes = {"rounds": 30, "planner.name": "ideal", "evaluation.train_loss_every": 0}
    changes["faults.reply_timeout_s"] = 45
    with Compose(tmp_path, "--users", 2, *sets(changes)) as compose:
        compose.up("node-0", "node-1", "submit")
        out = compose.run_folder
        compose.until(lambda: rounds_on_disk(out) >= 0)
        compose.kill("node-1")
        compose.until(lambda: "goes on without user 1" in compose.log("submit"))
        compose.start("node-1", lambda w: w + " data-dir='own'" * w.startswith("partition-id"))
        compose.until(lambda: re.search("1 selected.*2 selected", compose.log("submit"), re.S))
        compose.until(lambda: pd.read_csv(out / "users.csv")["samples"].tolist() == [200, 123])
    table = metrics(out)
    assert table["selected"][1:3].tolist() == [2, 1]
    assert table["dropouts"][1:].tolist() == [1] + [0] * (len(table) - 2)
    assert table["test_loss"].is_monotonic_decreasing
    assert pd.read_csv(out / "dropouts.csv")["user"].tolist() == [1]


def test_clashing_or_missing_nodes_fail_the_run_by_name(tmp_path):
    with Compose(tmp_path, "--users", 2) as compose:
        compose.up("node-0")
        hurried = compose.start(
            "submit", lambda w: w.replace("users=2", "faults.connect_timeout_s=20")
        )
        assert hurried.wait(300) == 1
        assert re.search(
            r"of 3 users are ready; missing partition-id: (0, )?1, 2", compose.log("submit")
        )
        compose.start("node-1", lambda word: word.replace("partition-id=1", "partition-id=0"))
        assert compose.up("submit").wait(300) == 1
        assert "both have partition-id 0" in compose.log("submit")
