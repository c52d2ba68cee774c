"""A certified bound is never above the optimum, and is near it."""

import itertools
import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.planner_problems import generate
from benchmarks.proofs import equally_strong
from channel_sim.channels import MatrixChannel
from ota_strategy import Problem, certify, load_plan, save_plan, save_problem, solve
from ota_strategy.proofs import branching, phases, relaxation, search, selections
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


def crowded(seed):
    """Equally strong users and little noise, where the semidefinite relaxation is loose."""
    channels = np.random.default_rng(seed).normal(size=(8, 2, 2)) @ [1, 1j]
    channels /= np.linalg.norm(channels, axis=1, keepdims=True)
    return Problem(np.full(8, 10), MatrixChannel(channels), 2, 1.0, 1.0)


def embedded(problem, antennas):
    """The same problem on more antennas, whose channels span only two dimensions."""
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(antennas, 2, 2)) @ [1, 1j])[0]
    channel = MatrixChannel(problem.channels_at(None) @ basis.T)
    return replace(problem, channel=channel, antennas=antennas)


def proven(problem, relaxations):
    return certify(problem, poor_plan(problem), relaxations).lower_bound


@pytest.fixture
def only_selections(monkeypatch):
    monkeypatch.setattr(selections, "_PHASE_DIMENSIONS", 0)


@pytest.fixture
def only_phases(monkeypatch):
    def whole(low, high, decided, _):
        return phases.PhaseBranch(low, high, decided, {}, np.zeros(len(decided)))

    monkeypatch.setattr(branching, "SelectionBranch", whole)


@pytest.mark.slow
@pytest.mark.usefixtures("only_selections")
@pytest.mark.parametrize("seed", range(15))
def test_the_bound_is_just_below_the_exhaustive_optimum(seed):
    problem = drawn(seed)
    best, found = exhaustive(problem), proven(problem, 80)
    assert best / 1.2 < found <= best
    assert found >= problem.lower_bound


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("draw", [drawn, crowded])
@pytest.mark.parametrize("is_alone", [True, False], ids=["alone", "after the relaxation"])
def test_branching_on_phases_reaches_the_exhaustive_optimum(is_alone, draw, seed, request):
    if is_alone:
        request.getfixturevalue("only_phases")
    best = exhaustive(problem := draw(seed))
    assert best / 1.02 < proven(problem, 80) <= best


@pytest.mark.usefixtures("only_phases")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("draw", [drawn, crowded])
@pytest.mark.parametrize("solver", ["rough", "nonsense", "nothing", "not a number", "gives up"])
def test_the_bound_holds_however_badly_the_phases_are_solved(solver, draw, seed, monkeypatch):
    rng, real = np.random.default_rng(seed), phases.nnls

    def badly(matrix, target):
        if solver == "gives up":
            raise RuntimeError("Maximum number of iterations reached.")
        found, residual = real(matrix, target)
        answers = {
            "rough": found * rng.normal(1, 0.03, len(found)),
            "nonsense": found + rng.normal(0, found.max(), len(found)),
            "nothing": found * 0,
            "not a number": found * np.nan,
        }
        return answers[solver], residual

    monkeypatch.setattr(phases, "nnls", badly)
    assert proven(problem := draw(seed), 15) <= exhaustive(problem)


