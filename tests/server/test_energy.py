"""The energy budget under every method, and the planners `budgeted` and `round_robin`."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import fluidair
from channel_sim.schemes import BUILT_IN, ChannelInversion, DigitalTurns, Private, Uplink
from fluidair.engines.local import train_locally
from ota_strategy import (
    ArraySettings,
    ChannelSettings,
    OtaStrategy,
    Radio,
    load_plan,
    make_planner,
    save_plan,
    solve,
)
from ota_strategy.aggregation.budget import within_budget
from ota_strategy.planners.budgeted import cheapest
from server.notes.of_rounds import EXHAUSTED_NOTE
from server.storage.run_folder import RunFolder
from tests.ota_strategy.federations import client, result
from tests.rows import BAND, CASES, problem_for, problem_of, radio_for, uplinks_of
from tests.support import SMALL, metrics, run, small

BANDS = [{}, {"subcarriers": 4, "delay_spread_ns": 100}]
QUICK = {"planner": "budgeted", "planner.inner_options": {"effort": 1}}


@dataclass(frozen=True)
class Repeated(ChannelInversion):
    def transmit(self, signals, uplink, rng):
        once = super().transmit(signals, uplink, rng)
        return replace(once, channel_uses=5 * once.channel_uses)


SCHEMES = {name: kind() for name, kind in BUILT_IN.items() if name != "none"} | {"own": Repeated()}
SCHEMES["private"] = Private(clip=1e-3)


def spending(scheme, budget, planner="select_all", rounds=8, **channel):
    """Each round's energies in a Flower app with four users, and the users that were asked."""
    settings = ChannelSettings(noise_dbm=-100, energy_budget=budget, model="rayleigh", **channel)
    planner = make_planner(planner, effort=1) if isinstance(planner, str) else planner
    strategy = OtaStrategy(
        planner=planner, transmission=scheme, radio=Radio(settings, ArraySettings(2))
    )
    asked, spent, real = [], [], strategy.aggregate_train

    def noting(*arguments):
        answer = real(*arguments)
        spent.append([strategy.energies.get(user, 0) for user in range(4)])
        return answer

    strategy.aggregate_train = noting
    reported = lambda user: {"partition-id": user, "class-shares": [0.2 * user, 1 - 0.2 * user]}  # noqa: E731
    result(strategy, client(metrics=reported, log=asked), {"w": np.zeros(30)}, rounds=rounds)
    return np.array(spent), asked


@pytest.mark.slow
@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("name", SCHEMES)
def test_no_scheme_passes_the_budget(name, band):
    free, _ = spending(SCHEMES[name], None, **band)
    for share in (0.3, 0.02):
        budget = share * free.sum(axis=0).max()
        totals = spending(SCHEMES[name], budget, **band)[0].sum(axis=0)
        assert 0.3 * budget < totals.max() <= budget


@pytest.mark.slow
@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("name", SCHEMES)
def test_a_budget_just_above_the_hungriest_users_energy_changes_nothing(name, band):
    free, _ = spending(SCHEMES[name], None, "pdd", 3, **band)
    budget = 1.0001 * free.sum(axis=0).max()
    assert np.array_equal(spending(SCHEMES[name], budget, "pdd", 3, **band)[0], free)


@pytest.mark.slow
@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("name", SCHEMES)
def test_even_shares_hold_and_are_used_in_every_round(name, band):
    share = 0.3 * spending(SCHEMES[name], None, "fpa", 1, **band)[0].max()
    planner = make_planner("budgeted", inner="fpa", inner_options={"effort": 1}, rule="even")
    most = spending(SCHEMES[name], 3 * share, planner, 3, **band)[0].max(axis=1) / share
    assert most.max() <= 1 + 1e-9
    # On a narrow band, someone sends at its limit throughout.
    assert most.min() > (0.1 if band else 0.8)


@pytest.mark.parametrize("band", BANDS)
def test_no_power_limit_follows_from_the_norm_of_a_private_update(band):
    free = spending(scheme := Private(clip=1e3), None, **band)[0]
    assert np.array_equal(spending(scheme, 1.01 * free.sum(axis=0).max(), **band)[0], free)
    with pytest.raises(ValueError, match="epsilon would not hold"):
        spending(scheme, 0.5 * free.sum(axis=0).max(), **band)


def digital_turn(noise, allowed):
    links = np.array([1, 30], complex)
    uplink = Uplink(links, links, np.ones(2), noise, 1.0)
    signals, rng = list(np.random.default_rng(0).normal(size=(2, 1000))), np.random.default_rng(1)
    return within_budget(DigitalTurns(), signals, [uplink], np.array([allowed, np.inf]), rng)


