"""Our Compose files in real containers."""

import json
import random
import socket
import struct

from tests.containers.bench import (
    OWNER,
    assert_finished_and_owned,
    assert_same_metrics,
    table,
)
from tests.containers.docker import call

# Every file outside the system's folders that is a private key, by its content.
FIND_KEYS = "grep -rlsE '^-+BEGIN .*PRIVATE KEY' /app; true"
# Flower would drop all of these from a bundle.
OWN_MODULES = {
    "test_model.py": "from lib.layers import linear\n\nmake = linear\n",
    "lib/layers.py": "import math, torch\n\n\ndef linear(shape, classes):\n"
    "    layer = torch.nn.Linear(math.prod(shape), classes)\n"
    "    return torch.nn.Sequential(torch.nn.Flatten(), layer)\n",
}


def readme(bench):
    """The README's command trains to the local engine's metrics, and returns the run's status."""
    assert "docker compose run --rm submit" in (bench.clone / "README.md").read_text()
    local = bench.folder("local", {})
    bench.fluidair(local, "run", "deployment", "--out=run")
    with bench.project(bench.clone) as project:
        assert "round 10/10" in project.compose("run", "--rm", "submit")
        assert not project.published_ports()
        (run,) = (bench.clone / "runs").glob("deployment-*")
        assert_same_metrics(run, local / "run")
        assert_finished_and_owned(run)

        # The nodes lack these modules, so the run gets as far as diverging only if they travel.
        own = bench.folder("own", OWN_MODULES)
        command = ["fluidair", "run", "deployment", f"--superlink=superlink:{project.port}"]
        for setting in ("model=test_model:make", "import_path=/own", "training.learning_rate=1e7"):
            command += ["--set", setting]
        failed = project.compose("run", "--rm", "-v", f"{own}:/own", "submit", *command, status=1)
        assert "diverged in round 1" in failed, failed


def secure(bench):
    """From an installed package, behind a proxy, with the keys inside both mounted folders."""
    data = "{name: mnist, dir: ., samples_per_user: 20}"
    config = f"extends: deployment\nrounds: 3\nusers: 2\ndata: {data}\n"
    work = bench.folder("work", {"mine.yaml": config})
    for half in ("train", "t10k"):
        images = struct.pack(">4I", 0x803, 60, 28, 28) + random.Random(half).randbytes(60 * 28 * 28)
        (work / f"{half}-images-idx3-ubyte").write_bytes(images)
        labels = struct.pack(">2I", 0x801, 60) + bytes(range(10)) * 6
        (work / f"{half}-labels-idx1-ubyte").write_bytes(labels)
    bench.fluidair(work, "run", "mine.yaml", "--out=local")
    write = ["--users=2", "--secure", "--config=mine.yaml", "--data=.", "--out=secure"]
    bench.write_compose(work, "--users=3", "--secure", "--out=other")
    bench.write_compose(work, *write)
    with bench.project(work / "secure", bench.new_image("copy"), proxy=True) as project:
        project.compose("build", seconds=3600)
        submit = project.submit()
        run = _wait_for_round(project, 1)
        assert not project.published_ports()
        for service in ("superlink", "node-0", "node-1", "submit"):
            keys = call("docker", "exec", project.container(service), "sh", "-c", FIND_KEYS).split()
            assert keys == [f"/app/secrets/{service}.key"] * (service != "submit"), (service, keys)
        _restart_superlink(project, submit, ["node-0", "node-1"])
        project.compose("run", "--rm", "resume", f"runs/{run.name}")
        assert_same_metrics(run, work / "local")
        assert_finished_and_owned(run)

        node = project.state("node-0")["Config"]["Cmd"]
        node[node.index("secrets/node-0.key")] = "/stranger.key"
        key = f"{work}/other/secrets/node-2.key:/stranger.key:ro"
        stranger = ["run", "--rm", "--no-deps", "-v", key, "node-0", *node]
        assert "Failed to activate SuperNode" in project.compose(*stranger, status=1, seconds=300)

        bench.write_compose(work, "--users=1", "--secure", "--out=later")
        refusal = project.compose("run", "--rm", "--no-deps", "node-0", "true", status=1)
        assert "later/secrets holds private keys" in refusal, refusal


def faults(bench):
    """Behind a proxy, a node is killed, another and the submitter are cut off, and all return."""
    folder = bench.folder("faults", {})
    changes = ["rounds=200", "planner=ideal", "evaluation.train_loss_every=0"]
    changes.append("faults.connect_timeout_s=900")
    settings = [f"--set={change}" for change in changes]
    bench.write_compose(folder, "--users=3", "--publish", *settings)
    with bench.project(folder, proxy=True) as project:
        submit = project.submit()
        run = _wait_for_round(project, 1)
        assert project.published_ports() == [("127.0.0.1", project.port)]
        socket.create_connection(("127.0.0.1", project.port), timeout=60).close()
        killed, *cut_off = map(project.container, ("node-1", "node-2", "submit"))
        users = call("docker", "top", project.container("superlink"), "-o", "pid,uid,comm")
        ids = {line.split()[1] for line in users.splitlines() if "flower" in line}
        assert ids == {str(OWNER[0])}, users

        def has_selected(count):
            return table(run / "metrics.csv")[-1]["selected"] == str(count)

        call("docker", "kill", killed)
        for container in cut_off:
            call("docker", "network", "disconnect", project.network, container)
        project.until(lambda: has_selected(1), "the run goes on with one user")
        call("docker", "start", killed)
        for container in cut_off:
            call("docker", "network", "connect", project.network, container)
        project.until(lambda: has_selected(3), "both users are taken back")
        assert {row["user"] for row in table(run / "dropouts.csv")} == {"1", "2"}
        last = len(table(run / "metrics.csv")) - 1
        project.until(lambda: f"round {last}/" in project.printed(), "the log is followed again")
        assert all(project.printed().count(f"round {n}/") == 1 for n in range(1, last + 1))

        _restart_superlink(project, submit, ["node-0", "node-1", "node-2"])
        rounds = len(table(run / "metrics.csv"))
        project.compose("run", "--rm", "resume", f"runs/{run.name}", f"--set=rounds={rounds}")
        assert len(table(run / "metrics.csv")) == rounds + 1
        assert has_selected(3)
        assert_finished_and_owned(run)


def _wait_for_round(project, number):
    project.until(lambda: f"round {number}/" in project.printed(), f"round {number} ends")
    (run,) = (project.folder / "runs").iterdir()
    return run


def _restart_superlink(project, submit, nodes):
    call("docker", "restart", project.container("superlink"))
    assert submit.wait(900) == 1
    assert "docker compose run --rm resume" in project.printed()
    (summary,) = project.folder.glob("runs/*/summary.json")
    assert json.loads(summary.read_text())["status"] != "completed"

    def are_back():
        return all(project.state(node)["State"]["Health"]["Status"] == "healthy" for node in nodes)

    project.until(are_back, "the nodes are back by themselves", while_running=False)


CHECKS = {check.__name__: check for check in (readme, secure, faults)}
