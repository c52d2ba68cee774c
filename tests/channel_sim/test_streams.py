import zlib

import numpy as np
import pytest

from channel_sim.streams import random_stream


@pytest.mark.parametrize("seed", [0, 7, np.int64(7), 2**32 - 1, 2**32, 2**130])
@pytest.mark.parametrize("round_number, user", [(0, 0), (3, 99), (2**32, 1)])
def test_a_stream_and_its_children_are_numpys_for_that_key(seed, round_number, user):
    key = zlib.crc32(b"noise"), round_number, user
    expected = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    stream = random_stream(seed, "noise", round_number, user)
    assert stream.bit_generator.state == expected.bit_generator.state
    assert stream.spawn(1)[0].random() == expected.spawn(1)[0].random()
