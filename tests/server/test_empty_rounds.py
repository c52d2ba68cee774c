"""A round in which users are not heard has its error and gain, and so counts in every mean."""

import numpy as np
import pandas as pd
import pytest

from client.app import app as client_app
from fluidair.engines.local_grid import LocalGrid
from server.storage.run_folder import RunFolder
from server.training import train
from tests.support import metrics, run, small

UNEVEN = {"planner": "mrt", "users": 3, "data.size_spread": 1, "channel.noise_dbm": -100}
COSTS = ["transmitters", "energy", "channel_uses", "peak_power", "mse_predicted", "mse_measured"]
ENTRIES = 200_000


def shares_in(folder):
    samples = pd.read_csv(folder.users)["samples"].to_numpy()
    return samples / samples.sum()


def error_by_monte_carlo(shares, heard):
    """The MSE if the server gets the exact weighted mean of the users `heard`, or else nothing."""
    signals = np.random.default_rng(0).normal(size=(len(shares), ENTRIES))
    arrived = shares[heard] @ signals[heard] / (shares[heard].sum() or 1)
    return np.mean((arrived - shares @ signals) ** 2)


@pytest.mark.parametrize(
    "scheme", ["inversion", "coherent", "sparse", "private", "sign", "digital", "none"]
)
def test_a_round_without_replies_has_the_columns_of_any_other(scheme, tmp_path):
    def node(message, context):
        is_training = message.metadata.message_type == "train"
        if is_training and message.content["config"]["server-round"] == 2:
            raise OSError("no link")
        return client_app(message, context)

    everyone = {"planner": "select_all", "planner.effort": 1, "channel.symbol_rate": 1e6}
    experiment = small(UNEVEN | everyone | {"rounds": 3, "transmission": scheme})
    train(experiment, folder := RunFolder(tmp_path), LocalGrid(node, 3))
    table = metrics(folder)
    usual, empty = table.loc[1].dropna(), table.loc[2].dropna()
    assert usual.index.difference(empty.index).tolist() == ["mse_total"]
    assert not len(empty.index.difference(usual.index))
    assert not empty[[*COSTS, "air_seconds", "joules"]].any() and not empty.get("gain_true")
    assert empty.get("epsilon") == usual.get("epsilon")
    assert empty["error_true"] == pytest.approx(error_by_monte_carlo(shares_in(folder), []), 0.01)


def test_once_all_are_out_of_energy_the_whole_signal_is_lost(tmp_path):
    folder = run(tmp_path, UNEVEN | {"channel.energy_budget": 1e-3, "rounds": 8})
    last = metrics(folder).iloc[-1]
    assert not last[["selected", "gain_true", "travel", *COSTS]].any(skipna=False)
    assert last[["air_seconds", "joules", "objective"]].isna().all()
    assert last["error_true"] == pytest.approx(error_by_monte_carlo(shares_in(folder), []), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("band", [{}, {"channel.subcarriers": 2}])
def test_users_who_cannot_pay_count_as_silent_against_the_mean_of_all_asked(band, tmp_path):
    changes = UNEVEN | band | {"planner": "select_all", "planner.effort": 1, "rounds": 1}
    changes |= {"transmission": "digital", "transmission.bits": 16, "channel.noise_dbm": -50}
    free = np.sort(pd.read_csv(run(tmp_path / "free", changes).users)["energy"])
    for count, budget in [(0, 1e-3 * free[0]), (1, 1.01 * free[0]), (2, 1.01 * free[1])]:
        folder = run(tmp_path / str(count), changes | {"channel.energy_budget": budget})
        heard = np.flatnonzero(pd.read_csv(folder.users)["energy"])
        assert len(heard) == count
        right = error_by_monte_carlo(shares_in(folder), heard)
        assert metrics(folder)["error_true"][1] == pytest.approx(right, rel=0.05)
