import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict

from channel_sim.schemes import BUILT_IN
from fluidair.engines.local_grid import LocalGrid
from ota_strategy import ChannelSettings, OtaStrategy, Radio, load_problem
from ota_strategy.errors import FederationError
from server.notes.of_rounds import SILENCE_NOTE
from tests.support import EVERYTHING, metrics, run

JOINT = {"planner": "joint", "planner.starts": 1, "planner.sweeps": 1}
SKEWED = JOINT | {"users": 20, "data.split": "shards", "channel.noise_dbm": -90, "rounds": 1}


@pytest.mark.parametrize("name", [*BUILT_IN, "examples.my_scheme:Backoff"])
@pytest.mark.slow
def test_every_scheme_resumes_exactly_and_keeps_the_power_limit(name, tmp_path):
    changes = EVERYTHING | JOINT | {"transmission": name, "planner.positions": "random"}
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 2})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert resumed.metrics.read_bytes() == whole.metrics.read_bytes()
    assert metrics(whole)["peak_power"].max() <= 1e-3 * (1 + 1e-9)


@pytest.mark.slow
def test_the_whole_error_shows_the_bias_that_balanced_removes(tmp_path):
    full = {"transmission": "coherent", "transmission.heterogeneity": 0}
    loud = metrics(run(tmp_path / "full", SKEWED | full)).iloc[1]
    folder = run(tmp_path / "balanced", SKEWED | {"transmission": "balanced"})
    balanced = metrics(folder).iloc[1]
    assert loud["mse_measured"] < balanced["mse_measured"]
    assert loud["mse_total"] > 5 * balanced["mse_total"]
    assert ((load_problem(folder.problem).class_shares > 0).sum(axis=1) <= 4).all()


def test_under_inversion_the_whole_error_is_the_noise(tmp_path):
    table = metrics(run(tmp_path, {"data.size_spread": 0.5}))[1:]
    np.testing.assert_allclose(table["mse_total"], table["mse_measured"], rtol=1e-9)


def test_a_threshold_that_nobody_reaches_is_told(tmp_path):
    folder = run(tmp_path, {"transmission": "truncated", "transmission.threshold_db": -3})
    assert SILENCE_NOTE.text in folder.read_summary()["notes"]
    assert metrics(folder)["transmitters"].max() == 0


def test_another_flower_app_reports_its_class_shares_or_is_told_to():
    def train(reports):
        def client(message, context):
            user = context.node_config["partition-id"]
            shares = {"class-shares": np.eye(2)[user % 2].tolist()} if reports else {}
            arrays = ArrayRecord({"w": Array(np.full(2000, 1.0 - 2 * (user % 2)))})
            content = {"a": arrays, "m": MetricRecord({"num-examples": 5, **shares})}
            return Message(RecordDict(content), reply_to=message)

        radio = Radio(ChannelSettings(noise_dbm=-80))
        strategy = OtaStrategy(
            planner="select_all", transmission="balanced", radio=radio, fraction_evaluate=0
        )
        start = ArrayRecord({"w": Array(np.zeros(2000))})
        return strategy.start(LocalGrid(client, 4), start, 1).arrays["w"].numpy()

    assert abs(train(reports=True).mean()) < 0.1
    with pytest.raises(FederationError, match="'class-shares'"):
        train(reports=False)


@pytest.mark.parametrize("users", [6, 7, 10, 11])
def test_an_exact_mean_has_no_whole_error_although_the_shares_are_rounded(tmp_path, users):
    changes = {"planner.name": "ideal", "users": users, "rounds": 1}
    assert metrics(run(tmp_path, changes))["mse_total"][1] == 0
