"""Channels of a user's own class, and controls other than positions."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pytest

import fluidair
from channel_sim.channels import MatrixChannel, PathChannel, UnsupportedChannelError, arrays_of
from channel_sim.controls import Numbers
from channel_sim.geometry import Region
from channel_sim.propagation.models import GivenChannels
from channel_sim.streams import complex_normal
from ota_strategy import (
    ArraySettings,
    ChannelSettings,
    InfeasiblePlanError,
    Problem,
    Radio,
    load_plan,
    load_problem,
    make_scheme,
    save_plan,
    save_problem,
    solve,
)
from tests.support import SMALL

USERS, ANTENNAS, ELEMENTS = 6, 4, 5
RNG = np.random.default_rng(0)
PATHS = 1e-4 * complex_normal(RNG, USERS, 3)
MATRIX = 1e-4 * complex_normal(RNG, USERS, ANTENNAS)
DIRECTIONS = RNG.uniform(-1, 1, (USERS, 3, 2))
WALLS = np.linspace(0.1, 3, USERS)[:, None]
REGION = Region((4, 4))


@dataclass(frozen=True, eq=False)
class WalledPaths(PathChannel):
    walls: np.ndarray

    def at(self, positions):
        return super().at(positions) * self.walls


@dataclass(frozen=True, eq=False)
class WalledMatrix(MatrixChannel):
    walls: np.ndarray

    def at(self, positions):
        return self.gains * self.walls


class Unrelated:
    users = USERS

    def at(self, positions):
        return PathChannel(PATHS * WALLS, DIRECTIONS).at(positions)


class Surface:
    """A fixed array behind a reflecting surface, whose phases a planner sets."""

    users, movable = USERS, False

    def __init__(self, rng):
        self.controls = {"phases": Numbers(np.zeros(ELEMENTS), -5, 5)}
        self.incoming = 1e-4 * complex_normal(rng, USERS, ELEMENTS)
        self.outgoing = complex_normal(rng, ELEMENTS, ANTENNAS)

    def at(self, positions, phases):
        return (self.incoming * np.exp(1j * phases)) @ self.outgoing

    def violation(self, phases):
        return "a phase is beyond pi" if np.abs(phases).max() > np.pi else None


class Surfaces:
    def at_round(self, round_number):
        return Surface(np.random.default_rng(round_number))


class PhaseSteps:
    """The best of some random steps from the last phases."""

    def plan(self, problem, rng, previous):
        start = previous.controls["phases"] if previous else problem.controls["phases"].plain
        steps = np.angle(np.exp(1j * (start + rng.normal(size=(8, ELEMENTS)))))
        plans = [problem.plan(np.ones(ANTENNAS), controls={"phases": step}) for step in steps]
        return min(plans, key=lambda plan: plan.objective)


class CachedMatrix(MatrixChannel):
    @cached_property
    def walled(self):
        return self.gains * WALLS

    def at(self, positions):
        return self.walled


PAIRS = [
    (WalledPaths(PATHS, DIRECTIONS, WALLS), PathChannel(PATHS * WALLS, DIRECTIONS)),
    (WalledMatrix(MATRIX, WALLS), MatrixChannel(MATRIX * WALLS)),
    (Unrelated(), PathChannel(PATHS * WALLS, DIRECTIONS)),
    (SimpleNamespace(users=USERS, at=Unrelated().at), PathChannel(PATHS * WALLS, DIRECTIONS)),
]


def radio_for(channel, correlation=1.0, **settings):
    settings = ChannelSettings(**{"noise_dbm": -60, **settings})
    source = GivenChannels(channel, correlation)
    return Radio(settings, ArraySettings(ANTENNAS, (4, 4)), source=source)


def planned(radio, users, scheme=None):
    samples = users + 1.0
    problem = replace(radio.problem(3, users, samples, None), scheme=scheme)
    plan = solve(problem, "mrt")
    return plan, radio.uplink(3, users, samples, plan)


def surface_problem():
    return Problem(np.ones(USERS), Surfaces().at_round(1), ANTENNAS, 1e-9, 1e-3)


@pytest.mark.parametrize("users", [np.arange(USERS), np.array([1, 2, 5])])
@pytest.mark.parametrize(
    ("own", "plain", "settings"),
    [
        *((*pair, settings) for pair in PAIRS for settings in ({}, {"noise_dbm": None})),
        *(
            (*pair, {"correlation": 0.5, "gain_error": 0.2, "angle_error_deg": 3})
            for pair in PAIRS[:2]
        ),
    ],
)
def test_a_channel_of_ones_own_gives_the_numbers_of_its_plain_equal(own, plain, settings, users):
    (plan, uplink), (right, links) = (
        planned(radio_for(channel, **settings), users, make_scheme("coherent"))
        for channel in (own, plain)
    )
    assert plan.selected.tolist() == right.selected.tolist()
    assert (plan.objective, plan.error) == pytest.approx((right.objective, right.error))
    assert plan.lower_bound <= right.lower_bound * (1 + 1e-12)
    np.testing.assert_allclose(uplink.true, links.true)
    np.testing.assert_allclose(uplink.estimated, links.estimated)


def test_a_subclass_that_keeps_the_path_model_keeps_its_class_and_its_arrays():
    class Labelled(PathChannel):
        label = "office"

    problem = radio_for(Labelled(PATHS, DIRECTIONS)).problem(1, np.array([0, 2]), np.ones(2), None)
    assert problem.scaled_channel.label == "office"
    np.testing.assert_array_equal(arrays_of(problem.channel).gains, PATHS[[0, 2]])


def test_a_faded_copy_does_not_keep_a_value_cached_from_the_old_gains():
    own, plain = CachedMatrix(MATRIX), MatrixChannel(MATRIX * WALLS)
    np.testing.assert_array_equal(own.at(None), plain.gains)
    own, plain = (GivenChannels(channel, 0.5).at_round(2) for channel in (own, plain))
    np.testing.assert_allclose(own.at(None), plain.gains)


def test_a_bound_of_ones_own_is_scaled_with_the_channel():
    class Bounded(PathChannel):
        def peak_gains(self, antennas):
            return 2 * PathChannel(PATHS, DIRECTIONS).peak_gains(antennas)

    users = np.array([1, 4])
    own, plain = (
        radio_for(kind(PATHS, DIRECTIONS)).problem(1, users, np.ones(2), None).scaled_channel
        for kind in (Bounded, PathChannel)
    )
    np.testing.assert_allclose(own.peak_gains(ANTENNAS), 2 * plain.peak_gains(ANTENNAS))
    np.testing.assert_allclose(arrays_of(own).gains, plain.gains)


def test_paths_that_do_not_describe_the_channel_are_neither_given_out_nor_stored(tmp_path):
    problem = Problem(np.ones(USERS), PAIRS[0][0], ANTENNAS, 1e-9, 1e-3, REGION)
    with pytest.raises(UnsupportedChannelError, match="WalledPaths"):
        arrays_of(problem.scaled_channel)
    with pytest.raises(ValueError, match="cannot hold the channel WalledPaths"):
        save_problem(problem, tmp_path / "p.npz")


def test_a_fixed_array_of_ones_own_is_stored_as_its_at_gives_it(tmp_path):
    save_problem(Problem(np.ones(USERS), PAIRS[1][0], ANTENNAS, 1e-9, 1e-3), tmp_path / "p.npz")
    np.testing.assert_array_equal(load_problem(tmp_path / "p.npz").channel.gains, MATRIX * WALLS)


def test_errors_that_cannot_reach_a_channel_are_refused():
    with pytest.raises(ValueError, match=r"channel\.gain_error cannot act on Unrelated"):
        planned(radio_for(Unrelated(), gain_error=0.1), np.arange(USERS))
    with pytest.raises(ValueError, match="Unrelated cannot fade"):
        radio_for(Unrelated(), correlation=0.5)


@pytest.mark.parametrize(
    ("controls", "reason"),
    [
        ({"ports": [0]}, "no control named ports"),
        ({"phases": np.zeros(2)}, r"phases has shape \(2,\), not \(5,\)"),
        ({"phases": np.full(ELEMENTS, np.nan)}, "phases must hold finite real numbers"),
        ({"phases": np.full(ELEMENTS, 4)}, "a phase is beyond pi"),
    ],
)
def test_controls_that_the_channel_does_not_allow_are_refused(controls, reason):
    plan = solve(surface_problem(), "mrt")
    with pytest.raises(InfeasiblePlanError, match=reason):
        surface_problem().verified(replace(plan, controls=controls))


@pytest.mark.parametrize("name", ["plan.json", "plan.mat"])
def test_controls_survive_a_plan_file(tmp_path, name):
    plan = solve(surface_problem(), PhaseSteps())
    plan = replace(plan, controls={**plan.controls, "ports": np.array([[3, 0], [1, 2]])})
    save_plan(plan, tmp_path / name)
    loaded = load_plan(tmp_path / name).controls
    assert loaded.keys() == plan.controls.keys()
    for key, value in plan.controls.items():
        np.testing.assert_array_equal(loaded[key], value, strict=True)


@pytest.mark.slow
def test_phases_are_planned_transmitted_through_and_resumed(tmp_path):
    def run(name, rounds, resume=False):
        own = {"channel.model": Surfaces, "planner": PhaseSteps, "replan_every": 2}
        settings = SMALL | own | {"rounds": rounds, "channel.noise_dbm": -60}
        return fluidair.run("quickstart", settings, tmp_path / name, resume=resume, progress=False)

    whole = run("whole", 4)
    run("parts", 1)
    assert run("parts", 4, resume=True).metrics["test_loss"].equals(whole.metrics["test_loss"])

    # Round 4 keeps the plan of round 3, on a new channel.
    plan = load_plan(tmp_path / "whole" / "plans" / "round-0003.json")
    assert plan.controls["phases"].all()
    links = Surfaces().at_round(4).at(None, plan.controls["phases"]) @ plan.beamformer.conj()
    chosen = len(plan.selected)
    noise = 1e-9 / (1e-3 * chosen**2 * np.abs(links[plan.selected]).min() ** 2)
    assert whole.metrics["objective"][4] == pytest.approx(4 * (1 - chosen / USERS) ** 2 + noise)
    uplink = Radio(array=ArraySettings(ANTENNAS), source=Surfaces()).uplink(
        4, plan.selected, np.ones(chosen), plan
    )
    np.testing.assert_allclose(uplink.true, links[plan.selected])
    with pytest.raises(ValueError, match="cannot hold the channel Surface"):
        load_problem(tmp_path / "whole" / "problem.npz")
