import errno
import gc
import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch

from client import app as client_app
from client.holdings import load_holding
from client.learner import Learner
from client.models import softmax
from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from fluidair.engines.local_grid import LocalGrid
from fluidair.report import write_report
from ota_strategy import load_plan, load_problem
from server.outcomes import DivergedError, TrainingError
from server.preflight import client_settings
from server.storage.checkpoint import load_checkpoint
from server.storage.files import FolderError, locked
from server.storage.run_folder import RunFolder
from server.training import train
from tests.support import EVERYTHING, ROOT, metrics, run, small


@pytest.mark.parametrize("planner", ["pdd", "ideal"])
def test_a_noiseless_round_is_one_step_of_centralised_descent(tmp_path, planner):
    changes = {"rounds": 1, "channel.noise_dbm": None, "data.size_spread": 1, "planner": planner}
    folder = run(tmp_path, changes)
    settings = client_settings(small(changes))
    holdings = [load_holding(settings, user, None) for user in range(6)]
    assert len({len(held) for held in holdings}) > 3
    model = softmax((1, 28, 28), 10, None)
    first = torch.tensor(Learner(settings, holdings[0]).initial_weights)
    torch.nn.utils.vector_to_parameters(first, model.parameters())
    inputs = torch.tensor(np.concatenate([held.inputs for held in holdings])) / 255
    labels = torch.tensor(np.concatenate([held.labels for held in holdings]))
    loss = torch.nn.functional.cross_entropy(model(inputs), labels)
    loss.backward()
    torch.optim.SGD(model.parameters(), lr=0.2).step()
    with np.load(folder.model) as stored:
        for name, value in model.state_dict().items():
            np.testing.assert_allclose(stored[name], value, atol=1e-6)
    assert metrics(folder)["train_loss"][0] == pytest.approx(loss.item(), abs=1e-6)


@pytest.mark.slow
def test_the_quickstart_learns_and_its_folder_tells_the_truth(tmp_path):
    folder = RunFolder(tmp_path)
    train_locally(load_experiment(), folder)
    table, users = metrics(folder), pd.read_csv(folder.users)
    assert table["round"].tolist() == list(range(31))
    assert table["test_accuracy"].iloc[0] < 0.2 < 0.7 < table["test_accuracy"].iloc[-1]
    assert table.loc[0, ["mse_predicted", "mse_measured"]].isna().all()
    assert (table["mse_measured"] / table["mse_predicted"]).mean() == pytest.approx(1, abs=0.02)
    assert table["peak_power"].max() <= 1e-3 * (1 + 1e-9)
    assert users["energy"].sum() == pytest.approx(table["energy"].sum())
    assert users["rounds_heard"].sum() == table["selected"].sum()
    assert table["channel_uses"].sum() == 30 * 7850
    plan = load_plan(folder.plan(1))
    assert plan.residual < 1e-5
    assert load_problem(folder.problem).verified(plan).objective == pytest.approx(plan.objective)
    assert np.flatnonzero(users["rounds_heard"]).tolist() == plan.selected.tolist()
    assert load_experiment(folder.config) == load_experiment()
    assert folder.read_summary()["status"] == "completed"


@pytest.mark.slow
def test_the_paper_setting_trains_on_all_of_mnist(tmp_path, full_data):
    accuracy = {}
    for planner in ("ideal", "pdd", "select_all"):
        changes = {"rounds": 25, "data.dir": full_data, "evaluation.train_loss_every": 0}
        experiment = load_experiment("paper-mnist", changes | {"planner": planner})
        train_locally(experiment, RunFolder(tmp_path / planner))
        accuracy[planner] = metrics(tmp_path / planner)["test_accuracy"].iloc[-1]
    assert accuracy["ideal"] == pytest.approx(0.793, abs=0.02)
    assert accuracy["ideal"] > accuracy["pdd"] > accuracy["select_all"] + 0.2


@pytest.mark.slow
def test_a_seed_decides_everything(tmp_path):
    first, again, other = (
        run(tmp_path / name, EVERYTHING | {"seed": seed}).metrics.read_bytes()
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first == again != other


def test_a_wrong_estimate_makes_the_error_exceed_its_prediction(tmp_path):
    table = metrics(run(tmp_path, {"channel.gain_error": 0.3, "channel.noise_dbm": -110}))
    assert table["mse_measured"].mean() > 2 * table["mse_predicted"].mean()


def test_a_rayleigh_run_says_that_moving_gains_nothing(tmp_path):
    folder = run(tmp_path, {"channel.model": "rayleigh", "rounds": 1})
    assert "gains nothing" in folder.read_summary()["notes"][0]


def test_each_partition_is_loaded_once(tmp_path, monkeypatch):
    loads = []
    monkeypatch.setattr(
        "client.process_state.load_holding", lambda *a: loads.append(a[1]) or load_holding(*a)
    )
    run(tmp_path, {"seed": 77})
    # Once to count it for the query, and once for training.
    assert sorted(loads) == sorted([*range(6)] * 2)


@pytest.mark.parametrize(
    "changes",
    [
        EVERYTHING,
        EVERYTHING | {"planner": "coherent", "replan_every": 2},
        {"training.optimizer": "adam", "training.beta1": 0.8, "training.learning_rate": 0.01},
        {"evaluation.train_loss_every": 2, "data.split": "shards", "planner": "rfa"},
        {"channel.file": ROOT / "examples/paths.csv", "users": 3, "channel.correlation": 0.9},
    ],
)
@pytest.mark.slow
def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path, changes):
    whole = run(tmp_path / "whole", changes | {"rounds": 6})
    run(tmp_path / "parts", changes | {"rounds": 3})
    parts = run(tmp_path / "parts", changes | {"rounds": 6}, resume=True)
    assert parts.metrics.read_bytes() == whole.metrics.read_bytes()
    assert parts.users.read_bytes() == whole.users.read_bytes()


