"""Small Flower apps, run under any strategy."""

import numpy as np
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict

from fluidair.engines.local_grid import LocalGrid
from ota_strategy import ArraySettings, ChannelSettings, OtaStrategy, Radio


class Quiet(OtaStrategy):
    """With no noise, and a planner that is quick."""

    def __init__(self, *arguments, noise_dbm=None, planner="mrt", **options):
        radio = Radio(ChannelSettings(noise_dbm=noise_dbm), ArraySettings(4))
        super().__init__(*arguments, planner=planner, radio=radio, **options)


def record(arrays):
    return ArrayRecord({name: Array(np.asarray(array)) for name, array in arrays.items()})


def plain(arrays):
    return {name: array.numpy() for name, array in arrays.items()}


def client(step=None, metrics=lambda user: {}, log=None):
    """`step(arrays, user, config)` gives the arrays of a reply."""
    step = step or (lambda arrays, user, config: {k: 0.9 * w + 1 + user for k, w in arrays.items()})

    def app(message, context):
        user, config = context.node_config["partition-id"], message.content["config"]
        content = {"metrics": MetricRecord({"num-examples": 10 + user} | metrics(user))}
        if message.metadata.message_type == "train":
            if log is not None:
                log.append((config["server-round"], user))
            content["arrays"] = record(step(plain(message.content["arrays"]), user, config))
        return Message(RecordDict(content), reply_to=message)

    return app


def result(strategy, app=None, first=None, nodes=4, rounds=3, grid=None, **options):
    first = {"w": np.zeros(3)} if first is None else first
    grid = grid or LocalGrid(app or client(), nodes)
    return strategy.start(grid, record(first), num_rounds=rounds, **options)


def final(*arguments, **options):
    return plain(result(*arguments, **options).arrays)


def assert_same(found, right):
    assert list(found) == list(right)
    for name, array in right.items():
        assert (found[name].dtype, found[name].shape) == (array.dtype, array.shape), name
        slack = 100 * np.finfo(array.dtype).eps
        np.testing.assert_allclose(found[name], array, rtol=slack, atol=10 * slack, err_msg=name)
