"""A user's program, which wrote the folder beside it under the first release.

`python program.py DIR ROUNDS` prints its results as JSON, and trains into DIR, or goes on there.
"""

import json
import sys
from pathlib import Path

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict

from channel_sim.channels import MatrixChannel
from channel_sim.propagation import GivenChannels
from channel_sim.schemes import ChannelInversion, CoherentPower, NoRadio
from channel_sim.settings import ArraySettings, ChannelSettings
from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from fluidair.engines.local_grid import LocalGrid
from ota_strategy import OtaStrategy, make_planner
from ota_strategy.radio import Radio
from server.storage.run_folder import RunFolder


class HalfPower(ChannelInversion):
    def arrival_weights(self, ceilings, rms, uplink):
        return super().arrival_weights(ceilings, rms, uplink) / 2


class Matched:
    transceiver = HalfPower()

    def plan(self, problem, rng, previous):
        return make_planner("mrt").plan(problem, rng, previous)


def client(message, context):
    user = context.node_config["partition-id"]
    content = {"metrics": MetricRecord({"num-examples": 10 + user})}
    if message.metadata.message_type == "train":
        (weights,) = message.content["arrays"].to_numpy_ndarrays()
        content["arrays"] = ArrayRecord([weights / 2 + user])
    return Message(RecordDict(content), reply_to=message)


def own_app(transceiver):
    planner = Matched()
    planner.transceiver = transceiver
    gains = 1e-3 * np.exp(1j * np.arange(10.0) ** 2).reshape(5, 2)
    source = GivenChannels(MatrixChannel(gains))
    radio = Radio(ChannelSettings(noise_dbm=-60), ArraySettings(2), seed=1, source=source)
    strategy = OtaStrategy(planner=planner, radio=radio, momentum=0.5, learning_rate=0.8, seed=2)
    result = strategy.start(LocalGrid(client, 5), ArrayRecord([np.ones(3)]), num_rounds=3)
    return [*result.arrays.to_numpy_ndarrays()[0], *strategy.state.velocity]


def experiment(folder, rounds):
    settings = {
        "rounds": rounds,
        "users": 4,
        "data.samples_per_user": 30,
        "model": "cnn",
        "model.width": 1,
        "array.antennas": 2,
        "channel.noise_dbm": -60,
        "channel.correlation": 0.9,
        "training.momentum": 0.5,
        "planner.name": "__main__:Matched",
        "import_path": [],
    }
    train_locally(load_experiment("quickstart", settings), RunFolder(folder), resume=True)
    table = np.genfromtxt(folder / "metrics.csv", delimiter=",", names=True)
    return [*table["test_loss"], *table["mse_measured"][1:], *table["peak_power"][1:]]


if __name__ == "__main__":
    results = {"experiment": experiment(Path(sys.argv[1]), int(sys.argv[2]))}
    for transceiver in (HalfPower(), CoherentPower(0.5), NoRadio()):
        results[type(transceiver).__name__] = own_app(transceiver)
    print(json.dumps(results))
