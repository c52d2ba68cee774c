"""A user's program, which wrote the folders beside it under release d982126.

`python program.py DIR ROUNDS` prints its results as JSON. It trains into folders under DIR, or
goes on with those that are there.
"""

import dataclasses
import json
import sys
from pathlib import Path

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAdam
from torch import nn

import fluidair
from channel_sim.channels import MatrixChannel, PathChannel
from channel_sim.geometry import Region
from channel_sim.schemes import ChannelInversion, Reception
from fluidair.engines.local_grid import LocalGrid
from ota_strategy import (
    ArraySettings,
    ChannelSettings,
    OtaStrategy,
    Problem,
    Radio,
    load_plan,
    load_problem,
    make_planner,
    make_scheme,
    save_plan,
    save_problem,
    solve,
)

SMALL = {
    "users": 4,
    "data.samples_per_user": 12,
    "array.antennas": 2,
    "channel.noise_dbm": -70,
    "import_path": [],
}


class Uniform:
    def plan(self, problem, rng, previous):
        return problem.plan(np.ones(problem.antennas), problem.fixed_layout())


class Weaker(ChannelInversion):
    def __init__(self, factor):
        self.factor = factor

    def arrival_weights(self, ceilings, rms, uplink):
        return super().arrival_weights(ceilings, rms, uplink) * self.factor


class Exact:
    def transmit(self, signals, uplink, rng):
        return Reception.exact(uplink.shares @ np.array(list(signals)), len(signals))


@dataclasses.dataclass
class Averaging:
    learning_rate: float
    decay: float = 0.5

    def step(self, weights, gradient, state):
        state["mean"] = self.decay * state.get("mean", 0.0) + (1 - self.decay) * gradient
        return weights - self.learning_rate * state["mean"]


class Turning:
    def __init__(self, users, antennas):
        self.phases = np.arange(users * antennas).reshape(users, antennas) ** 2

    def at_round(self, round_number):
        return MatrixChannel(1e-3 * np.exp(1j * self.phases * round_number / 7))


def points(train, folder):
    inputs = np.random.default_rng(train).normal(size=(60, 6)).astype(np.float32)
    return inputs, inputs[:, :3].argmax(axis=1)


def network(shape, outputs, hidden: int = 4):
    return nn.Sequential(
        nn.Linear(shape[0], hidden), nn.Tanh(), nn.Dropout(0.2), nn.Linear(hidden, outputs)
    )


def columns(table):
    return [*table["test_loss"], *table["train_loss"], *table["mse_total"].dropna()]


def named(folder, rounds):
    settings = SMALL | {
        "rounds": rounds,
        "model.name": "cnn",
        "model.width": 1,
        "planner.name": "mrt",
        "transmission.name": "mmse",
        "training.optimizer": "adam",
        "training.learning_rate": 0.01,
        "channel.model": "multipath",
        "channel.correlation": 0.9,
        "channel.gain_error": 0.05,
    }
    run = fluidair.run("quickstart", settings, folder, resume=True, progress=False)
    return columns(run.metrics)


def objects(folder, rounds):
    settings = SMALL | {
        "rounds": rounds,
        "planner": Uniform,
        "transmission": Weaker(0.5),
        "channel.model": Turning,
        "data.name": points,
        "data.split": "iid",
        "model.name": network,
        "model.hidden": 5,
        "training.optimizer": Averaging,
        "training.decay": 0.25,
        "training.loss": nn.CrossEntropyLoss(label_smoothing=0.1),
        "training.batch_size": 5,
        "training.local_steps": 2,
    }
    run = fluidair.run("quickstart", settings, folder, resume=True, progress=False)
    return [*columns(run.metrics), *fluidair.load(folder).model["3.bias"].tolist()]


def comparison(folder, rounds):
    settings = SMALL | {"rounds": rounds, "data.name": points, "data.split": "iid"}
    methods = {"mine": {"planner": Uniform, "transmission": Exact}, "mrt": {"planner": "mrt"}}
    vary = {"array.region": [[4, 4], [4, 6]]}
    options = {"methods": methods, "jobs": 1, "progress": False}
    study = fluidair.compare("quickstart", settings, draws=1, vary=vary, out=folder, **options)
    assert list(study.runs) == [(m, size, 0) for size in ("4", "4x6") for m in ("mine", "mrt")]
    return columns(study.results)


def planning(folder, rounds):
    if not folder.exists():
        folder.mkdir()
        rng = np.random.default_rng(0)
        gains = 1e-4 * (rng.normal(size=(5, 2)) + 1j * rng.normal(size=(5, 2)))
        channel = PathChannel(gains, rng.uniform(-0.7, 0.7, (5, 2, 2)))
        region = ArraySettings(3).layouts
        assert isinstance(region, Region)
        made = Problem(np.full(5, 10), channel, 3, 1e-11, 1e-3, region, make_scheme("mmse"))
        save_problem(made, folder / "problem.npz")
        save_plan(solve(made, make_planner("mrt")), folder / "plan.json")
    problem = load_problem(folder / "problem.npz")
    plan = problem.verified(load_plan(folder / "plan.json"))
    held = problem.held_at(plan.positions)
    again = held.plan(plan.beamformer, None, plan.selected)
    return [plan.objective, again.objective, problem.lower_bound, *plan.positions.ravel()]


def client(message, context):
    user = context.node_config["partition-id"]
    content = {"metrics": MetricRecord({"num-examples": 10 + user, "partition-id": user})}
    if message.metadata.message_type == "train":
        (weights,) = message.content["arrays"].to_numpy_ndarrays()
        content["arrays"] = ArrayRecord([weights / 2 + user])
    return Message(RecordDict(content), reply_to=message)


def own_app(folder, rounds):
    radio = Radio(ChannelSettings(noise_dbm=-90), ArraySettings(antennas=2), seed=3)
    strategy = OtaStrategy(planner=Uniform(), radio=radio, inner=FedAdam(eta=0.1), seed=2)
    result = strategy.start(LocalGrid(client, 4), ArrayRecord([np.ones(3)]), num_rounds=rounds)
    return [*result.arrays.to_numpy_ndarrays()[0], *strategy.energies.values()]


if __name__ == "__main__":
    top, count = Path(sys.argv[1]), int(sys.argv[2])
    top.mkdir(exist_ok=True)
    steps = (named, objects, comparison, planning, own_app)
    print(json.dumps({step.__name__: step(top / step.__name__, count) for step in steps}))
