"""Monte Carlo trials against closed forms, and blocks against the same trials one by one."""

import numpy as np
import pytest
from scipy.special import j0

from channel_sim import MatrixChannel
from channel_sim.hardware.ports import Ports
from channel_sim.schemes import MinimumError
from channel_sim.trial_streams import TrialSeed, TrialStreams
from configs.loader import load_experiment
from ota_strategy import ArraySettings, Problem, Radio, solve
from ota_strategy.planners.baselines.mrt import MaximumRatio
from ota_strategy.trials import run_trials
from ota_strategy.trials.block import Blocks

ONE_ANTENNA = {"users": 20, "array.antennas": 1, "channel.model": "rayleigh"}
# One user with a mean gain of 1, whose MSE under channel inversion is 1 / (2 gain).
UNIT = ONE_ANTENNA | {"users": 1, "channel.path_loss_db": 0, "channel.path_loss_exponent": 0}
UNIT |= {"channel.noise_dbm": 0}
LINE = {"array.region": [2, 0], "array.spacing": [0.5, 0]}


def scheduler(settings):
    return load_experiment("quickstart", settings).scheduler()


def trials(settings, count):
    return run_trials(scheduler(settings), range(count), np.ones(settings["users"]))


def is_near(values, mean, slack=0.0):
    return abs(values.mean() - mean) < 3.5 * values.std() / np.sqrt(len(values)) + slack


@pytest.mark.parametrize("planner", ["select_all", "eigen", "joint"])
def test_the_least_mse_of_twenty_users_is_that_of_a_plain_script(planner):
    settings = {"channel.noise_dbm": -80, "transmission": "mmse", "planner": planner}
    errors = trials(ONE_ANTENNA | settings, 100_000)["error_true"]
    # The mean of 2^21 trials of the script in benchmarks/interfaces/trials.py.
    assert is_near(errors, 0.026216, slack=1e-5)


@pytest.mark.parametrize(
    ("ports", "length", "mean", "outage"), [(20, 2, 2.78, 0.043), (10, 1, 2.23, 0.15)]
)
@pytest.mark.parametrize("hardware", ["ports", "user_ports"])
def test_the_best_jakes_port_has_the_published_gain_and_outage(
    hardware, ports, length, mean, outage
):
    own = {"array.region": [length, 0], "array.spacing": [0.5, 0], "planner": "pdd"}
    if hardware == "user_ports":
        own = {"hardware.user_length": length, "planner": "strongest_port"}
    settings = UNIT | {"hardware.name": hardware, "hardware.ports": ports} | own
    gains = 0.5 / trials(settings, 40_000)["error_true"]
    assert is_near(gains, mean, slack=0.005) and is_near(gains < 1, outage, slack=0.001)


def test_a_block_of_ports_has_the_jakes_correlation():
    radio = scheduler(UNIT | LINE | {"hardware.name": "ports", "hardware.ports": 9}).radio
    table = radio.in_trials(TrialSeed.of(TrialStreams(0), range(20_000))).true_channel(1).table
    correlations = (table[:, 0] * table[:, 0, :1].conj()).mean(axis=0)
    np.testing.assert_allclose(correlations, j0(2 * np.pi * np.linspace(0, 2, 9)), atol=0.025)


def test_the_best_of_independent_ports_has_the_harmonic_number_as_its_gain():
    ports = {"hardware.ports": 6, "hardware.model": "block", "hardware.block_correlation": 0}
    settings = UNIT | {"hardware.name": "user_ports", "planner": "strongest_port"} | ports
    assert is_near(0.5 / trials(settings, 40_000)["error_true"], sum(1 / k for k in range(1, 7)))


@pytest.mark.parametrize("planner", ["mrt", "eigen"])
def test_one_user_gets_the_whole_array_gain(planner):
    errors = trials(UNIT | {"array.antennas": 4, "planner": planner}, 20_000)["error_true"]
    # The gain is a sum of four exponentials, whose inverse has the mean 1 / 3.
    assert is_near(errors, 0.5 / 3)


def test_phase_errors_leave_their_mean_cosine_of_the_signal():
    settings = ONE_ANTENNA | {"planner": "eigen", "channel.phase_error_deg": 30}
    assert is_near(trials(settings, 20_000)["gain_true"], np.exp(-(np.radians(30) ** 2) / 2))


@pytest.mark.slow
def test_a_pinch_that_follows_one_user_has_the_published_rate():
    room = {"hardware.name": "pinching", "hardware.room_length_m": 40, "hardware.room_width_m": 40}
    settings = room | {"hardware.guide_loss_db": 0, "hardware.pinches": 1, "planner.effort": 1}
    settings |= {"users": 1, "array.antennas": 1, "channel.noise_dbm": -100}
    assert is_near(np.log2(1 + 0.5 / trials(settings, 150)["error_true"]), 6.450)


