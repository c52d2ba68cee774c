"""A round on a wide band lasts as long as its slowest subcarrier."""

import numpy as np
import pytest

from tests.support import metrics, run

BAND = {"rounds": 1, "planner": "select_all", "planner.effort": 1, "array.antennas": 1}
BAND |= {"channel.model": "rayleigh", "channel.subcarriers": 7, "channel.delay_spread_ns": 200}
BAND |= {"channel.noise_dbm": -90, "channel.symbol_rate": 1e3}


@pytest.mark.parametrize(
    ("scheme", "entries"), [("inversion", 1122), ("private", 1122), ("sparse", 113), ("none", 0)]
)
def test_a_last_symbol_that_is_not_full_takes_its_whole_time(scheme, entries, tmp_path):
    table = metrics(run(tmp_path, BAND | {"transmission": scheme}))
    assert table["air_seconds"][1] == pytest.approx(entries / 1e3)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_digital_turns_end_with_the_subcarrier_that_fades_most(is_wrapped, tmp_path):
    sparse = {"transmission": "sparse", "transmission.inner": "digital"}
    folder = run(tmp_path, BAND | (sparse if is_wrapped else {"transmission": "digital"}))
    gains = np.abs(np.load(folder.path / "problem.npz")["subcarrier_channels"][..., 0]) ** 2
    entries = np.bincount(np.arange(785 if is_wrapped else 7850) % 7)
    uses = np.ceil(8 * entries[:, None] / np.log2(1 + 1e9 * gains)).sum(axis=1)
    last = metrics(folder).iloc[-1]
    assert last["channel_uses"] == uses.sum()
    assert last["air_seconds"] == pytest.approx(uses.max() / 1e3)
    assert uses.max() > 1.1 * uses.mean()
