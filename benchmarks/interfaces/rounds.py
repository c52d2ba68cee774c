"""A round's processor time on one thread, against the plain loop's. They take turns."""

import statistics
import time
from collections.abc import Callable
from functools import partial

import torch
from threadpoolctl import threadpool_limits

import fluidair
from benchmarks.interfaces import models
from benchmarks.interfaces.bench import Bench, Settings
from benchmarks.interfaces.case import Case, Pair
from benchmarks.interfaces.plain_loop import Data, plain_round
from client.holdings import load_holding
from client.learner import Learner
from client.models import build_model
from configs.loader import load_experiment
from server.preflight import client_settings, load_test_set
from server.progress import Row

_WARM_UP_ROUNDS = 2
_EVERYONE = {"planner": "mrt", "channel.noise_dbm": None}
_THOUSAND = _EVERYONE | {"users": 1000, "data.samples_per_user": 27, "data.split": "iid"}
_UNBATCHED = {"batching": False}
_OWN = {"model": "benchmarks.interfaces.models:normed"}


def _medians(settings: Settings, rounds: int, bench: Bench) -> Pair:
    changes = bench.with_mnist({**settings, "rounds": rounds + _WARM_UP_ROUNDS})
    experiment = load_experiment("paper-mnist", changes)
    clients = client_settings(experiment)
    learner = Learner(clients, load_test_set(experiment))
    users = [learner.samples(load_holding(clients, u, None)) for u in range(experiment.users)]
    train: Data = torch.cat([u.inputs for u in users]), torch.cat([u.labels for u in users])
    test = learner.samples(load_test_set(experiment))
    model = build_model(clients.model, clients.input_shape, len(clients.classes))

    def plain(row: Row) -> None:
        plain_round(model, users[: row["selected"]], train, test, 0.05)

    return _in_turns(changes, plain, bench)


def _lora(bench: Bench) -> Pair:
    model, table = models.lora((), 0), models.tokens(True, None)
    batch = {name: torch.tensor(column[:2]) for name, column in table.items()}
    optimizer = torch.optim.SGD([p for p in model.parameters() if p.requires_grad], 0.05)

    def plain(row: Row) -> None:
        optimizer.zero_grad()
        for _ in range(row["selected"]):
            model(**batch, labels=batch["input_ids"]).loss.backward()
        optimizer.step()

    changes = _EVERYONE | {"users": 5, "rounds": 3 + _WARM_UP_ROUNDS, "training.batch_size": 2}
    changes |= {"model": f"{models.__name__}:lora", "data.name": f"{models.__name__}:tokens"}
    changes |= {"data.split": "iid", "data.samples_per_user": 20}
    changes |= {"evaluation.train_loss_every": 0, "evaluation.test_every": 100}
    return _in_turns(changes, plain, bench)


def _in_turns(changes: Settings, plain_round: Callable[[Row], None], bench: Bench) -> Pair:
    ours, plain, resumed = [], [], 0.0

    def between_rounds(row: Row) -> None:
        nonlocal resumed
        paused = time.process_time()
        if row["round"] > _WARM_UP_ROUNDS:
            ours.append(paused - resumed)
            plain_round(row)
            plain.append(time.process_time() - paused)
        resumed = time.process_time()

    with threadpool_limits(1):
        options = {"progress": False, "report": False, "on_round": between_rounds}
        fluidair.run("paper-mnist", changes, bench.folder(), **options)
    return Pair(statistics.median(ours), statistics.median(plain))


def _case(name: str, settings: Settings, rounds: int, target: float | None = None) -> Case:
    return Case(f"round/{name}", "the plain loop", partial(_medians, settings, rounds), target)


CASES = [
    *(
        _case(f"{model}-{name}", {**settings, "model": model}, rounds, target)
        for model, rounds in (("softmax", 11), ("mlp", 7), ("cnn", 3))
        for name, settings, target in (
            ("pdd", {}, 1.2),
            ("everyone", _EVERYONE, 0.8),
            ("thousand", _THOUSAND, 1.0),
            ("pdd-not-batched", _UNBATCHED, 1.5),
            ("everyone-not-batched", _EVERYONE | _UNBATCHED, 1.5),
        )
    ),
    _case("own-model-everyone", _EVERYONE | _OWN, 5, 1.5),
    _case("million-everyone", _EVERYONE | {"model": "mlp", "model.width": 1260, "users": 30}, 3),
    Case("round/lora", "the plain loop", _lora, 1.5),
]
