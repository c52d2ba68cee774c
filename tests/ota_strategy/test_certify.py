"""A certified bound is never above the optimum, and is near it."""

import itertools
import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.planner_problems import generate
from channel_sim.channels import MatrixChannel
from ota_strategy import Problem, certify, load_plan, save_plan, save_problem, solve
from ota_strategy.proofs import branching, relaxation
from tests.rows import problem_for
from tests.support import fluidair, small


def drawn(seed, users=6, antennas=2):
    rng = np.random.default_rng(seed)
    channels = rng.normal(size=(users, antennas, 2)) @ [1, 1j] * rng.lognormal(0, 1, (users, 1))
    channels[0] *= seed % 5 > 0
    samples = rng.integers(1, 50, users)
    return Problem(samples, MatrixChannel(channels), antennas, 10 ** rng.uniform(-2, 2), 1.0)


def exhaustive(problem):
    """The least r of any selection, over a fine grid of all the beamformers of two antennas."""
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 150), np.linspace(0, 2 * np.pi, 300))
    beams = np.c_[np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * turn)).ravel()]
    samples = problem.samples
    gains = np.abs(problem.channels_at(None) @ beams.conj().T) ** 2 / samples[:, None] ** 2
    values = []
    for flags in itertools.product([False, True], repeat=problem.users):
        if any(flags) and (weakest := gains[[*flags]].min(axis=0).max()) > 0:
            held = samples[[*flags]].sum()
            noise = problem.noise_power / (problem.max_power * held**2 * weakest)
            values.append(4 * (1 - held / samples.sum()) ** 2 + noise)
    return min(values)


def poor_plan(problem):
    """With a poor plan, the bound is not held down by that plan's r."""
    return problem.plan(np.ones(problem.antennas), selected=range(1, problem.users))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_the_bound_is_just_below_the_exhaustive_optimum(seed):
    problem = drawn(seed)
    best, bound = exhaustive(problem), certify(problem, poor_plan(problem), 80).lower_bound
    assert best / 1.2 < bound <= best
    assert bound >= problem.lower_bound


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("solver", ["one step", "nonsense"])
def test_the_bound_holds_however_badly_the_relaxations_are_solved(seed, solver, monkeypatch):
    rng, real = np.random.default_rng(seed), relaxation.minimize

    def nonsense(*arguments, **options):
        result = real(*arguments, **options)
        result.x = result.x * rng.normal(1, 0.3, len(result.x)) + rng.normal(0, 0.1, len(result.x))
        return result

    monkeypatch.setattr(
        relaxation, *(("_STEPS", 1) if solver == "one step" else ("minimize", nonsense))
    )
    problem = drawn(seed)
    assert certify(problem, poor_plan(problem), 60).lower_bound <= exhaustive(problem)


@pytest.mark.parametrize("seed", range(3))
def test_the_ceiling_is_the_value_of_the_semidefinite_program(seed):
    problem = drawn(seed + 1, users=12, antennas=4)
    channels, shares = problem.channels_at(None) * problem.scales[:, None], problem.shares
    threshold = np.median(np.linalg.norm(channels, axis=1) ** 2) / 2
    lifted, chosen = cp.Variable((4, 4), hermitian=True), cp.Variable(12, nonneg=True)
    gains = cp.hstack([cp.real(h.conj() @ lifted @ h) for h in channels / threshold**0.5])
    limits = [lifted >> 0, cp.real(cp.trace(lifted)) == 1, chosen <= 1, chosen <= gains]
    right = cp.Problem(cp.Maximize(shares @ chosen), limits).solve(cp.SCS, eps=1e-7)
    found = relaxation.share_ceiling(channels, shares, np.zeros(12, int), threshold, np.zeros(12))
    assert right - 1e-5 <= found.slope / threshold + found.offset <= right * 1.01


@pytest.mark.slow
def test_pdd_is_proved_near_the_optimum_and_deciding_users_helps(monkeypatch):
    plan = solve(problem := generate("fixed-50dbm", 7, users=30, antennas=6))
    proved = certify(problem, plan, 100)
    monkeypatch.setattr(branching, "_WIDEST", 1)
    assert plan.lower_bound < certify(problem, plan, 100).lower_bound < proved.lower_bound
    assert 1 <= plan.objective / proved.lower_bound < 1.1


@pytest.mark.parametrize(
    "changes",
    [{"noise_power": 0}, {"distortion": 0.3}, {"max_power": np.geomspace(0.01, 10, 6)}],
    ids=lambda changes: next(iter(changes)),
)
def test_other_radios_keep_the_bound_below_every_plan(changes):
    problem = replace(drawn(2), **changes)
    bound = certify(problem, poor_plan(problem), 50).lower_bound
    assert problem.lower_bound <= bound <= solve(problem).objective * (1 + 1e-12)


@pytest.mark.parametrize("hardware", ["movable", "surface"])
@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_with_movable_hardware_the_proof_is_kept_apart(tmp_path, hardware, suffix):
    radio = small({"hardware.name": hardware, "array.antennas": 2}).radio()
    problem = radio.problem(1, np.arange(6), np.full(6, 10.0), None)
    plan = solve(problem, "rfa")
    proved = certify(problem, plan, 40)
    assert proved.lower_bound == plan.lower_bound
    best = exhaustive(problem.held_at(plan.positions, plan.controls))
    assert best / 1.2 < proved.held_lower_bound <= best
    save_plan(proved, path := tmp_path / f"plan{suffix}")
    assert load_plan(path).held_lower_bound == proved.held_lower_bound


@pytest.mark.processes
def test_the_command_stores_the_bound_and_refuses_what_it_cannot_prove(tmp_path):
    save_problem(problem := drawn(3), fixed := tmp_path / "fixed.npz")
    save_problem(generate("los-20dbm", 0, users=8, antennas=3), moving := tmp_path / "moving.npz")
    shown = fluidair("plan", fixed, moving, "--certify", "--out", tmp_path).stdout
    assert "r / held bound" in shown
    stored = json.loads((tmp_path / "fixed.json").read_text())
    assert stored["lower_bound"] == certify(problem, solve(problem)).lower_bound
    assert "held_lower_bound" not in stored
    flags = "--certify", "--transmission", "mmse", "--out", tmp_path
    assert "does not measure this scheme" in fluidair("plan", fixed, *flags, status=2).stderr


@pytest.mark.slow
def test_a_robust_plan_is_proved_on_the_mean_channel(tmp_path):
    problem = problem_for("movable", {"channel.angle_error_deg": 8, "users": 4})
    plan = solve(problem, "fpa")
    mean = MatrixChannel(problem.rows(robust=True).means(plan.positions)[0])
    best = exhaustive(replace(problem.held_at(plan.positions), channel=mean))
    assert plan.robust
    assert best / 1.02 < certify(problem, plan, 80).held_lower_bound <= best < plan.objective
    save_problem(problem, tmp_path / "site.npz")
    fluidair("plan", tmp_path / "site.npz", "--certify", "--set", "effort=1", "--out", tmp_path)
    stored = load_plan(tmp_path / "site.json")
    assert stored.robust
    assert 0 < stored.held_lower_bound < stored.objective


def test_a_wide_band_is_refused():
    problem = replace(drawn(1), subcarriers=[drawn(1).channel, drawn(2).channel])
    with pytest.raises(ValueError, match="one subcarrier"):
        certify(problem, poor_plan(problem))