@pytest.mark.slow
def test_a_full_disk_at_any_write_leaves_a_run_that_can_be_finished(tmp_path, monkeypatch):
    changes = {"rounds": 2, "planner": "mrt", "channel.correlation": 0.9}
    monkeypatch.setattr("server.storage.recorder._MIN_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr("server.storage.recorder._MAX_SHARE_SPENT_SAVING", np.inf)
    writes, room = [], np.inf

    def fsync(descriptor):
        writes.append(descriptor)
        if len(writes) > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    whole = run(tmp_path / "whole", changes).metrics.read_bytes()
    assert len(writes) > 15
    for limit in range(len(writes)):
        writes, room = [], limit
        with pytest.raises(TrainingError, match=r"cannot write .*No space left"):
            run(tmp_path / str(limit), changes)
        room = np.inf
        assert run(tmp_path / str(limit), changes, resume=True).metrics.read_bytes() == whole


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(FolderError, match="cannot write to"):
        run(tmp_path / "file" / "run")


def test_two_runs_cannot_share_a_folder(tmp_path):
    with locked(tmp_path), pytest.raises(FolderError, match="another run is writing"):
        run(tmp_path)


@pytest.mark.slow
def test_resuming_is_refused_with_another_config_or_a_damaged_checkpoint(tmp_path):
    folder = run(tmp_path)
    before = folder.metrics.read_bytes()
    with pytest.raises(FolderError, match=r"seed was 0 and is now 1; channel\.noise_dbm was"):
        run(tmp_path, {"seed": 1, "channel.noise_dbm": -30}, resume=True)
    with pytest.raises(FolderError, match="it has run 4"):
        run(tmp_path, {"rounds": 2}, resume=True)
    folder.checkpoint.write_bytes(folder.checkpoint.read_bytes()[:500])
    with pytest.raises(FolderError, match=r"checkpoint\.npz is damaged"):
        run(tmp_path, resume=True)
    assert folder.metrics.read_bytes() == before


@pytest.mark.parametrize("rate", [1e7, 1e45])
def test_a_diverging_run_stops_and_says_when(tmp_path, rate):
    with pytest.raises(DivergedError, match=r"round 1: .*aggregation error was \d"):
        run(tmp_path, {"training.learning_rate": rate})
    assert RunFolder(tmp_path).read_summary()["status"] == "diverged"
    assert metrics(tmp_path)["round"].tolist() == [0, 1]
    assert np.isfinite(load_checkpoint(tmp_path / "checkpoint.npz").weights).all()


def failing(users, from_round):
    def client(message, context):
        due = message.content["config"].get("server-round", 0) >= from_round
        if due and context.node_config["partition-id"] in users:
            raise RuntimeError("=battery flat")
        return client_app.app(message, context)

    return LocalGrid(client, 6)


def test_dropouts_are_recorded(tmp_path):
    folder = RunFolder(tmp_path)
    train(small({"planner": "ideal"}), folder, failing({4}, from_round=4))
    assert metrics(folder)["dropouts"].tolist()[1:] == [0, 0, 0, 1]
    assert pd.read_csv(folder.dropouts).values.tolist() == [
        [4, 4, "it failed: RuntimeError: =battery flat"]
    ]
    assert pd.read_csv(folder.users)["rounds_heard"].tolist() == [4, 4, 4, 4, 3, 4]


@pytest.mark.slow
def test_a_run_that_lost_users_says_so_even_after_it_is_resumed(tmp_path, caplog):
    folder, grid = RunFolder(tmp_path), failing({4}, from_round=4)

    def unplug(row):
        if row["round"] == 2:
            del grid.contexts[101]

    train(small({"planner": "ideal"}), folder, grid, on_round=unplug)
    note = "lost 2 of its 6 users for one round or more (1, 4)"
    assert note in caplog.messages[-1]
    summary = run(tmp_path, {"planner": "ideal", "rounds": 6}, resume=True).read_summary()
    assert summary["lost_users"] == [1, 4]
    assert note in write_report(tmp_path).read_text()


@pytest.mark.slow
def test_a_run_that_nobody_answers_fails_with_its_model_intact(tmp_path):
    folder, experiment = RunFolder(tmp_path), small({"rounds": 9})
    with pytest.raises(TrainingError, match=r"3 rounds in a row.*battery flat"):
        train(experiment, folder, failing(range(6), from_round=2))
    assert metrics(folder)["test_loss"][1:].nunique() == 1
    assert folder.read_summary()["status"] == "failed"
    train_locally(experiment, folder, resume=True)
    assert metrics(folder)["round"].tolist() == list(range(10))


@pytest.mark.slow
def test_memory_stays_flat_over_a_thousand_rounds(tmp_path):
    held = {}

    def watch(row):
        if row["round"] == 700:
            tracemalloc.start()
        if row["round"] in (750, 1000):
            gc.collect()
            held[row["round"]] = tracemalloc.get_traced_memory()[0]

    changes = {"rounds": 1000, "users": 2, "planner": "mrt", "channel.correlation": 0.9}
    try:
        train_locally(
            small(changes | {"channel.noise_dbm": -70}), RunFolder(tmp_path), False, watch
        )
    finally:
        tracemalloc.stop()
    # A model is 31 kB, so keeping one per round would add 8 MB.
    assert held[1000] - held[750] < 300_000
