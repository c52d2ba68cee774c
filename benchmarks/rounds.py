"""Processor time per round on one thread, against the plain loop. Run it on a quiet machine.

python benchmarks/rounds.py [CASE...] [--data DIR] [--rounds N]

Ours and the plain loop take turns, round by round, and each figure is the median.
"""

import argparse
import logging
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import torch
from plain_loop import Data, plain_round
from threadpoolctl import threadpool_limits

from client.holdings import load_holding
from client.learner import Learner
from client.models import build_model
from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from server.preflight import client_settings, load_test_set
from server.progress import Row
from server.storage.run_folder import RunFolder

EVERYONE = {"planner": "mrt", "channel.noise_dbm": None}
THOUSAND = EVERYONE | {"users": 1000, "data.samples_per_user": 27, "data.split": "iid"}
# Each case's settings, and the most time that it should take, as a share of the plain loop's.
CASES: dict[str, tuple[dict[str, Any], float]] = {
    f"{model}-{case}": (settings | {"model": model}, target)
    for model in ("softmax", "mlp", "cnn")
    for case, settings, target in (
        ("pdd", {}, 1.2),
        ("everyone", EVERYONE, 0.8),
        ("thousand", THOUSAND, 0.7),
        ("plain", EVERYONE | {"batching": False}, 1.3),
        ("plain-pdd", {"batching": False}, 1.3),
    )
}
_WARM_UP_ROUNDS = 2


def measure(settings: dict[str, Any]) -> tuple[float, float]:
    """Seconds per round: ours, and the plain loop's."""
    experiment = load_experiment("paper-mnist", settings)
    clients = client_settings(experiment)
    learner = Learner(clients)
    users = [learner.samples(load_holding(clients, u, None)) for u in range(experiment.users)]
    train: Data = torch.cat([u.inputs for u in users]), torch.cat([u.labels for u in users])
    test = learner.samples(load_test_set(experiment))
    model = build_model(clients.model, clients.input_shape, len(clients.classes))
    ours, plain, resumed = [], [], 0.0

    def between_rounds(row: Row) -> None:
        nonlocal resumed
        paused = time.process_time()
        if row["round"] > _WARM_UP_ROUNDS:
            ours.append(paused - resumed)
            plain_round(model, users[: row["selected"]], train, test, 0.05)
            plain.append(time.process_time() - paused)
        resumed = time.process_time()

    with tempfile.TemporaryDirectory() as out, threadpool_limits(1):
        train_locally(experiment, RunFolder(Path(out)), on_round=between_rounds)
    return statistics.median(ours), statistics.median(plain)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--data", help="a folder with MNIST; it is downloaded otherwise")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    logging.getLogger("flwr").setLevel(logging.ERROR)
    for name in options.cases or CASES:
        changes, target = CASES[name]
        common = {"data.dir": options.data, "rounds": options.rounds + _WARM_UP_ROUNDS}
        ours, plain = measure(common | changes)
        times = f"{ours * 1e3:.0f} ms, plain loop {plain * 1e3:.0f} ms"
        print(f"{name}: {times}, {ours / plain:.2f}x (target: {target})", flush=True)
