"""Plans for all subcarriers against the formula and brute force, and whole wideband runs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import fluidair
from channel_sim.channels import channels_at
from examples.my_scheme import Backoff
from ota_strategy import OtaStrategy, make_planner, solve
from ota_strategy.objective.selection import searched_selection, whole_objective
from tests.ota_strategy.federations import final
from tests.rows import BAND, CASES, problem_for, radio_for
from tests.support import SMALL, metrics, run

QUICK = {name: {"effort": 1} for name in ("pdd", "fpa", "rfa", "select_all")}
QUICK["joint"] = {"starts": 2, "sweeps": 1}
REFUSED = ["aps", "mrt", "dc", "adsbf", "gsds", "ao", "pso", "gibbs"]


def planned(problem, name="pdd", previous=None, **options):
    return solve(problem, make_planner(name, **QUICK[name] | options), previous=previous)


def by_formula(problem, plan):
    samples, noises = problem.samples[plan.selected], []
    for channel, beam in zip(problem.subcarriers, plan.beamformer, strict=True):
        arrivals = channels_at(channel, plan.positions, plan.controls)[plan.selected] @ beam.conj()
        noises.append((samples**2 / np.abs(arrivals) ** 2).max() / samples.sum() ** 2)
    left_out = 1 - samples.sum() / problem.samples.sum()
    return 4 * left_out**2 + problem.noise_power / problem.max_power * np.mean(noises)


def brute_force(problem, controls):
    """The least r of two antennas, over all selections and a fine grid of beams."""
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 30), np.arange(48) / 48 * 2 * np.pi)
    beams = np.array([np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * turn)).ravel()])
    channels = problem.rows().at(problem.fixed_layout(), controls)[:, 0] * problem.scales[:, None]
    gains, values = np.abs(channels @ beams) ** 2, []
    for users in subsets(problem.users):
        share, weakest = problem.shares[users].sum(), gains[:, users].min(axis=1).max(axis=1)
        values.append(4 * (1 - share) ** 2 + np.mean(1 / weakest) / share**2)
    return min(values)


def subsets(count):
    return [list(c) for n in range(1, count + 1) for c in itertools.combinations(range(count), n)]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_pdd_plans_for_all_subcarriers_on_every_hardware(case):
    problem = problem_for(case, BAND)
    plan, fixed = planned(problem), planned(problem, "fpa")
    assert plan.beamformer.shape == (8, 2)
    assert plan.objective == pytest.approx(by_formula(problem, plan))
    assert problem.lower_bound <= plan.objective * (1 + 1e-12) <= 1.01 * fixed.objective
    assert planned(problem, previous=plan).objective <= 1.02 * plan.objective


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("case", ["rayleigh", "movable"])
def test_on_a_fixed_array_the_plan_is_that_of_brute_force(case, seed):
    problem = problem_for(case, BAND | {"seed": seed, "channel.noise_dbm": -75})
    assert solve(problem, "fpa").objective == pytest.approx(brute_force(problem, {}), rel=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ports", "user_ports"])
def test_with_a_few_ports_the_plan_is_that_of_brute_force(kind):
    changes = {"users": 3, "channel.noise_dbm": -75, "hardware.ports": 9 if kind == "ports" else 3}
    problem = problem_for(kind, BAND | changes)
    pairs, triples = itertools.combinations(range(9), 2), itertools.product(range(3), repeat=3)
    best = min(
        brute_force(problem, {kind: np.array(s)}) for s in (pairs if kind == "ports" else triples)
    )
    assert planned(problem, effort=2).objective == pytest.approx(best, rel=0.025)


@pytest.mark.slow
def test_the_searched_selection_is_mostly_the_best_and_always_near_it():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(60):
        gains = 30 * rng.gamma(3, size=(4, 7)) * np.exp(rng.normal(size=7))
        strays, shares = rng.exponential(0.3, 7), rng.dirichlet([4] * 7)
        best = min(whole_objective(gains, strays, shares, users) for users in subsets(7))
        ratios.append(searched_selection(gains, strays, shares).objective / best)
    assert np.mean(np.isclose(ratios, 1)) > 0.9
    assert max(ratios) < 1.1


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("changes", [{"channel.subcarriers": 8}, BAND | {"channel.model": "los"}])
def test_on_a_flat_band_the_plan_is_the_narrowband_one(name, changes):
    scheme = "mmse" if name == "joint" else None
    flat = planned(problem_for("movable", changes, scheme), name)
    narrow = planned(problem_for("movable", changes | {"channel.subcarriers": 1}, scheme), name)
    assert (flat.objective, flat.error) == pytest.approx((narrow.objective, narrow.error))
    np.testing.assert_allclose(flat.beamformer, np.tile(narrow.beamformer, (8, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["mmse", "coherent", "inversion"])
def test_joint_lowers_the_mean_of_the_subcarriers_errors(scheme):
    problem = problem_for("movable", BAND | {"channel.noise_dbm": -80}, scheme)
    plan, fixed = planned(problem, "joint"), planned(problem, "joint", positions="fixed")
    held = problem.held_at(plan.positions)
    singles = [replace(held, channel=each, subcarriers=()) for each in held.subcarriers]
    assert (plan.error or plan.objective) <= 1.001 * (fixed.error or fixed.objective)
    if scheme != "inversion":
        pairs = zip(singles, plan.beamformer, strict=True)
        assert plan.error == pytest.approx(
            np.mean([p.plan(q, None, plan.selected).error for p, q in pairs])
        )
        assert plan.error <= 1.03 * np.mean([solve(each, "joint").error for each in singles])


@pytest.mark.slow
def test_subcarriers_beyond_the_searchs_sample_get_beams_of_their_own():
    problem = problem_for("movable", BAND | {"channel.subcarriers": 150})
    plan = solve(problem, "fpa")
    assert plan.objective == pytest.approx(brute_force(problem, {}), rel=0.025)


def test_a_user_who_is_never_heard_is_left_out():
    problem = problem_for("rayleigh", BAND | {"channel.noise_dbm": None})
    band = [each.scaled(np.arange(6) != 2) for each in problem.subcarriers]
    plan = planned(replace(problem, channel=band[4], subcarriers=band))
    assert plan.selected.tolist() == [0, 1, 3, 4, 5]


class Narrow:
    def plan(self, problem, rng, previous):
        return problem.plan(np.ones(problem.antennas), problem.fixed_layout())


class Matched:
    wideband = True

    def plan(self, problem, rng, previous):
        channels = problem.rows().means(layout := problem.fixed_layout())
        return problem.plan(channels[:, 0], layout, [0])


@pytest.mark.parametrize("planner", [*REFUSED, Narrow()], ids=[*REFUSED, "Narrow"])
def test_a_planner_for_one_subcarrier_is_refused_by_name(planner):
    name = planner if isinstance(planner, str) else "Narrow"
    with pytest.raises(ValueError, match=f"the planner {name} plans for one subcarrier"):
        solve(problem_for("movable", BAND), planner)


def test_a_planner_of_ones_own_may_plan_for_the_band():
    problem = problem_for("movable", BAND)
    plan = solve(problem, Matched())
    assert plan.objective == pytest.approx(by_formula(problem, plan))


def test_it_is_refused_before_any_work(tmp_path):
    with pytest.raises(fluidair.BadInput, match="the planner mrt plans for one subcarrier"):
        fluidair.compare("quickstart", SMALL | BAND, planners=["pdd", "mrt"], out=tmp_path / "o")
    assert not (tmp_path / "o").exists()


def test_without_noise_a_flower_app_ends_where_it_does_on_one_subcarrier():
    def ended(changes):
        radio = radio_for("movable", changes | {"channel.noise_dbm": None})
        return final(OtaStrategy(planner=make_planner("fpa", effort=1), radio=radio))["w"]

    np.testing.assert_allclose(ended(BAND), ended({}))


def test_one_subcarrier_gives_the_narrowband_numbers(tmp_path):
    changes = {"planner.effort": 1, "channel.model": "multipath"}
    band = BAND | {"channel.subcarriers": 1, "channel.timing_error_ns": 50}
    plain, single = run(tmp_path / "plain", changes), run(tmp_path / "single", changes | band)
    assert single.metrics.read_text() == plain.metrics.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["inversion", "balanced", Backoff(0.5)], ids=str)
def test_a_wideband_run_has_the_predicted_noise_and_resumes_exactly(scheme, tmp_path):
    changes = BAND | {"channel.model": "multipath", "channel.correlation": 0.9}
    changes |= {"planner.effort": 1, "transmission": scheme, "channel.distortion": 0.1}
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 2})
    assert (
        run(tmp_path / "parts", changes, resume=True).metrics.read_text()
        == whole.metrics.read_text()
    )
    table = metrics(whole)[1:]
    assert table["mse_measured"].tolist() == pytest.approx(list(table["mse_predicted"]), rel=0.15)
    assert table["channel_uses"].eq(7850).all()
    assert table["peak_power"].max() <= 1e-3 * (1 + 1e-9)
