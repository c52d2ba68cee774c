"""Identical antennas take the shortest way to a new layout, and nothing else changes."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest

from channel_sim.controls import Numbers
from channel_sim.hardware import Hardware
from channel_sim.streams import complex_normal
from ota_strategy import ArraySettings, ChannelSettings, Radio, make_planner, make_scheme, solve
from ota_strategy.planners.relabelling import relabelled
from ota_strategy.scheduler import Scheduler

USERS, SAMPLES = np.arange(4), np.array([100.0, 150, 200, 250])
LAYOUT = np.array([[0.1, 0.2], [1.0, 2.6], [2.0, 0.9], [2.8, 1.9]])
CYCLE = [1, 2, 3, 0]


def radio_for(hardware="movable", antennas=4, max_travel=None, **channel):
    settings = ChannelSettings(model="multipath", noise_dbm=-70, correlation=0.7, **channel)
    array = ArraySettings(antennas, (3, 3), spacing_rule="euclidean", max_travel=max_travel)
    return Radio(settings, array, hardware=hardware, users=4)


def problem_of(radio):
    return replace(radio.problem(2, USERS, SAMPLES, None), scheme=make_scheme("mmse"))


def plan_at(problem, layout):
    rng = np.random.default_rng(0)
    beams = complex_normal(rng, len(problem.subcarriers) or 1, problem.antennas)
    controls = {name: control.random(rng) for name, control in problem.controls.items()}
    return problem.plan(beams, layout, controls=controls, robust=True)


def travel(start, layout):
    squares = np.square(layout - start).sum(axis=1)
    return squares.max(), squares.sum()


@pytest.mark.parametrize("antennas", [2, 3, 6])
@pytest.mark.parametrize("on_grid", [False, True])
def test_no_order_of_the_antennas_travels_less(antennas, on_grid):
    problem, rng = problem_of(radio_for(antennas=antennas)), np.random.default_rng(antennas)
    # A grid has many ways of the same length.
    grid = np.array([*itertools.product([0.0, 1, 2], repeat=2)])
    orders = list(map(list, itertools.permutations(range(antennas))))
    for _ in range(20):
        start, layout = (
            rng.permutation(grid)[:antennas]
            if on_grid
            else problem.region.random_layout(antennas, rng)
            for _ in range(2)
        )
        plan = plan_at(problem, layout)
        found = relabelled(problem, plan, replace(plan, positions=start))
        least = min(travel(start, layout[order]) for order in orders)
        assert travel(start, found.positions) == pytest.approx(least)
        assert (found is plan) == (travel(start, layout) == least)


@dataclass(frozen=True)
class Tunable(Hardware):
    """Each antenna has a `gain`, and each of the four paths a `phase`."""

    strengths: tuple[float, ...] = (1, 1, 1, 1)
    lowest: tuple[float, ...] = (0.1, 0.1, 0.1, 0.1)
    movable = True

    def controls(self, users, antennas):
        gain = Numbers(np.ones(4), self.lowest, 1)
        return {"gain": gain, "phase": Numbers(np.zeros(4), -3, 3)}

    def at(self, paths, positions, gain, phase):
        turned = replace(paths, gains=paths.gains * np.exp(1j * phase))
        return turned.at(positions) * gain * self.strengths


BAND = {"subcarriers": 4, "delay_spread_ns": 100}
ERRORS = {"gain_error": 0.2, "angle_error_deg": 2}


@pytest.mark.parametrize("channel", [{}, BAND, ERRORS, BAND | ERRORS | {"shadowing_db": 4}])
@pytest.mark.parametrize("hardware", ["movable", "both_ends", Tunable()])
def test_r_the_error_and_the_true_links_stay(hardware, channel):
    radio = radio_for(hardware, paths=4, **channel)
    plan = plan_at(problem := problem_of(radio), LAYOUT)
    found = relabelled(problem, plan, replace(plan, positions=LAYOUT[CYCLE] + 0.05))
    np.testing.assert_array_equal(found.positions, LAYOUT[CYCLE])
    again = problem.verified(found)
    assert (again.objective, again.error) == pytest.approx((plan.objective, plan.error), rel=1e-9)
    links = (radio.uplinks(2, USERS, SAMPLES, each) for each in (plan, found))
    for old, new in zip(*links, strict=True):
        np.testing.assert_allclose([new.true, new.estimated], [old.true, old.estimated], rtol=1e-9)


@pytest.mark.parametrize("hardware", [Tunable((1, 1, 1, 1.001)), Tunable(lowest=(1, 0, 0, 0))])
def test_antennas_that_differ_keep_their_places(hardware):
    plan = plan_at(problem := problem_of(radio_for(hardware, paths=4)), LAYOUT)
    assert relabelled(problem, plan, replace(plan, positions=LAYOUT[CYCLE])) is plan


def test_antennas_that_differ_on_one_subcarrier_keep_their_places():
    problem = problem_of(radio_for(Tunable(), paths=4, **BAND))
    *others, last = problem.subcarriers
    problem = replace(problem, subcarriers=[*others, replace(last, hardware=Tunable((1, 1, 1, 2)))])
    plan = plan_at(problem, LAYOUT)
    assert relabelled(problem, plan, replace(plan, positions=LAYOUT[CYCLE])) is plan


def test_the_fixed_array_and_another_number_of_antennas_are_left_alone():
    problem = problem_of(radio_for())
    fixed = plan_at(problem, problem.fixed_layout())
    previous = replace(fixed, positions=fixed.positions[CYCLE])
    limited = replace(problem, region=problem.region.around(previous.positions, 5))
    assert relabelled(problem, fixed, previous) is relabelled(limited, fixed, previous) is fixed
    plan = plan_at(problem, LAYOUT)
    assert relabelled(problem, plan, replace(plan, positions=LAYOUT[:0:-1])) is plan


class Shuffling:
    """Moves its layout by 0.05 in each round, and numbers the places anew."""

    def __init__(self):
        self.calls = 0

    def plan(self, problem, rng, previous):
        self.calls += 1
        layout = np.roll(LAYOUT, problem.round, axis=0) + np.array([0.05 * problem.round, 0])
        return plan_at(problem, problem.region.project(layout))


def test_the_way_starts_at_the_anchor():
    problem = problem_of(radio_for())
    problem = replace(problem, region=problem.region.around(LAYOUT[CYCLE], 5))
    found = solve(problem, Shuffling(), previous=plan_at(problem, LAYOUT))
    np.testing.assert_allclose(found.positions, LAYOUT[CYCLE] + [0.1, 0])


@pytest.mark.parametrize(("keeps_labels", "calls"), [(False, 3), (True, 5)])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_layout_within_reach_needs_no_second_plan(keeps_labels, calls, is_wrapped):
    mine, last = Shuffling(), None
    mine.keeps_labels = keeps_labels
    planner = make_planner("budgeted", inner=mine) if is_wrapped else mine
    scheduler = Scheduler(radio_for(max_travel=0.1, energy_budget=1), planner, 0, rounds=3)
    for number in (1, 2, 3):
        before, last = last, scheduler.schedule(number, USERS, SAMPLES, last)
    assert mine.calls == calls
    assert last.travel_since(before) == pytest.approx(0.1 if keeps_labels else 0.05)
