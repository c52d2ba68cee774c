"""The shortcuts past Flower's checks give what Flower gives."""

import numpy as np
import pytest
from flwr.app import ConfigRecord, RecordDict
from flwr.serverapp.strategy import FedAvg

from fluidair.engines.local_grid import LocalGrid
from ota_strategy import OtaStrategy
from ota_strategy.screening import unusable_arrays


@pytest.mark.parametrize("nodes", [[], [7], [9, 7, 2**63]])
def test_messages_are_flowers_own(nodes):
    LocalGrid(None, 0)
    content = RecordDict({"config": ConfigRecord({"a": 1})})
    ours, theirs = (
        s._construct_messages(content, nodes, "train") for s in (OtaStrategy(), FedAvg())
    )
    for one, other in zip(ours, theirs, strict=True):
        assert vars(one).keys() == vars(other).keys()
        assert one.content is other.content
        assert vars(one.metadata) | {"_created_at": 0} == vars(other.metadata) | {"_created_at": 0}
    assert len({message.object_id for message in ours}) == len(nodes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.complex64])
def test_only_what_is_not_finite_is_dropped_however_large_the_rest(dtype):
    values = [np.finfo(dtype).max, np.inf, -np.inf, np.nan, 0]
    replies = {user: {"w": np.array([[1, value]], dtype)} for user, value in enumerate(values)}
    assert unusable_arrays({"w": np.zeros((1, 2), dtype)}, replies, False).keys() == {1, 2, 3}
