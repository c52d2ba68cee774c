"""Jammers and NOMA data users, against formulas, brute force and simulated transmissions."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import minimize

from channel_sim.channels import MatrixChannel, PathChannel
from channel_sim.geometry import Region
from channel_sim.interference import DataUsers, Interference
from channel_sim.interference.data_users import SumRate
from channel_sim.propagation import GivenChannels, path_gain
from channel_sim.schemes import ChannelInversion, Private, Reception, transmit_band
from channel_sim.schemes.whole_error import true_metrics
from channel_sim.streams import complex_normal
from configs.loader import load_experiment
from ota_strategy import (
    ArraySettings,
    ChannelSettings,
    Interferers,
    Problem,
    Radio,
    certify,
    load_problem,
    make_planner,
    make_scheme,
    save_problem,
    solve,
)
from ota_strategy.planners.whitened import Whitened
from ota_strategy.scheduler import Scheduler
from tests.hardware_kinds import KINDS, MOVABLE_SURFACE, PLANE, settings_for

USERS, SAMPLES = np.arange(6), 100.0 + 20 * np.arange(6)
JAMMERS = Interference(count=2, power_dbm=30)
MOVABLE = {"channel.model": "multipath", "channel.noise_dbm": -70} | PLANE
HARDWARE = {kind: settings_for(kind) for kind in KINDS} | {"movable": MOVABLE}
HARDWARE["user_arrays"] = MOVABLE | {"hardware.name": "user_arrays"}
HARDWARE["movable surface"] = HARDWARE["surface"] | MOVABLE_SURFACE
BAND = {"channel.subcarriers": 3, "channel.delay_spread_ns": 100}
CSI = {"channel.gain_error": 0.1}


def radio_for(interference, changes=None, hardware="movable"):
    settings = HARDWARE[hardware] | {"users": 6, "array.antennas": 3} | (changes or {})
    config = load_experiment("paper-mnist", settings)
    parts = {"hardware": config.hardware.build(), "interference": interference}
    return Radio(config.channel, config.array, 0, users=6, **parts)


def problem_of(radio, round_number=1):
    return radio.problem(round_number, USERS, SAMPLES, None)


def links_of(radio, planner="mrt", scheme=None):
    scheduler = Scheduler(radio, make_planner(planner) if type(planner) is str else planner, 0)
    scheduler.scheme = scheme or scheduler.scheme
    schedule = scheduler.schedule(1, USERS, SAMPLES, None)
    chosen = schedule.selected
    links = scheduler.uplinks(1, schedule, chosen, SAMPLES[chosen], SAMPLES, None)
    return schedule.plan, links, scheduler.scheme


def sent(scheme, links, sizes=1.0, entries=30_000):
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((len(links[0].samples), entries)) * np.reshape(sizes, (-1, 1))
    reception = transmit_band(scheme, list(signals), links, rng)
    return reception, np.mean((reception.aggregate - links[0].shares @ signals) ** 2)


def fixed_array(seed, count, power):
    """A problem with interferers, and the one with the channels R^(-1/2) h and a noise of 1."""
    rng = np.random.default_rng(seed)
    users, others = complex_normal(rng, 6, 3), complex_normal(rng, count, 3)
    powers = power * rng.uniform(0.5, 2, count)
    jammed = Problem(SAMPLES, MatrixChannel(users), 3, 0.3, 2.0)
    jammed = replace(jammed, interferers=Interferers(MatrixChannel(others), powers))
    root = sqrtm(0.3 * np.eye(3) + (others.T * powers) @ others.conj())
    return (
        jammed,
        Problem(SAMPLES, MatrixChannel(np.linalg.solve(root, users.T).T), 3, 1, 2.0),
        root,
    )


@pytest.mark.parametrize(("count", "power"), [(1, 0.2), (2, 1e6), (5, 10.0)])
@pytest.mark.parametrize("name", ["pdd", "fpa", "select_all", "mrt", "eigen", "gsds", "gibbs"])
def test_on_a_fixed_array_r_is_that_of_the_whitened_problem(name, count, power):
    jammed, white, root = fixed_array(count, count, power)
    plan = solve(jammed, name)
    same = white.plan(root @ plan.beamformer, selected=plan.selected)
    assert plan.objective == pytest.approx(same.objective, rel=1e-7)
    assert plan.objective == pytest.approx(solve(white, name).objective, rel=0.01)


def test_a_proof_under_interference_is_one_for_the_whitened_problem():
    jammed, white, _ = fixed_array(0, 2, 30.0)
    plan = certify(jammed, solve(jammed))
    assert plan.lower_bound == pytest.approx(certify(white, solve(white)).lower_bound, rel=0.01)
    assert plan.lower_bound > 1.2 * jammed.lower_bound


@pytest.mark.parametrize(("count", "power"), [(1, 1e5), (3, 5.0)])
def test_two_antennas_on_a_line_find_the_best_distance_against_jammers(count, power):
    rng = np.random.default_rng(count)
    paths = [
        PathChannel(complex_normal(rng, rows, 1), rng.uniform(-1, 1, (rows, 1, 2)))
        for rows in (4, count)
    ]
    others = Interferers(paths[1], np.full(count, power))
    region = Region((6.0, 0.0), (0.5, 0.0), "euclidean")
    problem = Problem(np.ones(4), paths[0], 2, 0.05, 1.0, region, interferers=others)
    beams, best = complex_normal(rng, 4000, 2), np.inf
    for distance in np.linspace(0.5, 6, 250):
        users, jammers = (each.at(np.array([[0, 0], [distance, 0]])) for each in paths)
        root = sqrtm(0.05 * np.eye(2) + power * jammers.T @ jammers.conj())
        gains = np.abs(beams.conj() @ np.linalg.solve(root, users.T)) ** 2
        best = min(best, (np.vecdot(beams, beams).real / gains.min(axis=1)).min() / 16)
    assert solve(problem, "select_all").objective == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize("power", [5, 1e5])
def test_one_antenna_moves_into_the_fade_of_a_jammer(power):
    rng = np.random.default_rng(0)
    users, jammer = (
        PathChannel(complex_normal(rng, rows, 4) / 2, rng.uniform(-1, 1, (rows, 4, 2)))
        for rows in (3, 1)
    )

    def objective(places):
        places = np.clip(places, 0, 2).reshape(-1, 2)
        noise = 0.05 + power * np.abs(jammer.at(places)[0]) ** 2
        return noise / (np.abs(users.at(places)) ** 2).min(axis=0) / 9

    grid = np.stack(np.meshgrid(*[np.linspace(0, 2, 200)] * 2), axis=-1).reshape(-1, 2)
    starts = grid[np.argsort(objective(grid))[:10]]
    best = min(minimize(lambda x: objective(x)[0], x, method="Nelder-Mead").fun for x in starts)
    problem = Problem(np.ones(3), users, 1, 0.05, 1.0, Region((2.0, 2.0)))
    plan = solve(replace(problem, interferers=Interferers(jammer, [power])), "select_all")
    assert plan.objective <= 1.02 * best


@pytest.mark.parametrize("hardware", HARDWARE)
def test_the_hardware_is_set_against_the_jammers_and_r_is_the_simulated_error(hardware):
    radio, planner = radio_for(JAMMERS, hardware=hardware), make_planner("pdd", effort=2)
    plan, links, scheme = links_of(radio, planner)
    problem = problem_of(radio)
    unaware = solve(replace(problem, interferers=None), planner)
    nulling = Whitened(problem, unaware.positions, unaware.controls)
    assert plan.objective <= 1.001 * solve(nulling.problem).objective
    assert plan.objective <= 1.001 * solve(problem, make_planner("fpa", effort=2)).objective
    noise = (plan.objective - 4 * (1 - problem.shares[plan.selected].sum()) ** 2) / 2
    assert true_metrics(scheme, links)["error_true"] == pytest.approx(noise, rel=1e-6)
    assert sent(scheme, links)[1] == pytest.approx(noise, rel=0.04)


@pytest.mark.parametrize("name", ["blind", "fsk", "groups", "sign"])
def test_schemes_with_a_receiver_of_their_own_meet_the_jammers_too(name):
    errors = []
    for others in (None, Interference(count=4, power_dbm=60)):
        radio = radio_for(others, {"channel.power_dbm": 50})
        _, links, scheme = links_of(radio, "eigen", make_scheme(name))
        reception = sent(scheme, links)[0]
        errors.append(reception.mse_measured)
    assert errors[1] == pytest.approx(reception.mse_predicted, rel=0.12)
    assert errors[1] > 1.5 * errors[0]


@pytest.mark.parametrize("changes", [{}, BAND, CSI, CSI | BAND | {"channel.distortion": 0.1}])
@pytest.mark.parametrize("name", ["inversion", "mmse", "coherent"])
def test_the_measured_error_is_the_predicted_one(name, changes):
    radio = radio_for(Interference(count=8, power_dbm=35), changes)
    planner = make_planner("joint", starts=2, sweeps=1)
    plan, links, scheme = links_of(radio, planner, make_scheme(name))
    reception, error = sent(scheme, links)
    assert error == pytest.approx(true_metrics(scheme, links)["error_true"], rel=0.04)
    assert all(each.true_noise_power > 1.02 * each.receiver_noise for each in links)
    if "channel.gain_error" not in changes:
        assert reception.mse_measured == pytest.approx(reception.mse_predicted, rel=0.04)
    if name == "mmse" and "channel.gain_error" not in changes:
        assert plan.error == pytest.approx(error, rel=0.04)


def test_a_robust_plan_allows_for_a_null_that_misses():
    radio = radio_for(Interference(power_dbm=60), CSI)
    problem = problem_of(radio)
    plans = [solve(problem, make_planner("pdd", robust=each, effort=2)) for each in (True, False)]
    on_the_mean = problem.verified(replace(plans[1], robust=True))
    assert plans[0].objective < 0.9 * on_the_mean.objective
    # The expected interference, by random draws of the gains.
    rng, others, beam = np.random.default_rng(0), problem.interferers, plans[0].beamformer
    gains = others.channel.gains * (1 + 0.1 * complex_normal(rng, 20_000, 1, 5))
    drawn = PathChannel(gains, others.channel.directions).at(plans[0].positions)
    wanted = 1 + np.mean(np.abs(drawn @ beam.conj()) ** 2) * others.powers / problem.noise_power
    rise = problem.noise_rise(beam[None], plans[0].positions, robust=True)
    assert rise == pytest.approx(wanted, rel=0.15)


@pytest.mark.parametrize("hardware", HARDWARE)
def test_interferers_leave_the_users_as_they_were_and_survive_a_file(hardware, tmp_path):
    changes = {"channel.correlation": 0.5, "channel.shadowing_db": 4} | CSI | BAND
    alone, jammed = (problem_of(radio_for(i, changes, hardware), 3) for i in (None, JAMMERS))
    layout = alone.fixed_layout()
    np.testing.assert_allclose(jammed.rows().at(layout), alone.rows().at(layout), rtol=1e-12)
    assert jammed.fingerprint != alone.fingerprint
    plan = jammed.plan(np.arange(3) + 1j, layout, robust=True)
    for name in ("problem.npz", "problem.mat"):
        save_problem(jammed, tmp_path / name)
        again = load_problem(tmp_path / name).verified(plan)
        assert again.objective == pytest.approx(plan.objective, rel=1e-9)
    assert plan.objective > alone.verified(plan).objective


def test_a_file_of_a_fixed_array_has_the_fields_of_the_manual(tmp_path):
    jammed, path = fixed_array(0, 2, 3.0)[0], tmp_path / "problem.npz"
    fields = {"samples": SAMPLES, "noise_power": 0.3, "max_power": 2}
    fields |= {"channels": jammed.channel.gains, "interferer_powers": jammed.interferers.powers}
    np.savez(path, **fields, interferer_channels=jammed.interferers.channel.gains)
    assert solve(load_problem(path), "mrt").objective == solve(jammed, "mrt").objective
    for wrong in ({}, {"interferer_channels": np.ones((2, 4), complex)}):
        np.savez(path, **fields, **wrong)
        with pytest.raises(ValueError, match="fields that begin with interferer_"):
            load_problem(path)


def test_interferers_stand_at_their_own_distance():
    far = Interference(count=600, distance_m=300)
    channels = problem_of(radio_for(far, {"channel.model": "rayleigh"})).interferers.channel.gains
    assert np.mean(np.abs(channels) ** 2) == pytest.approx(
        path_gain(np.array(300)), rel=0.08, abs=0
    )


def test_symbols_of_ones_own_are_what_the_server_receives():
    @dataclass(frozen=True)
    class Pulsed(Interference):
        def symbols(self, rng, uses):
            return 10 * (rng.random((self.count, uses)) < 0.01)

    _, links, scheme = links_of(radio_for(Pulsed(count=4, power_dbm=90)))
    reception, error = sent(scheme, links, entries=400_000)
    assert error == pytest.approx(reception.mse_predicted, rel=0.1)
    assert np.median(np.abs(reception.aggregate)) < 0.2 * np.sqrt(error)


def test_private_takes_no_credit_for_interference():
    _, links, scheme = links_of(radio_for(Interference(count=4, power_dbm=50)), scheme=Private())
    quiet = [replace(links[0], noise_power=links[0].receiver_noise, interferers=None, state={})]
    assert links[0].noise_power > 2 * quiet[0].noise_power
    first, second = (
        sent(scheme, each, entries=100)[0].metrics["epsilon"] for each in (links, quiet)
    )
    assert first == second


def test_a_digital_turn_has_the_rate_of_the_best_beam():
    _, (link,), scheme = links_of(radio_for(JAMMERS), "eigen", make_scheme("digital"))
    others = link.interferers.true
    inverse = np.linalg.inv(link.receiver_noise * np.eye(3) + others.T @ others.conj())
    sinrs = link.max_power * np.vecdot(link.channels, link.channels @ inverse.T).real
    wanted = np.ceil(100 * 8 / np.log2(1 + sinrs))
    np.testing.assert_allclose(sent(scheme, [link], entries=100)[0].durations, wanted, rtol=1e-6)


def test_the_data_rate_with_one_antenna():
    """Received powers of 9 and 3, learning users of 2 in all, and a noise of 1."""
    given = GivenChannels(MatrixChannel(np.sqrt([[1], [1], [9], [3]]).astype(complex)))
    settings = ChannelSettings(power_dbm=30, noise_dbm=30), ArraySettings(antennas=1)
    radio = Radio(*settings, source=given, users=2, interference=DataUsers(count=2))
    plan = solve(radio.problem(1, USERS[:2], np.ones(2), None), "eigen")
    links, scheme = radio.uplinks(1, USERS[:2], np.ones(2), plan), make_scheme("inversion")
    assert true_metrics(scheme, links)["data_rate"] == pytest.approx(2.3219, abs=1e-4)
    assert true_metrics(scheme, links)["error_true"] == pytest.approx(1 / 8)


@pytest.mark.parametrize(("data", "learners"), [(1, 2), (2, 7), (6, 4)])
def test_the_sum_rate_is_the_log_determinant(data, learners):
    rng = np.random.default_rng(data)
    own, others = complex_normal(rng, data, 4), complex_normal(rng, learners, 4)
    covariance = 0.2 * np.eye(4) + 0.3 * others.T @ others.conj()
    wanted = np.linalg.slogdet(np.eye(4) + np.linalg.solve(covariance, own.T @ own.conj()))[1]
    assert SumRate(own, others, 0.2)(0.3) == pytest.approx(wanted / np.log(2))


@pytest.mark.parametrize("name", ["inversion", "mmse", "truncated", "sparse", "private", "sign"])
def test_learning_users_lower_their_power_until_the_rate_is_met(name):
    def sending(min_rate):
        others = DataUsers(count=2, power_dbm=40, residual=0.01, min_rate=min_rate)
        radio = radio_for(others, {"channel.power_dbm": 40})
        _, links, scheme = links_of(radio, "eigen", make_scheme(name))
        return sent(scheme, links, 1 + USERS)[0]

    free = sending(None)
    rate = free.metrics["data_rate"]
    np.testing.assert_array_equal(sending(rate - 0.01).aggregate, free.aggregate)
    lowered = sending(rate + 0.5)
    assert rate + 0.5 <= lowered.metrics["data_rate"] < rate + 0.5001
    assert lowered.energies.sum() < free.energies.sum()
    assert lowered.mse_measured == pytest.approx(lowered.mse_predicted, rel=0.05, abs=1e-3)
    assert not sending(1000).energies.any()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Interference(count=0), "count must be"),
        (lambda: Interference(distance_m=(50, 10)), "far end of distance_m"),
        (lambda: DataUsers(residual=2), "residual must be"),
        (lambda: Radio(interference="jammer"), r"Radio\(users="),
        (lambda: radio_for("jammer", {"channel.noise_dbm": None}), "channel.noise_dbm"),
        (lambda: radio_for("jammer", {"channel.power_dbm": [*range(6)]}), "interference.power_dbm"),
        (lambda: radio_for("jammer").problem(1, np.arange(7), np.ones(7), None), "made for 6"),
        (lambda: problem_of(radio_for(Interference(distance_m=5), {}, "surface")), "distance_m"),
        (lambda: links_of(radio_for("data_users"), scheme=make_scheme("digital")), "power control"),
        (lambda: links_of(radio_for("jammer"), make_planner("pdd", search=False)), "interference"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_scheme_that_goes_round_its_power_control_cannot_serve_data_users():
    class Own(ChannelInversion):
        def transmit(self, signals, uplink, rng):
            return Reception.silent(signals)

    with pytest.raises(ValueError, match="Own has none"):
        links_of(radio_for("data_users"), scheme=Own())


def test_a_channel_file_gives_the_interferers_the_rows_after_the_users(tmp_path):
    channels = complex_normal(np.random.default_rng(0), 8, 3)
    np.savez(path := tmp_path / "channels.npz", channels=channels)
    problem = problem_of(radio_for(JAMMERS, {"channel.file": path}))
    np.testing.assert_array_equal(problem.interferers.channel.at(None), channels[6:])
    with pytest.raises(ValueError, match="needs 9 users, since the interferers"):
        radio_for(Interference(count=3), {"channel.file": path})
