"""Attackers, a noisy downlink and costs in fluidair's own runs."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import fluidair
from client import app
from client.settings import TrainingSettings
from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from fluidair.study.design import design_study
from fluidair.study.merge import identity_of
from ota_strategy import load_plan
from ota_strategy.aggregation.costs import PROCESSED_KEY
from server.parts import check_simulation
from server.planning import check_without_updates, record_plans
from server.storage.files import unsynced
from server.storage.key import variant_key
from server.storage.run_folder import RunFolder
from tests.support import metrics

TINY = {"users": 4, "rounds": 2, "array.antennas": 2, "data.samples_per_user": 12}
TINY |= {"data.name": f"{__name__}:points", "planner": "eigen", "channel.noise_dbm": -100}
FLIPPING = {"attack": "label_flip", "attack.share": 0.5}
MOVING = {"planner": "pdd", "planner.effort": 1, "channel.model": "multipath", "rounds": 3}
MOVING |= {"channel.correlation": 0.5, "channel.symbol_rate": 1e3}
MOVING |= {"costs.move_speed": 2, "costs.move_joules": 0.5}
QUIETLY = {"jobs": 1, "report": False, "progress": False}


def points(train, folder):
    inputs = np.random.default_rng(train).normal(size=(200, 6)).astype(np.float32)
    return inputs, inputs[:, :3].argmax(axis=1)


def flipped_points(train, folder):
    inputs, labels = points(train, folder)
    return inputs, 2 - labels if train else labels


def tiny(changes):
    return load_experiment("quickstart", TINY | changes)


def run(path, changes, resume=False):
    with unsynced():
        train_locally(tiny(changes), folder := RunFolder(path), resume)
    return folder


def weights(folder):
    return np.load(folder.checkpoint)["weights"]


@pytest.mark.parametrize("batching", [True, False])
def test_label_flip_trains_on_flipped_labels_and_is_measured_against_the_true_ones(
    batching, tmp_path
):
    common = {"planner": "ideal", "rounds": 1, "data.split": "iid", "batching": batching}
    common |= {"training.learning_rate": 1}
    honest = run(tmp_path / "honest", common)
    flipped = run(tmp_path / "flipped", common | {"data.name": f"{__name__}:flipped_points"})
    attacked = run(tmp_path / "attacked", common | FLIPPING | {"attack.share": 1})
    assert attacked.read_summary()["batched"] is batching
    np.testing.assert_allclose(weights(attacked), weights(flipped), atol=1e-6)
    table, error = metrics(attacked), np.square(weights(flipped) - weights(honest)).mean()
    assert [*table.loc[1, ["mse_total", "mse_measured"]]] == pytest.approx([error] * 2, rel=1e-4)
    assert table["train_loss"][0] == metrics(honest)["train_loss"][0]
    assert table[["error_true", "gain_true"]].isna().all(axis=None)


@pytest.mark.parametrize("attack", ["label_flip", "gaussian"])
def test_everything_at_once_resumes_exactly(attack, tmp_path):
    changes = MOVING | FLIPPING | {"attack": attack, "transmission": "groups"}
    changes |= {"channel.downlink_snr_db": [10, 20, 30, 40], "costs.cycles_per_sample": 1e6}
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 1})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert resumed.metrics.read_bytes() == whole.metrics.read_bytes()
    assert len(resumed.read_summary()["attackers"]) == 2


def test_a_round_in_which_nobody_has_energy_gives_no_error_that_the_others_lack(tmp_path):
    changes = {"attack": "sign_flip", "attack.share": 0.5, "transmission": "sparse", "users": 2}
    changes |= {"channel.energy_budget": 1e-9, "rounds": 8, "channel.noise_dbm": None}
    table = metrics(run(tmp_path, changes))
    assert table["selected"].iloc[-1] == 0
    assert table["mse_measured"].isna().all()


@pytest.mark.parametrize("planner", ["ideal", "mrt"])
def test_each_user_trains_on_its_own_copy_whether_or_not_batching_is_on(planner, tmp_path):
    changes = {"channel.downlink_snr_db": 0, "planner": planner}
    found = [weights(run(tmp_path / str(b), changes | {"batching": b})) for b in (True, False)]
    np.testing.assert_allclose(*found, atol=1e-6)
    exact = weights(run(tmp_path / "exact", {"planner": planner}))
    assert np.abs(found[0] - exact).max() > 1e-3


def test_the_users_copies_take_no_more_memory_than_their_updates(tmp_path):
    changes = {"users": 40, "data.samples_per_user": 4, "rounds": 1, "planner": "ideal"}
    changes |= {"model.name": "mlp", "model.width": 8000, "batching": False}
    peaks = []
    for name, snr in enumerate((None, None, 20)):
        tracemalloc.start()
        run(tmp_path / str(name), changes | {"channel.downlink_snr_db": snr})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.25 * peaks[1]


@pytest.mark.parametrize("hardware", ["movable", "both_ends"])
def test_a_round_waits_for_the_furthest_move_and_pays_for_all(hardware, tmp_path):
    folder = run(tmp_path, MOVING | {"hardware": hardware})
    plans = map(load_plan, folder.stored_plans().values())
    places = np.array([np.vstack([plan.positions, *plan.controls.values()]) for plan in plans])
    ways, table = np.linalg.norm(np.diff(places, axis=0), axis=2), metrics(folder)[1:]
    assert ways.any() and ways.shape[1] == (2 if hardware == "movable" else 6)
    seconds = table["round_seconds"] - table["air_seconds"]
    joules = table["round_joules"] - table["joules"]
    assert [*seconds] == pytest.approx([0, *ways.max(axis=1) / 2])
    assert [*joules] == pytest.approx([0, *ways.sum(axis=1) / 2])


@pytest.mark.parametrize(
    ("training", "processed"),
    [
        ({}, 12),
        ({"local_steps": 3}, 36),
        ({"local_steps": 3, "batch_size": 5}, 15),
        ({"local_epochs": 2, "batch_size": 5}, 24),
        ({"local_epochs": 2, "batch_size": 5, "drop_last": True}, 20),
        ({"batch_size": 20, "drop_last": True}, 0),
    ],
)
def test_the_work_counts_each_sample_of_each_local_step(training, processed):
    assert TrainingSettings(**training).processed(12) == processed
    assert app.PROCESSED_KEY == PROCESSED_KEY


def test_a_target_has_the_totals_until_it_is_reached(tmp_path):
    changes = {"channel.symbol_rate": 1e3, "costs.cycles_per_sample": 1e8, "costs.cpu_ghz": 2}
    changes |= {"training.local_steps": 2, "rounds": 8, "compare.target": 0.6}
    done = fluidair.compare(None, TINY | changes, ["ideal"], 1, out=tmp_path, **QUIETLY)
    (row,) = done.summary.to_dict("records")
    assert 0 < (rounds := row["rounds_to_target"]) < 8
    # Each of 4 users has 2 x 12 x 1e8 cycles of work.
    assert row["round_seconds_to_target"] == pytest.approx(rounds * 1.2)
    assert row["round_joules_to_target"] == pytest.approx(rounds * 4 * 0.96)


def test_runs_without_updates_measure_the_attack_and_name_what_they_ignore(tmp_path):
    changes = {"attack": "sign_flip", "attack.share": 0.25, "attack.scale": 3}
    changes |= {"channel.noise_dbm": None, "channel.downlink_snr_db": 10, "costs.move_speed": 1}
    record_plans(tiny(changes), folder := RunFolder(tmp_path / "plans"))
    options = {"trials": 3, "out": tmp_path / "trials", **QUIETLY}
    trials = fluidair.compare(None, TINY | changes, ["eigen", "ideal"], **options).results
    table = pd.concat([metrics(folder), trials])
    # One of four users arrives with the weight -3/4 in place of 1/4.
    assert [*table["error_true"]] == pytest.approx([1] * 7, rel=0.01)
    assert [*table["gain_true"]] == pytest.approx([0] * 7, abs=1e-9)
    notes = [note for note in folder.read_summary()["notes"] if "nothing is trained" in note]
    assert [note.split()[0] for note in notes] == ["channel.downlink_snr_db", "costs.move_speed"]
    with pytest.raises(ValueError, match="cannot account for the attack label_flip"):
        check_without_updates(tiny(FLIPPING))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (FLIPPING | {"data.name": "least_squares", "data.split": "iid"}, "needs one class"),
        ({"attack": "full_power", "planner": "ideal"}, "full_power needs a power control"),
        ({"attack": "gaussian", "attack.share": 1.5}, "attack.share"),
        ({"attack": "gaussian", "attack.scale": -1}, "scale must be"),
        ({"attack": "label_flip", "attack.scale": 2}, "no option 'scale'"),
        ({"attack.scale": 2}, "option of an attack: set attack.name"),
        ({"channel.downlink_snr_db": [1, 2]}, "lists 2 SNRs, but there are 4 users"),
        ({"channel.downlink_snr_db": "loud"}, "give a number, or a list"),
        ({"costs.cpu_ghz": [1, 2]}, "lists 2 clock rates"),
        ({"costs.move_speed": 0}, "costs.move_speed must be"),
        ({"costs.cycles_per_sample": 1}, "channel.symbol_rate"),
        (MOVING | {"hardware": "pinching"}, "cannot count the moves of pinch_positions"),
    ],
)
def test_what_has_no_meaning_is_refused_before_any_work(changes, words):
    with pytest.raises(ValueError, match=words):
        check_simulation(tiny(changes))


def test_a_share_that_comes_to_nobody_is_named(tmp_path):
    record_plans(tiny({"attack": "sign_flip"}), folder := RunFolder(tmp_path))
    assert any("rounds to no attacker" in note for note in folder.read_summary()["notes"])


def test_newer_settings_change_no_hash_of_an_earlier_release_until_they_are_set():
    """If a new setting fails this, list it in configs/migrate/added.py."""
    keys = {"movable": "1ce6c599", "ports": "25ebaf98", "user_ports": "dcfaf754"}
    keys |= {"both_ends": "304d70a5", "surface": "08d21568", "pinching": "abb62eff"}

    def key(changes):
        return variant_key(load_experiment("quickstart", changes), {})[:8]

    assert {kind: key({"hardware": kind}) for kind in keys} == keys
    study = design_study("quickstart", {})
    assert (study.digest, identity_of(study, [])["their settings"]) == ("cc63ebdd", "7c26a1d5")
    newer = [{"attack": "gaussian"}, {"costs.cpu_ghz": 2}, {"channel.downlink_snr_db": 0}, {}]
    assert len({key(changes) for changes in newer}) == 4