@pytest.mark.parametrize("noise", [1e-6, 0.1, 3])
def test_a_digital_user_is_silent_only_below_shannons_least_energy_for_a_bit(noise):
    least = 8000 * noise * np.log(2)
    poor, rich = digital_turn(noise, 0.99 * least), digital_turn(noise, 1.05 * least)
    assert (poor.stranded.tolist(), poor.reception.energies[0]) == ([0], 0)
    assert not len(rich.stranded)
    assert least < rich.reception.energies[0] <= 1.05 * least
    assert poor.reception.powers[1] == rich.reception.powers[1] == 1


@pytest.mark.slow
def test_a_user_who_cannot_pay_in_a_fade_sends_again_later():
    far = {"distance_m": (400, 400), "correlation": 0.0, "rounds": 12}
    free = spending(DigitalTurns(), None, **far)[0]
    spent = spending(DigitalTurns(), 0.8 * free[0].max(), **far)[0]
    assert spent[0, free[0].argmax()] == 0
    assert spent[1:, free[0].argmax()].any()


def test_the_round_that_reaches_the_budget_reports_the_errors_of_its_lowered_power(tmp_path):
    changes = {"planner": "select_all", "planner.effort": 1, "rounds": 1}
    # A round at full power takes 7850 x 1 mW.
    poor = metrics(run(tmp_path / "poor", changes | {"channel.energy_budget": 7.85e-3}))
    free = metrics(run(tmp_path / "free", changes))
    for column in ("objective", "mse_predicted"):
        assert poor[column][1] == pytest.approx(1000 * free[column][1], rel=1e-6)
    assert poor["error_true"][1] > 100 * free["error_true"][1]


def test_a_user_with_nothing_left_is_absent_and_the_others_go_on():
    spent, asked = spending("inversion", 0.04, rounds=12)
    emptied = (spent.cumsum(axis=0) > 0.04 * (1 - 1e-6)).argmax(axis=0) + 1
    assert spent.sum(axis=0) == pytest.approx(np.full(4, 0.04))
    assert len(set(emptied)) > 1
    assert emptied.max() < 12
    assert [max(n for n, each in asked if each == user) for user in range(4)] == list(emptied)


@pytest.mark.slow
def test_a_run_goes_on_with_a_note_when_everyone_is_empty(tmp_path):
    changes = {"planner": "select_all", "planner.effort": 1, "channel.noise_dbm": -110}
    changes |= {"channel.energy_budget": 1e-3, "rounds": 9, "users": 3}
    folder = run(tmp_path / "whole", changes)
    table, summary = metrics(folder), folder.read_summary()
    assert table["selected"].iloc[-1] == 0
    assert table["test_loss"].iloc[-1] == table["test_loss"].iloc[-2] != table["test_loss"][0]
    assert (summary["status"], summary["lost_users"]) == ("completed", [])
    assert pd.read_csv(folder.users)["energy"].between(0.999e-3, 1e-3).all()
    run(tmp_path / "parts", changes | {"rounds": 2})
    parts = run(tmp_path / "parts", changes, resume=True)
    assert parts.metrics.read_text() == folder.metrics.read_text()
    assert EXHAUSTED_NOTE.text in summary["notes"]


def test_a_plans_power_limits_lower_its_links_and_its_r_and_are_stored(tmp_path):
    problem = problem_of(radio := radio_for("movable"))
    given = [1, 1], problem.fixed_layout(), [4, 1]
    plan = problem.plan(*given, power_limits=[1.0, 1e-5])
    limits = np.array([1e-3, 1e-5, 1e-3, 1e-3, 1e-3, 1e-3])
    assert plan.objective == pytest.approx(
        replace(problem, max_power=limits).plan(*given).objective
    )
    assert uplinks_of(radio, problem, plan)[0].max_power == pytest.approx([1e-5, 1e-3])
    for name in ("plan.json", "plan.mat"):
        save_plan(plan, tmp_path / name)
        assert problem.verified(load_plan(tmp_path / name)).objective == pytest.approx(
            plan.objective
        )
    with pytest.raises(ValueError, match="a positive power for each selected user"):
        problem.plan(*given, power_limits=[1.0, 0.0])


@pytest.mark.parametrize("seed", range(6))
def test_users_and_powers_have_the_least_drift_plus_penalty(seed):
    rng = np.random.default_rng(seed)
    gains, queues = 10 ** rng.uniform(-1, 2, 6), rng.exponential(3, 6) * (rng.random(6) < 0.7)
    full, shares, weight = (
        np.full(6, 10 ** rng.uniform(0, 2)),
        np.full(6, 1 / 6),
        10 ** rng.uniform(-1, 2),
    )

    def value(users, energies):
        share, level = shares[users].sum(), (gains[users] * energies / full[users]).min(axis=-1)
        drift = (queues[users] * energies + energies**2 / 2).sum(axis=-1)
        return weight * (4 * (1 - share) ** 2 + 1 / (share**2 * level)) + drift

    subsets = [list(c) for n in range(1, 7) for c in itertools.combinations(range(6), n)]
    levels = np.geomspace(1e-5, 1, 2000)[:, None]
    best = min(value(s, levels * gains[s].min() * full[s] / gains[s]).min() for s in subsets)
    users, energies = cheapest(gains[None], full, queues, shares, weight)
    assert (energies <= full[users] * (1 + 1e-12)).all()
    assert value(users, energies) == pytest.approx(best, rel=0.005)


