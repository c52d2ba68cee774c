"""The resident memory of `fluidair run`, and the time of a round with a large model."""

import time
from functools import cache, partial
from typing import NamedTuple

import torch
from threadpoolctl import threadpool_limits

from benchmarks.interfaces.bench import Bench
from benchmarks.interfaces.case import Case, Pair
from benchmarks.interfaces.models import PICTURE, resnet18
from benchmarks.interfaces.plain_loop import plain_round
from server.storage.run_folder import RunFolder

_FEW, _MANY, _ROUNDS, _BATCH = 4, 20, 2, 32
# The training of examples/fine_tune.yaml, in which everyone transmits.
_FINE_TUNING = {
    "rounds": _ROUNDS,
    "model.name": "benchmarks.interfaces.models:resnet18",
    "data.name": "benchmarks.interfaces.models:pictures",
    "data.samples_per_user": 100,
    "training.batch_size": _BATCH,
    "training.optimizer": "adam",
    "training.learning_rate": 0.002,
    "training.schedule": "cosine",
    "planner.name": "select_all",
    "channel.noise_dbm": -90,
    "evaluation.train_loss_every": 0,
    "evaluation.test_every": _ROUNDS,
}


class _Run(NamedTuple):
    peak: int
    seconds_a_round: float


@cache
def _fine_tuning(bench: Bench, users: int, is_stub: bool = False) -> _Run:
    out, changes = bench.folder(), {"users": users, "model.is_stub": is_stub}
    settings = _FINE_TUNING | changes | {"device": bench.device}
    cost = bench.fluidair("run", "--no-report", "--out", out, settings=settings)
    timings = RunFolder(out).read_summary()["timings"]
    return _Run(max(cost.resident), (timings["clients"] + timings["aggregation"]) / _ROUNDS)


@cache
def _update_bytes() -> int:
    return sum(parameter.nbytes for parameter in resnet18(PICTURE, 10).parameters())


def _beyond_updates(users: int, bench: Bench) -> Pair:
    """The peak, less the updates and less the peak of a stub, which has the libraries and data."""
    extra = _fine_tuning(bench, users).peak - _fine_tuning(bench, _FEW, is_stub=True).peak
    return Pair(extra - users * _update_bytes(), 1e9, "bytes")


def _further_user(bench: Bench) -> Pair:
    growth = _fine_tuning(bench, _MANY).peak - _fine_tuning(bench, _FEW).peak
    return Pair(growth / (_MANY - _FEW), _update_bytes(), "bytes")


def _round_time(bench: Bench) -> Pair:
    """Without the test, by the clock."""
    model = resnet18(PICTURE, 10).to(bench.device)
    inputs = torch.rand(_BATCH, *PICTURE, device=bench.device)
    batch = inputs, torch.arange(_BATCH, device=bench.device) % 10
    few = batch[0][:2], batch[1][:2]
    with threadpool_limits(1):
        plain_round(model, [batch], few, few, 0.0)
        started = time.perf_counter()
        plain_round(model, [batch] * _MANY, few, few, 0.0)
        plain = time.perf_counter() - started
    return Pair(_fine_tuning(bench, _MANY).seconds_a_round, plain)


def _many_rounds(bench: Bench) -> Pair:
    def resident(rounds: int) -> int:
        settings = {"rounds": rounds, "channel.correlation": 0.99, "planner": "mrt"}
        cost = bench.fluidair("run", "--no-report", "--out", bench.folder(), settings=settings)
        # The peak itself comes while the process exits, and is seen only by chance.
        return sorted(cost.resident)[len(cost.resident) * 9 // 10]

    return Pair(resident(1000), resident(100), "bytes")


CASES = [
    Case("memory/resnet18-4-users", "a gigabyte", partial(_beyond_updates, _FEW), 0.5),
    Case("memory/resnet18-20-users", "a gigabyte", partial(_beyond_updates, _MANY), 0.5),
    Case("memory/resnet18-further-user", "its update", _further_user, 1.1),
    Case("memory/resnet18-round-time", "the plain loop", _round_time),
    Case("memory/1000-rounds", "100 rounds", _many_rounds, 1.1),
]
