import zlib

import numpy as np
import pytest

from channel_sim.streams import random_stream
from channel_sim.user_streams import user_streams


@pytest.mark.parametrize("seed", [0, 7, np.int64(7), 2**32 - 1, 2**32, 2**130])
@pytest.mark.parametrize("round_number, user", [(0, 0), (3, 99), (2**32, 1)])
def test_a_stream_and_its_children_are_numpys_for_that_key(seed, round_number, user):
    key = zlib.crc32(b"noise"), round_number, user
    expected = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    stream = random_stream(seed, "noise", round_number, user)
    assert stream.bit_generator.state == expected.bit_generator.state
    assert stream.spawn(1)[0].random() == expected.spawn(1)[0].random()


@pytest.mark.parametrize("seed", [0, 1, 12345, 2**32 - 1, 2**32, 2**63 - 1, np.int64(7)])
@pytest.mark.parametrize(("purpose", "users"), [("channel", 300), ("", 1), ("other", 0)])
def test_streams_seeded_together_are_numpys_own(seed, purpose, users):
    keys = [(zlib.crc32(purpose.encode()), 0, user) for user in range(users)]
    expected = [np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)).state for key in keys]
    assert [rng.bit_generator.state for rng in user_streams(seed, purpose, users)] == expected
