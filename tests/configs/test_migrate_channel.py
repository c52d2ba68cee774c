"""A config of format 1 reads its channel file as it did when it ran."""

import numpy as np
import pytest

from channel_sim.channels import channels_at
from channel_sim.streams import complex_normal
from configs.migrate.channel_files import channel_file_settings
from tests.support import small

H = complex_normal(np.random.default_rng(0), 4, 6, 3)  # antennas, users, a third axis
FIRST = H[..., 0].T


def stored(tmp_path, arrays, changes):
    np.savez(tmp_path / "h.npz", **arrays)
    counts = {"users": 6, "array.antennas": 4, "seed": 2}
    return {"channel.file": str(tmp_path / "h.npz"), **counts, **changes}


@pytest.mark.parametrize(
    ("arrays", "changes", "right"),
    [
        ({"H": H}, {}, H.T[2:]),
        ({"H": H[None, :, None]}, {"channel.subcarriers": 2}, H.T[[2, 2]]),
        ({"H": H}, {"channel.subcarriers": 3}, H.T),
        ({"H": H[0]}, {"array.antennas": 1}, H.T[2:, :, :1]),
        ({"H": abs(H)}, {"channel.variable": "H"}, abs(H.T[2:])),
        ({"H": abs(FIRST)}, {"channel.variable": "channels = H"}, [abs(FIRST)]),
        ({"H": FIRST, "tau": abs(FIRST)}, {}, [FIRST]),
    ],
)
def test_what_was_taken_for_granted_is_said(arrays, changes, right, tmp_path):
    settings = stored(tmp_path, arrays, changes)
    with pytest.raises(ValueError, match=r"channel\.(axes|variable)"):
        small(settings).radio()
    radio = small(settings | channel_file_settings(settings)).radio()
    found = [channels_at(each, None) for each in radio.true_subcarriers(1)]
    np.testing.assert_array_equal(found, right)


@pytest.mark.parametrize(
    ("arrays", "changes"),
    [
        ({"H": FIRST}, {}),
        ({"H": H}, {"channel.axes": "antennas,users,rounds"}),
        ({"H": H}, {"hardware.name": "user_ports"}),
        ({"H": H}, {"channel.model": "mine:Channel"}),
        ({"H": H}, {"channel.file": "missing.npz"}),
        ({"H": H}, {"channel.file": "examples/paths.csv"}),
        ({"H": H}, {"channel.file": None}),
    ],
)
def test_any_other_config_gets_nothing(arrays, changes, tmp_path):
    assert channel_file_settings(stored(tmp_path, arrays, changes)) == {}
