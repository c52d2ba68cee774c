import numpy as np
import pytest

from channel_sim.settings import ArraySettings, ChannelSettings
from ota_strategy import make_planner, make_scheme, save_problem
from ota_strategy.aggregation.transmission import scheme_name
from ota_strategy.planners.registry import BUILT_IN
from ota_strategy.radio import Radio
from ota_strategy.scheduler import Scheduler

USERS, SAMPLES = np.arange(6), np.full(6, 100.0)


class Counting:
    def __init__(self):
        self.warm_starts = []

    def plan(self, problem, rng, previous):
        self.warm_starts.append(previous)
        return make_planner("mrt").plan(problem, rng, previous)


def schedules(planner, rounds=5, replan_every=1, max_travel=None, **channel):
    array = ArraySettings(4, (4, 4), max_travel=max_travel)
    radio = Radio(ChannelSettings(**{"noise_dbm": -50} | channel), array)
    scheduler, made = Scheduler(radio, planner, 0, replan_every, rounds=rounds), [None]
    for round_number in range(1, rounds + 1):
        made.append(scheduler.schedule(round_number, USERS, SAMPLES, made[-1]))
    return made[1:]


def test_an_unchanged_problem_is_planned_once_even_from_an_estimate():
    assert [s.made_in for s in schedules(Counting(), gain_error=0.1)] == [1] * 5


def test_a_changing_channel_is_planned_every_round_from_the_last_plan():
    planner = Counting()
    made = schedules(planner, correlation=0.9)
    assert planner.warm_starts == [None, *(schedule.plan for schedule in made[:-1])]


@pytest.mark.parametrize(("every", "expected"), [(0, [1] * 5), (2, [1, 1, 3, 3, 5])])
def test_a_held_plan_is_judged_on_the_channel_of_the_day(every, expected):
    made = schedules(Counting(), replan_every=every, correlation=0.5)
    assert [schedule.made_in for schedule in made] == expected
    np.testing.assert_allclose(made[0].plan.beamformer, made[1].plan.beamformer)
    assert made[0].plan.objective != pytest.approx(made[1].plan.objective)


def test_an_absent_user_brings_a_new_plan_without_it():
    scheduler = Scheduler(Radio(ChannelSettings(noise_dbm=None)), Counting(), 0, replan_every=0)
    first = scheduler.schedule(1, USERS, SAMPLES, None)
    second = scheduler.schedule(2, np.array([0, 2, 5]), SAMPLES[:3], first)
    assert second.selected.tolist() == [0, 2, 5]


@pytest.mark.parametrize("name", [n for n in BUILT_IN if n not in ("strongest_port", "no_surface")])
@pytest.mark.slow
def test_every_planner_obeys_the_travel_limit(name):
    # With more noise only one user is selected, and then the layout makes no difference.
    channel = {"correlation": 0.3, "energy_budget": 1, "noise_dbm": -90}
    made = schedules(make_planner(name), rounds=3, max_travel=0.1, **channel)
    layouts = np.array([schedule.plan.positions for schedule in made])
    travel = np.linalg.norm(np.diff(layouts, axis=0), axis=2).max()
    assert travel <= 0.1 + 1e-9
    assert travel > 0.05 or name != "pdd"


def test_a_planner_meets_the_travel_limit_only_when_it_would_pass_it():
    limits = []

    class Striding:
        def plan(self, problem, rng, previous):
            limits.append((problem.round, problem.region.max_travel))
            calls = problem.state["calls"] = problem.state.get("calls", 0) + 1
            layout = np.outer(np.arange(4), [0.5, 0.5]) + np.array([0.1 * calls**2, 0])
            return problem.plan(np.ones(4), problem.region.project(layout))

    made = schedules(Striding(), rounds=3, max_travel=0.4, correlation=0.5)
    assert limits == [(1, np.inf), (2, np.inf), (3, np.inf), (3, 0.4)]
    assert [made[n].travel_since(made[n - 1]) for n in (1, 2)] == pytest.approx([0.3, 0.4])
    assert made[-1].state == {"calls": 3}


def test_both_plans_of_a_round_count_in_its_seconds(monkeypatch):
    spent = []
    monkeypatch.setattr("time.perf_counter", lambda: float(sum(spent)))

    class Leaping:
        def plan(self, problem, rng, previous):
            spent.append(1 if problem.region.anchor is None else 10)
            layout = np.outer(np.arange(4), [0.5, 0.5]) + np.array([problem.round // 3, 0])
            return problem.plan(np.ones(4), problem.region.project(layout))

    made = schedules(Leaping(), rounds=3, max_travel=0.4, correlation=0.5)
    assert [schedule.plan.seconds for schedule in made] == [1, 1, 11]


def test_a_problem_file_gives_the_channel(tmp_path):
    drawn = Radio(ChannelSettings(model="rayleigh"), seed=3).problem(1, USERS, SAMPLES, None)
    save_problem(drawn, tmp_path / "p.npz")
    settings = ChannelSettings(file=tmp_path / "p.npz")
    assert Radio(settings).problem(1, USERS, SAMPLES, None).fingerprint == drawn.fingerprint
    with pytest.raises(ValueError, match="has 6 users, but 7"):
        Radio(settings).problem(1, np.arange(7), np.ones(7), None)
    with pytest.raises(ValueError, match=r"set array\.antennas to 16"):
        Radio(settings, ArraySettings(antennas=4))


@pytest.mark.parametrize("every", [0, 1])
@pytest.mark.parametrize("name", ["scheme", "planner"])
def test_another_scheme_or_planner_brings_one_new_plan(name, every):
    scheduler = Scheduler(Radio(), Counting(), 0, every)
    first = scheduler.schedule(1, USERS, SAMPLES, None)
    setattr(scheduler, name, getattr(scheduler, name))
    assert scheduler.schedule(2, USERS, SAMPLES, first) is first
    setattr(scheduler, name, Counting() if name == "planner" else make_scheme("coherent"))
    second = scheduler.schedule(3, USERS, SAMPLES, first)
    assert (second.made_in, second.plan.error is None) == (3, name == "planner")
    assert scheduler.schedule(4, USERS, SAMPLES, second) is second


@pytest.mark.parametrize(("stored_for", "made_in"), [("coherent", 1), ("inversion", 2)])
def test_a_stored_plan_is_kept_only_if_it_was_made_for_the_scheme_assigned(stored_for, made_in):
    before = Scheduler(Radio(), Counting(), 0, scheme=make_scheme(stored_for))
    stored = before.schedule(1, USERS, SAMPLES, None)
    resumed = Scheduler(Radio(), Counting(), 0)
    resumed.scheme = make_scheme("coherent")
    assert resumed.schedule(2, USERS, SAMPLES, stored).made_in == made_in


def test_noise_counts_as_soon_as_the_scheme_or_the_planner_has_a_radio():
    scheduler = Scheduler(Radio(), make_planner("ideal"), 0)
    assert scheduler.schedule(1, USERS, SAMPLES, None).plan.objective == 0
    scheduler.planner = make_planner("mrt")
    assert (scheduler.is_ideal, scheme_name(scheduler.scheme)) == (False, "inversion")
    scheduler.planner = make_planner("ideal")
    assert scheduler.is_ideal
    scheduler.scheme = make_scheme("inversion")
    assert scheduler.schedule(2, USERS, SAMPLES, None).plan.objective > 0
