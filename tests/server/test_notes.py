"""A setting is named as having no effect exactly when it has none."""

from typing import ClassVar

import numpy as np
import pytest

from channel_sim import MatrixChannel, PathChannel
from channel_sim.streams import complex_normal
from configs.loader import load_experiment
from fluidair.study.design import design_study
from ota_strategy import Problem, save_problem
from ota_strategy.planners.baselines.mrt import MaximumRatio
from server.notes import as_stored, comparison_notes
from server.notes.of_settings import setting_notes
from tests.support import ROOT, small

RNG = np.random.default_rng(0)
MATRIX = MatrixChannel(1e-4 * complex_normal(RNG, 6, 4))
PATHS = PathChannel(MATRIX.gains, RNG.uniform(-1, 1, (6, 4, 2)))
FADING = {"channel.correlation": 0.9}
CHANGES = {
    "channel.paths": 9,
    "channel.rician_factor": 3,
    "channel.distance_m": [5, 6],
    "channel.directions": "ring",
    "channel.path_loss_db": 20,
    "channel.path_loss_exponent": 2,
    "channel.power_dbm": 3,
    "channel.noise_dbm": -70,
    "channel.correlation": 0.5,
    "channel.speed_m": 1,
    "channel.gain_error": 0.1,
    "channel.angle_error_deg": 5,
    "channel.phase_error_deg": 5,
    "channel.distortion": 0.1,
    "channel.shadowing_db": 4,
    "channel.bandwidth_mhz": 5,
    "channel.delay_spread_ns": 50,
    "channel.timing_error_ns": 5,
    "array.region": 5,
    "array.spacing": 0.6,
    "array.spacing_rule": "euclidean",
    "array.max_travel": 0.1,
}


class OwnMatrix:
    changes = False

    def at_round(self, round_number):
        return MATRIX


class OwnPaths:
    def at_round(self, round_number):
        return PATHS


class OwnFading:
    def __init__(self, settings):
        self.changes, self.correlation = settings.changes, settings.correlation

    def at_round(self, round_number):
        return PATHS.scaled(np.full(6, self.correlation**round_number))


def notes(settings):
    experiment = small(settings)
    return setting_notes(experiment.scheduler(), experiment)


def ignored(settings):
    return [note.setting for note in notes(settings) if note.setting]


def all_that_the_radio_gives(settings):
    scheduler, users = small({"planner": "mrt"} | settings).scheduler(), np.arange(6)
    first = scheduler.schedule(1, users, np.ones(6), None)
    second = scheduler.schedule(2, users, np.ones(6), first)
    uplink = scheduler.radio.uplink(2, users, np.ones(6), second.plan)
    # A travel limit is posed only for a second plan, which takes a channel that may change.
    posed = scheduler.problem(
        2, users, np.ones(6), first.plan if scheduler.radio.changes() else None
    )
    return posed.fingerprint, uplink.true.tolist()


@pytest.fixture(params=["los", "multipath", "rayleigh", "OwnMatrix", "OwnPaths", MATRIX, PATHS])
def source(request, tmp_path):
    if isinstance(name := request.param, str):
        return {"channel.model": name if name.islower() else f"{__name__}:{name}"}
    region = small().array.layouts if name is PATHS else None
    save_problem(Problem(np.ones(6), name, 4, 1.0, 1.0, region), tmp_path / "channel.npz")
    return {"channel.file": tmp_path / "channel.npz"}


@pytest.mark.slow
def test_a_radio_setting_is_named_exactly_when_it_changes_nothing(source):
    before = all_that_the_radio_gives(source)
    for key, value in CHANGES.items():
        if key != "channel.speed_m" or "channel.file" not in source:
            changed = source | {key: value}
            assert (key in ignored(changed)) == (all_that_the_radio_gives(changed) == before), key


@pytest.mark.parametrize(
    ("key", "value", "without_effect", "with_effect"),
    [
        ("data.dirichlet_alpha", 0.1, {}, {"data.split": "dirichlet"}),
        ("data.shards_per_user", 3, {}, {"data.split": "shards"}),
        ("model.width", 5, {}, {"model.name": "mlp"}),
        ("training.batch_size", 50, {}, {"data.samples_per_user": 51}),
        ("replan_every", 3, {}, {"channel.correlation": 0.9}),
        ("array.max_travel", 0.1, {}, FADING),
        ("array.max_travel", 0.1, FADING | {"replan_every": 0}, FADING),
        ("array.max_travel", 0.1, FADING | {"planner": "rfa"}, FADING | {"planner": "pso"}),
        ("array.spacing", 0.6, {"planner.name": "mrt"}, {"planner.name": "rfa"}),
        ("channel.gain_error", 0.1, {"planner.name": "ideal"}, {}),
        ("channel.phase_error_deg", 5, {"transmission.name": "digital"}, {}),
        ("channel.phase_error_deg", 5, {"transmission.name": "none"}, {}),
        (
            "channel.correlation",
            0.5,
            {"channel.model": f"{__name__}:OwnPaths"},
            {"channel.model": f"{__name__}:OwnFading"},
        ),
    ],
)
def test_a_setting_is_named_where_another_leaves_it_unused(key, value, without_effect, with_effect):
    assert ignored({key: value} | without_effect) == [key]
    assert ignored({key: value} | with_effect) == []


class Moving(MaximumRatio):
    pass


class OnItsOwnGrid(MaximumRatio):
    ignored_settings: ClassVar = {"array.spacing": "has a grid of its own"}


def test_a_planner_says_what_it_ignores_and_its_subclass_says_so_anew():
    assert ignored({"planner": Moving, "array.spacing": 0.6}) == []
    (note,) = notes({"planner": OnItsOwnGrid, "array.spacing": 0.6})
    assert note.text.endswith("no effect: the planner OnItsOwnGrid has a grid of its own.")


def test_a_fixed_array_that_cannot_fit_is_noted():
    (note,) = notes({"array.region": 0.4, "array.spacing": 0.1})
    assert "cannot lie inside the region" in note.text and "0.5 x 0.5" in note.text


def test_a_comparison_names_a_swept_setting_that_some_runs_ignore():
    runs = [as_stored(notes({"channel.paths": paths})) for paths in (5, 9)]
    assert comparison_notes(runs, ["channel.paths"]) == runs[1]["notes"] != []


def test_a_comparison_names_a_swept_setting_that_a_baseline_ignores_only_if_all_do():
    limited = FADING | {"array.max_travel": 0.1}
    fixed, moving = (as_stored(notes(limited | {"planner.name": name})) for name in ("mrt", "pso"))
    assert comparison_notes([fixed, moving], ["array.max_travel"]) == []
    assert comparison_notes([fixed], ["array.max_travel"]) == fixed["notes"] != []


@pytest.mark.parametrize("preset", sorted(p.stem for p in ROOT.glob("configs/presets/*.yaml")))
def test_no_preset_has_a_setting_without_effect(preset):
    design = design_study(preset, {}, plan_only=True)
    experiments = [load_experiment(preset), *(job.experiment for job in design.variants)]
    alone, *compared = (as_stored(setting_notes(each.scheduler(), each)) for each in experiments)
    said = alone["notes"] + comparison_notes(compared, design.base.compare.vary)
    assert [note for note in said if "no effect" in note or "array." in note] == []
