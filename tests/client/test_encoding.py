import copy
import pickle

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord

from client.encoding import UnencodedArray, encoded
from ota_strategy.federation.records import decoded


@pytest.fixture(params=[1, 7, 7850])
def update(request):
    values = np.random.default_rng(request.param).standard_normal(request.param, np.float32)
    values.flags.writeable = False
    return values


def test_an_encoded_update_is_flowers_own(update):
    assert vars(encoded(update)) == vars(Array(update))
    assert encoded(update).object_id == Array(update).object_id


def test_an_unencoded_update_reads_as_flowers_own(update):
    ours, theirs = UnencodedArray(update), Array(update)
    for same in (ours, copy.deepcopy(ours), pickle.loads(pickle.dumps(ours))):
        assert same == theirs == same == ours != Array(update + 1)
    assert ArrayRecord({"w": ours}).count_bytes() == ArrayRecord({"w": theirs}).count_bytes()
    np.testing.assert_array_equal(decoded(ours), decoded(theirs), strict=True)
    ours.numpy()[:] = 0
    np.testing.assert_array_equal(ours.numpy(), theirs.numpy(), strict=True)


def test_an_unencoded_update_refuses_bytes_that_would_go_unread(update):
    with pytest.raises(AttributeError, match="make a new Array"):
        UnencodedArray(update).data = Array(update + 1).data
