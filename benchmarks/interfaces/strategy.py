"""`OtaStrategy` against `FedAvg`: the processor time of a round, without the clients' part."""

import statistics
import time
from functools import partial
from typing import Any

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Context, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAvg, Strategy
from threadpoolctl import threadpool_limits

from benchmarks.interfaces.bench import Bench, Settings
from benchmarks.interfaces.case import Case, Pair
from benchmarks.interfaces.features import CHANNELS
from configs.loader import load_experiment
from fluidair.engines.local_grid import LocalGrid
from ota_strategy import OtaStrategy

_WARM_UP_ROUNDS, _ROUNDS = 1, 3
# The number of nodes, the number of arrays in the model, and the entries of each.
_SHAPES = {
    "small": (8, 4, 500),
    "many-nodes": (600, 4, 2500),
    "many-arrays": (40, 300, 300),
    "large-model": (16, 20, 200_000),
}


def _client(message: Message, context: Context) -> Message:
    rng = np.random.default_rng(context.node_id)
    arrays = message.content.array_records["arrays"].to_numpy_ndarrays()
    moved = [array + rng.random(array.shape, np.float32) / 100 for array in arrays]
    metrics = MetricRecord({"num-examples": 100, "loss": rng.random()})
    return Message(RecordDict({"arrays": ArrayRecord(moved), "metrics": metrics}), reply_to=message)


def _median_round(strategy: Strategy, nodes: int, arrays: int, entries: int) -> float:
    grid, seconds = LocalGrid(_client, nodes), []
    model = ArrayRecord([np.zeros(entries, np.float32)] * arrays)
    for number in range(1, _WARM_UP_ROUNDS + _ROUNDS + 1):
        started = time.process_time()
        messages = strategy.configure_train(number, model, ConfigRecord(), grid)
        asking = time.process_time() - started
        replies = grid.send_and_receive(messages)
        started = time.process_time()
        model, _ = strategy.aggregate_train(number, replies)
        seconds.append(asking + time.process_time() - started)
    return statistics.median(seconds[_WARM_UP_ROUNDS:])


def _measure(shape: str, settings: Settings, options: dict[str, Any], bench: Bench) -> Pair:
    """Both strategies add up the replies of all the nodes."""
    nodes = _SHAPES[shape][0]
    changes = {**settings, "users": nodes, "channel.noise_dbm": -110}
    radio = load_experiment("quickstart", changes).radio()
    ours = OtaStrategy(planner="select_all", radio=radio, warn_above_db=None, **options)
    with threadpool_limits(1):
        return Pair(*(_median_round(each, *_SHAPES[shape]) for each in (ours, FedAvg())))


def _case(name: str, shape: str, settings: Settings, **options: Any) -> Case:
    return Case(f"strategy/{name}", "`FedAvg`", partial(_measure, shape, settings, options))


CASES = [
    *(_case(shape, shape, {}) for shape in _SHAPES),
    *(
        case
        for shape in ("small", "large-model")
        for case in (
            _case(f"{shape}-wideband", shape, CHANNELS["wideband"]),
            _case(f"{shape}-imperfect-csi", shape, CHANNELS["imperfect-csi"]),
            _case(f"{shape}-digital", shape, {}, transmission="digital"),
            _case(f"{shape}-adam", shape, {}, optimizer="adam", learning_rate=0.01),
        )
    ),
]