def test_the_queues_follow_their_rule():
    planner, queues, seen = make_planner("budgeted", inner="mrt"), np.zeros(6), []
    problem = replace(problem_for("movable"), energy_budget=20.0, rounds=10, channel_uses=1000)
    rng = np.random.default_rng(0)
    for round_number in range(1, 8):
        solve(problem := replace(problem, round=round_number), planner)
        np.testing.assert_allclose(problem.state["queues"], queues, atol=1e-12)
        spent = rng.exponential(4, 6) * (rng.random(6) < 0.5)
        queues = np.maximum(queues + spent / 2 - 1, 0)
        problem = replace(problem, energy_spent=problem.energy_spent + spent)
        seen.append(queues.max())
    assert max(seen) > 1


@pytest.mark.slow
def test_budgeted_makes_the_energy_last_where_a_plain_planner_runs_dry():
    channel = {"correlation": 0.0, "rounds": 20, "distance_m": (50, 50)}
    planners = [
        make_planner("budgeted", inner_options={"effort": 1}, rule=r) for r in ("drift", "even")
    ]
    drift, even, plain = (spending(None, 0.002, p, **channel)[0] for p in (*planners, "pdd"))
    assert plain[10:].sum() == 0
    assert drift[10:].sum() > 0.2 * drift.sum() > 0.2 * even.sum()
    assert even.max() == pytest.approx(0.002 / 20)
    assert drift.sum(axis=0).max() <= 0.002


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, BAND | {"channel.model": "multipath"}])
def test_a_budgeted_run_that_is_interrupted_resumes_identically(changes, tmp_path):
    changes |= QUICK | {
        "channel.energy_budget": 2,
        "channel.correlation": 0.5,
        "channel.noise_dbm": -70,
    }
    whole = run(tmp_path / "whole", changes)

    def stop(row):
        if row["round"] == 2:
            raise RuntimeError("stopped")

    with pytest.raises(Exception, match="stopped"):
        train_locally(small(changes), RunFolder(tmp_path / "parts"), False, on_round=stop)
    parts = run(tmp_path / "parts", changes, resume=True)
    assert parts.metrics.read_text() == whole.metrics.read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (QUICK, "needs a run with channel.energy_budget"),
        (QUICK | {"planner.inner": "pd"}, "unknown planner 'pd'"),
        ({"channel.energy_budget": 0}, "energy_budget must be from"),
        ({"channel.symbol_rate": -1}, "symbol_rate must be from"),
        ({"planner": "round_robin", "planner.count": 0}, "count"),
    ],
)
def test_bad_settings_are_refused_before_any_work(changes, message, tmp_path):
    with pytest.raises(fluidair.BadInput, match=message):
        fluidair.run(None, SMALL | changes, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("users", "count"), [(5, 2), (7, 3), (6, 4), (3, 10)])
def test_under_round_robin_turns_differ_by_at_most_one(users, count):
    changes = {
        "planner": "round_robin",
        "planner.count": count,
        "planner.effort": 1,
        "users": users,
    }
    scheduler, turns, last = (
        small(changes | {"channel.model": "rayleigh"}).scheduler(),
        np.zeros(users),
        None,
    )
    for round_number in range(1, 13):
        last = scheduler.schedule(round_number, np.arange(users), np.ones(users), last)
        turns[last.selected] += 1
        assert len(last.selected) == min(count, users)
        assert np.ptp(turns) <= 1


def test_under_round_robin_a_user_who_returns_has_waited_longest():
    changes = {"planner": "round_robin", "planner.count": 1, "planner.effort": 1, "users": 3}
    scheduler, last, order = small(changes).scheduler(), None, []
    for round_number, present in enumerate([[0, 1, 2], [1, 2], [1, 2], [1, 2], [0, 1, 2]], 1):
        last = scheduler.schedule(round_number, np.array(present), np.ones(len(present)), last)
        order += last.selected.tolist()
    assert order == [0, 1, 2, 1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [None, "mmse"])
@pytest.mark.parametrize("case", CASES)
def test_round_robin_plans_for_those_whose_turn_it_is_on_every_hardware(case, scheme):
    problem, planner = problem_for(case, {}, scheme), make_planner("round_robin", count=3, effort=1)
    first = solve(problem, planner)
    second = solve(problem, planner, previous=first)
    assert (first.selected.tolist(), second.selected.tolist()) == ([0, 1, 2], [3, 4, 5])
    stale = problem.verified(replace(first, selected=second.selected))
    assert (second.error or second.objective) < (stale.error or stale.objective)
