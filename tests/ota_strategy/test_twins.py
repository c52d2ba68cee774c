"""The shortcuts past Flower's checks give what Flower gives."""

import numpy as np
import pytest
from flwr.app import ConfigRecord, RecordDict
from flwr.serverapp.strategy import FedAvg

from fluidair.engines.local_grid import LocalGrid
from ota_strategy import OtaStrategy
from ota_strategy.aggregation.screening import unusable_arrays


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


@pytest.mark.parametrize("are_weights", [True, False])
def test_the_quick_screening_drops_what_the_full_one_drops(are_weights, monkeypatch):
    rng, model = np.random.default_rng(0), {"w": np.ones((2, 3), "f"), "b": np.ones(2, "f")}
    odd = [np.full(2, np.nan, "f"), np.full(2, np.inf, "f"), np.full(2, 3e38, "f"), np.ones(3, "f")]
    odd += [np.ones(2), np.array(["a", "b"]), np.ones((2, 1), "f")]
    kinds = [model | {"b": array} for array in odd] + [{}, {"w": model["w"]}, model | {"c": odd[4]}]
    kinds += [model] * 20
    picks = [rng.integers(len(kinds), size=rng.integers(4)) for _ in range(300)]
    rounds = [{user: kinds[kind] for user, kind in enumerate(picked)} for picked in picks]
    quick = [unusable_arrays(model, replies, are_weights) for replies in rounds]
    monkeypatch.setattr("ota_strategy.aggregation.screening._are_all_like", lambda *_: False)
    assert quick == [unusable_arrays(model, replies, are_weights) for replies in rounds]
    assert 30 < sum(map(bool, quick)) < 270