def random_settings(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    planners = "mrt eigen ideal fpa gsds adsbf gibbs rfa aps ao pso dc pdd pdd pdd strongest_port"
    planners += " select_all select_all joint joint joint coherent"
    settings = LINE | {
        "seed": int(rng.integers(99)),
        "users": (users := pick(1, 3, 8, 8)),
        "array.antennas": pick(1, 1, 1, 3),
        "planner.name": pick(*planners.split()),
        "transmission.name": pick(None, "inversion", "truncated", "coherent", "mmse", "none"),
        "hardware.name": pick("movable", "movable", "ports", "user_ports"),
        "channel.model": pick("los", "rayleigh", "rayleigh", "multipath"),
        "channel.noise_dbm": pick(-70, -90, -90, -110, None),
        "channel.power_dbm": pick(0, 0, rng.uniform(-5, 5, users).tolist()),
        "channel.gain_error": pick(0, 0, 0.2),
        "channel.angle_error_deg": pick(0, 0, 0, 5),
        "channel.phase_error_deg": pick(0, 0, 10),
        "channel.distortion": pick(0, 0, 0.1),
        "channel.shadowing_db": pick(0, 6),
    }
    if settings["hardware.name"] != "movable":
        settings |= {"hardware.ports": 9, "hardware.model": pick("jakes", "block", "paths")}
    if settings["planner.name"] == "joint":
        settings["planner.positions"] = pick("optimised", "optimised", "fixed", "random")
    return settings, pick(np.full(users, 100.0), rng.integers(50, 200, users).astype(float))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_block_gives_what_its_trials_give_one_by_one(seed):
    rng, compared = np.random.default_rng(seed), 0
    while compared < 25:
        settings, samples = random_settings(rng)
        try:
            (ours := scheduler(settings)).check(len(samples))
        except ValueError:
            continue
        if Blocks.of(ours, samples):
            block, plain = (run_trials(ours, range(510, 513), samples, None, b) for b in (1, 0))
            assert plain.keys() == {*block, "plan_seconds"}, settings
            for name, values in block.items():
                assert values == pytest.approx(plain[name], rel=1e-6, abs=1e-13), (name, settings)
            compared += 1


@pytest.mark.parametrize("scheme", ["inversion", "truncated", "coherent", "mmse"])
def test_so_does_a_block_that_is_long_enough_to_be_summed_across_its_trials(scheme):
    ours = scheduler(ONE_ANTENNA | {"users": 5, "planner": "mrt", "transmission": scheme})
    samples = np.array([1.0, 2, 1, 3, 1])
    block = run_trials(ours, range(600), samples)
    for name, values in run_trials(ours, range(560, 600), samples, batching=False).items():
        assert name == "plan_seconds" or block[name][560:] == pytest.approx(values, rel=1e-9)


def test_a_subclass_of_a_planner_or_a_scheme_is_asked_in_every_trial():
    class FirstUser(MaximumRatio):
        def plan(self, problem, rng, previous):
            return problem.plan([1], selected=[0])

    class Silent(MinimumError):
        def arrival_weights(self, ceilings, rms, uplink):
            return np.zeros(len(rms))

    ours = scheduler(ONE_ANTENNA | {"planner": "eigen"})
    ours.scheme = Silent()
    assert run_trials(ours, range(3), np.ones(20))["error_true"] == pytest.approx([1 / 20] * 3)
    ours = scheduler(ONE_ANTENNA)
    ours.planner = FirstUser()
    assert run_trials(ours, range(3), np.ones(20))["selected"].tolist() == [1, 1, 1]


def test_a_scheme_without_a_formula_is_measured_anew_in_each_trial():
    # Without noise or path loss, only the test signals could make two trials differ.
    settings = UNIT | {"channel.noise_dbm": None, "transmission": "sign", "planner": "eigen"}
    errors = trials(settings, 40)["error_true"]
    assert errors.std() > 1e-3 and is_near(errors, 2 - 2 * np.sqrt(2 / np.pi))


def test_ports_that_sample_paths_and_a_wide_band_see_the_trials_of_the_fixed_array():
    paths = ONE_ANTENNA | LINE | {"channel.model": "multipath", "planner": "eigen"}
    expected = trials(paths, 5)["error_true"]
    ports = {"hardware.name": "ports", "hardware.model": "paths"}
    for other in (ports, {"hardware.name": "both_ends"}, {"channel.subcarriers": 2}):
        assert trials(paths | other, 5)["error_true"] == pytest.approx(expected)


def test_eigen_has_the_largest_total_gain_and_selects_all_who_have_a_channel():
    rng = np.random.default_rng(0)
    band = rng.normal(size=(2, 6, 3, 2)) @ [1, 1j]
    band[:, 4] = 0
    channels = list(map(MatrixChannel, band))
    plan = solve(Problem(np.arange(1, 7), channels[1], 3, 1, 1, subcarriers=channels), "eigen")
    assert plan.selected.tolist() == [0, 1, 2, 3, 5]
    for matrix, beamformer in zip(band, plan.beamformers, strict=True):
        assert np.linalg.norm(matrix @ beamformer.conj()) == pytest.approx(
            np.linalg.norm(matrix, 2)
        )


@pytest.mark.parametrize("planner", ["pdd", "select_all", "joint"])
def test_one_antenna_takes_the_very_best_port(planner):
    ports = {"hardware.name": "ports", "hardware.ports": 30, "channel.noise_dbm": -85}
    ours = scheduler(ONE_ANTENNA | LINE | ports | {"planner": planner})
    for number in range(8):
        trial = ours.in_trial(TrialSeed.of(TrialStreams(0), number))
        problem = trial.problem(1, np.arange(20), np.arange(10.0, 30))
        selected = None if planner == "pdd" else np.arange(20)
        plans = [problem.plan([1], None, selected, controls={"ports": [p]}) for p in range(30)]
        best = min(plan.error or plan.objective for plan in plans)
        plan = solve(problem, ours.planner)
        assert (plan.error or plan.objective) == pytest.approx(best)


def test_ports_take_lists_for_their_pairs():
    array = ArraySettings(2, region=[2, 1], spacing=[0.5, 0.5])
    assert Radio(array=array, hardware=Ports(ports=[5, 3])).true_channel(1, 4).table.shape == (
        4,
        15,
    )