@pytest.mark.parametrize("seed", range(3))
def test_the_ceiling_on_the_gain_is_the_value_of_the_quadratic_program(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    channels, least = rng.normal(size=(4, 3, 2)) @ [1, 1j], rng.uniform(-np.pi, np.pi, 3)
    widths, beam, limits = [0, 1.2, 0.3], cp.Variable(3, complex=True), []
    sectors = {user: (least[user], least[user] + widths[user]) for user in range(3)}
    for user, ends in sectors.items():
        # The convex hull of a sector outside the unit circle, from its two corners.
        weights = cp.Variable(2, nonneg=True)
        corners = np.exp(1j * np.array(ends))
        limits += [channels[user] @ cp.conj(beam) == corners @ weights, cp.sum(weights) >= 1]
    right = 1 / cp.Problem(cp.Minimize(cp.norm(beam)), limits).solve(cp.SCS, eps=1e-8) ** 2
    assert phases.gain_ceiling(channels, sectors, 100.0)[0] == pytest.approx(right, rel=1e-5)
    # Negative multipliers could bring the ceiling down to zero.
    monkeypatch.setattr(phases, "nnls", lambda *task: np.linalg.lstsq(*task, rcond=None))
    assert phases.gain_ceiling(channels, sectors, 100.0)[0] >= right * (1 - 1e-5)


@pytest.mark.slow
def test_phases_close_the_gap_that_the_relaxation_leaves(request):
    plan = solve(problem := equally_strong(3))
    assert plan.objective / certify(problem, plan, 120).lower_bound < 1.02
    request.getfixturevalue("only_selections")
    assert plan.objective / certify(problem, plan, 120).lower_bound > 1.1


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
@pytest.mark.parametrize("antennas", [4, 60])
def test_the_proof_is_made_in_the_span_of_the_channels(antennas, seed, monkeypatch):
    sizes, real = set(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: sizes.add(len(matrix)) or real(matrix))
    best = exhaustive(problem := drawn(seed))
    assert best / 1.02 < proven(embedded(problem, antennas), 40) <= best
    assert max(sizes) <= 2


@pytest.mark.parametrize("antennas", [1, 40])
def test_users_on_one_line_have_the_plain_bound_as_their_optimum(antennas):
    channels = np.outer([0, 1, 1, 2j, -0.1, 0], np.exp(1j * np.arange(antennas)))
    problem = Problem(np.arange(1, 7), MatrixChannel(channels), antennas, 1.0, 1.0)
    scaled = channels * problem.scales[:, None]
    found = branching.proven_bound(scaled, problem.shares, np.inf, 50)
    assert problem.lower_bound / 1.002 < found <= problem.lower_bound


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("tilt", [0.003, 0.03, 1])
def test_the_bound_holds_in_a_basis_that_misses_part_of_the_span(tilt, seed, monkeypatch):
    def tilted(*arguments):
        basis = real(*arguments)
        return np.linalg.qr(basis + tilt * np.random.default_rng(seed).normal(size=basis.shape))[0]

    real, problem = branching.orth, crowded(seed)
    monkeypatch.setattr(branching, "orth", tilted)
    assert proven(embedded(problem, 12), 20) <= exhaustive(problem)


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
    assert proven(problem, 60) <= exhaustive(problem)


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
@pytest.mark.usefixtures("only_selections")
def test_pdd_is_proved_near_the_optimum_and_deciding_users_helps(monkeypatch):
    plan = solve(problem := generate("fixed-50dbm", 7, users=30, antennas=6))
    proved = certify(problem, plan, 100)
    monkeypatch.setattr(selections, "_WIDEST", 1)
    assert plan.lower_bound < certify(problem, plan, 100).lower_bound < proved.lower_bound
    assert 1 <= plan.objective / proved.lower_bound < 1.1


@pytest.mark.parametrize(
    "changes",
    [{"noise_power": 0}, {"distortion": 0.3}, {"max_power": np.geomspace(0.01, 10, 6)}],
    ids=lambda changes: next(iter(changes)),
)
def test_other_radios_keep_the_bound_below_every_plan(changes):
    problem = replace(drawn(2), **changes)
    assert problem.lower_bound <= proven(problem, 50) <= solve(problem).objective * (1 + 1e-12)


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


def test_a_start_far_from_the_solution_does_no_harm():
    problem = drawn(2, users=30, antennas=8)
    channels = problem.channels_at(None) * problem.scales[:, None]
    threshold = np.median(np.linalg.norm(channels, axis=1) ** 2) / 30
    task = channels, problem.shares, np.resize([search.IN, search.OPEN, search.OUT], 30), threshold
    near, far = (relaxation.share_ceiling(*task, np.full(30, start)) for start in (0.0, 10.0))
    assert far.slope / threshold + far.offset <= near.slope / threshold + near.offset + 1e-3


def test_a_wide_band_is_refused():
    problem = replace(drawn(1), subcarriers=[drawn(1).channel, drawn(2).channel])
    with pytest.raises(ValueError, match="one subcarrier"):
        certify(problem, poor_plan(problem))
