"""Taps, panels, surfaces and ray tracers' matrices, laid out as other programs save them."""

import itertools

import numpy as np
import pandas as pd
import pytest

import fluidair
from channel_sim.channels import channels_at
from channel_sim.streams import complex_normal
from fluidair.commands.plan import plan_command
from ota_strategy import load_plan, load_problem
from tests.channel_sim.files.matlab import save_hdf5, save_npz, save_v7, save_v73, structs
from tests.channel_sim.files.test_wideband import STREET, STREET_BAND, assert_near, sionna
from tests.support import small

RNG = np.random.default_rng(0)
# Four subcarriers in the default 20 MHz.
OFFSETS, CARRIER = 5e6 * np.arange(-2, 2), 3.5e9
REST = {"samples": 10, "noise_power": 1e-12, "max_power": 1e-3}
WRITERS = (save_v7, save_v73, save_npz, save_hdf5)
any_format = pytest.mark.parametrize("save", WRITERS)


def gains(*shape):
    return 1e-4 * complex_normal(RNG, *shape)


def response(taps, delays, carrier=0.0):
    """The sum over the last axis of the paths, on each subcarrier, one path at a time."""
    taps, delays = np.broadcast_arrays(taps, delays)
    band = np.zeros((len(OFFSETS), *taps.shape[:-1]), complex)
    for (k, offset), path in itertools.product(enumerate(OFFSETS), range(taps.shape[-1])):
        band[k] += taps[..., path] * np.exp(-2j * np.pi * (carrier + offset) * delays[..., path])
    return band


@pytest.fixture
def settings(tmp_path):
    """The settings of a run with 3 users and 4 antennas on these arrays."""

    def settings(save, arrays, **keys):
        save(tmp_path / "h.mat", arrays)
        usual = {"channel.file": tmp_path / "h.mat", "users": 3, "array.antennas": 4, "rounds": 2}
        own = ("users", "seed", "rounds")
        keys = {
            k.replace("__", ".") if "__" in k or k in own else f"channel.{k}": v
            for k, v in keys.items()
        }
        return usual | keys

    return settings


def band_of(settings, round_number=1, **controls):
    channels = small(settings).radio().true_subcarriers(round_number)
    return np.array([channels_at(each, None, controls) for each in channels])


@pytest.mark.parametrize("save", [save_v7, save_v73])
@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize("paths", [(4, 4, 4), (5, 1, 3)])
def test_quadrigas_links(settings, save, per_antenna, paths):
    # Receiving antennas, one sending antenna, paths and snapshots.
    coeffs = [gains(4, 1, count, 2) for count in paths]
    delays = [RNG.uniform(0, 1e-6, each.shape[2 * (not per_antenna) :]) for each in coeffs]
    links = [
        {"coeff": coeff, "delay": delay, "individual_delays": float(per_antenna), "fc": CARRIER}
        for coeff, delay in zip(coeffs, delays, strict=True)
    ]
    given = settings(save, {"c": structs(links)}, axes="antennas,paths,rounds,users", subcarriers=4)
    for index in range(2):
        right = [
            response(a[..., index], t[..., index]) for a, t in zip(coeffs, delays, strict=True)
        ]
        np.testing.assert_allclose(band_of(given, index + 1), np.stack(right, axis=1)[..., 0])


def test_links_that_differ_in_more_than_their_paths_are_refused(settings):
    links = structs([{"coeff": gains(4, 1, 5, snapshots)} for snapshots in (2, 3, 3)])
    with pytest.raises(ValueError, match=r"c\.coeff is NaN"):
        band_of(settings(save_v7, {"c": links}, axes="antennas,paths,rounds,users"))


@any_format
@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize("carrier", [None, CARRIER])
def test_sionnas_impulse_responses(settings, save, per_antenna, carrier):
    # The batch, receivers, their antennas, senders, their antennas, paths and time steps.
    a = gains(4, 1, 4, 4, 1, 4, 2)
    tau = RNG.uniform(0, 1e-6, a.shape[:-1] if per_antenna else (4, 1, 4, 4))
    spread = tau if per_antenna else tau[:, :, None, :, None]
    a[:, :, :, 1, :, 3], spread[:, :, :, 1, :, 3] = 0, -1
    keys = {"axes": "draws,antennas,users,paths,rounds", "subcarriers": 4, "carrier_hz": carrier}
    given = settings(save, {"a": a, "tau": tau}, seed=2, **keys)
    right = response(a[2, 0, :, :, 0, :, 1], spread[2, 0, :, :, 0], carrier or 0)
    np.testing.assert_allclose(band_of(given, 2), right.transpose(0, 2, 1), atol=1e-13)


def test_one_path_whose_phases_lie_only_in_its_delays(settings):
    tau = 1e-7 + np.arange(4)[:, None] * RNG.uniform(-1, 1, 3) / (2 * CARRIER)
    arrays = {"a": np.full((1, 4, 3, 1, 1), 1e-4 + 0j), "tau": tau.reshape(1, 4, 3, 1, 1)}
    given = settings(save_npz, arrays, axes="antennas,users", subcarriers=4, carrier_hz=CARRIER)
    np.testing.assert_allclose(band_of(given), response(1e-4, tau.T[..., None], CARRIER))
    arrays["a"] = arrays["a"] * np.exp(-2j * np.pi * CARRIER * arrays["tau"])
    with pytest.raises(ValueError, match="already include"):
        band_of(settings(save_npz, arrays, axes="antennas,users", carrier_hz=CARRIER))


def test_delays_that_fit_two_axes_are_refused_until_their_shape_tells(settings):
    taps, tau = gains(4, 4, 3, 5), RNG.uniform(0, 1e-6, (4, 3, 5))
    keys = {"axes": "rounds,antennas,users,paths", "subcarriers": 4}
    with pytest.raises(ValueError, match="in its shape, 4 x 4 x 3 x 5"):
        band_of(settings(save_npz, {"a": taps, "tau": tau}, **keys))
    found = band_of(settings(save_npz, {"a": taps, "tau": tau[:, None]}, **keys), 2)
    np.testing.assert_allclose(found, response(taps[1], tau[1]).transpose(0, 2, 1))


@pytest.mark.parametrize("seed", range(24))
def test_taps_with_any_axes_in_any_order(settings, seed):
    rng = np.random.default_rng(seed)
    hardware = ("movable", "ports", "user_ports")[seed % 3]
    inner = {"movable": ["antennas"] * 2, "ports": ["ports"] * 2}.get(
        hardware, ["ports", "antennas"]
    )
    names = np.array(["draws", "rounds", "users", *inner, "paths"])
    taps = gains(7, 6, 3, 2, 4, 5)
    # Delays have their users' and paths' axes, and any others.
    kept = np.array([*(rng.random(2) < 0.5), True, *[rng.random() < 0.5] * 2, True])
    delays = rng.uniform(0, 1e-6, np.where(kept, taps.shape, 1))
    order = rng.permutation(6)
    order[np.isin(order, (3, 4))] = 3, 4
    arrays = {"x": taps.transpose(order), "y": 1e9 * delays.transpose(order).squeeze()}
    carrier = (None, CARRIER)[seed % 2]
    keys = {"variable": "gain=x,delay_ns=y", "axes": ",".join(names[order]), "carrier_hz": carrier}
    keys |= {"hardware__name": hardware, "array__antennas": 8 if hardware == "movable" else 4}
    given = settings(WRITERS[seed % 4], arrays, seed=5, subcarriers=4, gain_error=0.1, **keys)
    radio, right = small(given).radio(), response(taps, delays, carrier or 0)[:, 5, 1]
    found = np.array([each.gains for each in radio.true_subcarriers(2)])
    np.testing.assert_allclose(found.reshape(right.shape), right, atol=1e-13)
    # Under imperfect CSI, the server's estimate of that band is near it on every subcarrier.
    known = [each.gains for each in radio.problem(2, np.arange(3), np.ones(3), None).subcarriers]
    assert 0.02 < np.linalg.norm(known - found) / np.linalg.norm(found) < 0.3


def test_taps_fade_alike_on_all_subcarriers(settings):
    taps, tau = gains(3, 4, 5), RNG.uniform(0, 1e-6, (3, 5))
    keys = {"axes": "users,antennas,paths", "subcarriers": 4, "correlation": 0.5}
    factors = band_of(settings(save_npz, {"a": taps, "tau": tau}, **keys), 2) / response(
        taps, tau[:, None]
    )
    np.testing.assert_allclose(factors, [factors[2]] * 4)
    assert not np.allclose(factors, 1)


def test_taps_and_their_band_give_the_same_plans_in_every_command(settings, tmp_path):
    taps, tau = gains(2, 3, 4, 5), RNG.uniform(0, 1e-6, (2, 3, 5))
    band = response(taps, tau[:, :, None], CARRIER)
    results = []
    for arrays, keys in (
        ({"H": band}, {"axes": "subcarriers,draws,users,antennas"}),
        ({"a": taps, "tau": tau}, {"axes": "draws,users,antennas,paths", "carrier_hz": CARRIER}),
    ):
        given, out = settings(save_npz, arrays, subcarriers=4, **keys), tmp_path / min(arrays)
        options = {"plan_only": True, "jobs": 1, "progress": False, "report": False}
        given |= {"channel.noise_dbm": -90}
        draws = fluidair.compare("quickstart", given, ["fpa"], 2, out=out / "draws", **options)
        trials = fluidair.compare(
            "quickstart", given | {"rounds": 1}, ["fpa"], out=out / "trials", trials=2, **options
        )
        flags = {"samples": "10", "noise_dbm": -90, "power_dbm": 0, "subcarriers": 4}
        plan_command([given["channel.file"]], out, "fpa", **flags, **keys)
        results.append([each.summary["objective"][0] for each in (draws, trials)])
        results[-1].append(load_plan(out / "h-1.json").objective)
        problem = load_problem(given["channel.file"], draw=1, subcarriers=4, **keys, **REST)
        np.testing.assert_allclose([each.gains for each in problem.subcarriers], band[:, 1])
    np.testing.assert_allclose(*results, rtol=1e-6)


def test_a_grid_of_ports_keeps_its_places(settings):
    table, places = gains(3, 2, 3), np.dstack(np.meshgrid([0, 1], [0, 0.5, 1], indexing="ij"))
    keys = {"axes": "users,ports,ports", "hardware__name": "ports", "array__antennas": 2}
    laid_out = {"array__region": 1, "hardware__ports": [2, 3]}
    for arrays, more in (
        ({"H": table}, laid_out),
        ({"H": table, "port_positions": places, "spacing": 0.5}, {}),
        ({"H": table, "port_positions": places.reshape(6, 2), "spacing": 0.5}, {}),
    ):
        channel = small(settings(save_v7, arrays, **keys, **more)).radio().true_channel(1)
        x, y = (channel.choice.places * [1, 2]).astype(int).T
        np.testing.assert_array_equal(channel.table, table[:, x, y])
    with pytest.raises(ValueError, match=r"set hardware.ports to \[2, 3\]"):
        band_of(settings(save_v7, {"H": table}, **keys, **laid_out | {"hardware__ports": [3, 2]}))
    by_column = {"H": table, "port_positions": places.reshape(6, 2, order="F"), "spacing": 0.5}
    with pytest.raises(ValueError, match="Save it as 2 x 3 x 2"):
        band_of(settings(save_v7, by_column, **keys))


@pytest.mark.parametrize("seed", range(24))
def test_a_surface_with_any_axes(settings, seed):
    rng = np.random.default_rng(seed)
    # Its elements are a grid of 5 x 8. Each matrix has some of the subcarriers, draws and rounds.
    shapes = {"Hd": (3, 9), "Hr": (3, 5, 8), "G": (5, 8, 9)}
    stacked = rng.random(3) < 0.7
    has = {name: stacked & (rng.random(3) < 0.5) for name in shapes} | {
        ("Hr", "G")[seed % 5 > 1]: stacked
    }
    full = {name: gains(*shapes[name], *np.where(has[name], (4, 7, 2), 1)) for name in shapes}
    arrays = {name: each.squeeze() for name, each in full.items()}
    arrays["Hr"] = np.moveaxis(arrays["Hr"], 0, 2 * (seed % 3 == 0))
    if seed % 2:
        del arrays["Hd"]
        full["Hd"] = np.zeros((3, 9, 1, 1, 1))
    axes = "users,elements,elements,antennas," + ",".join(
        np.compress(stacked, ["subcarriers", "draws", "rounds"])
    )
    keys = {"hardware__name": "surface", "array__antennas": 9, "axes": axes, "seed": 6}
    phases = rng.uniform(0, 6, (5, 8))
    found = band_of(settings(WRITERS[seed // 2 % 4], arrays, **keys), 2, phases=phases.ravel())
    direct, to_surface, link = (each[..., -1, -1] for each in full.values())
    right = np.einsum("uab...,ab,abn...->un...", to_surface, np.exp(1j * phases), link) + direct
    np.testing.assert_allclose(found, np.moveaxis(right, -1, 0))


def test_a_run_follows_a_blocked_surface_from_round_to_round(settings, tmp_path):
    to_surface, links = gains(3, 6), 1e3 * gains(6, 4, 2)
    keys = {"hardware__name": "surface", "axes": "users,elements,antennas,rounds", "noise_dbm": -90}
    given = settings(save_v7, {"A": to_surface, "B": links}, **keys) | {"planner": "fpa"}
    done = fluidair.run("quickstart", given, tmp_path / "run", progress=False, report=False)
    first = load_problem(tmp_path / "run/problem.npz")
    for index in range(2):
        plan = done.plans[index + 1]
        heard = (to_surface @ links[..., index])[plan.selected] @ plan.beamformer.conj()
        # The paper's r, for users with equal shares of the samples.
        chosen, snr = (
            len(plan.selected),
            first.max_power * abs(heard).min() ** 2 / first.noise_power,
        )
        assert plan.objective == pytest.approx(4 * (1 - chosen / 3) ** 2 + 1 / (chosen**2 * snr))


@pytest.fixture
def deepmimo():
    """The traced street as DeepMIMO keeps it: receivers x paths, padded with NaN."""
    table = pd.read_csv(STREET / "street.csv")
    columns = {"power": table["power_db"], "delay": 1e-9 * table["delay_ns"]}
    angles = {"phase": "phase_rad", "aod_az": "phi_r_rad", "aod_el": "theta_r_rad"}
    columns |= {name: np.degrees(table[column]) for name, column in angles.items()}
    arrays = {name: np.full((8, 10), np.nan) for name in columns}
    for name, column in columns.items():
        arrays[name][table["user"], table.groupby("user").cumcount()] = column
    return arrays | {"rx_pos": np.ones((8, 3)), "inter": 0 * arrays["power"]}


@any_format
def test_deepmimos_matrices_give_sionnas_response(settings, deepmimo, save):
    right, places = sionna()
    both_ends = deepmimo | {"aoa_az": -deepmimo["aod_az"], "aoa_el": 180 - deepmimo["aod_el"]}
    bare = deepmimo | {"phase": (deepmimo["phase"] + 360 * CARRIER * deepmimo["delay"]) % 360}
    renamed = dict(zip("ptfaz", deepmimo.values(), strict=False))
    for arrays, keys in (
        (deepmimo, {}),
        (both_ends, {"variable": "azimuth=aod_az,zenith=aod_el"}),
        (bare, {"carrier_hz": CARRIER}),
        (renamed, {"variable": "power_db=p,delay=t,phase=f,azimuth=a,zenith=z"}),
        (renamed, {"variable": "gain=p,delay=t,phase_deg=f,azimuth_deg=a,zenith_deg=z"}),
    ):
        channels = small(settings(save, arrays, **keys) | STREET_BAND).radio().true_subcarriers(1)
        assert_near([each.at(places) for each in channels], right)


def test_as_many_paths_as_users_are_not_taken_for_the_users(settings, deepmimo):
    arrays = {name: np.tile(each, (3, 1)) for name, each in deepmimo.items()}
    with pytest.raises(ValueError, match="as users,paths or paths,users"):
        band_of(settings(save_npz, arrays, users=10))


def test_zeros_are_no_padding_for_decibels(settings, deepmimo):
    with pytest.raises(ValueError, match=r"power is 0 dB.* pad with NaN"):
        band_of(settings(save_npz, {k: np.nan_to_num(v) for k, v in deepmimo.items()}, users=8))


def test_power_and_phase_may_be_a_fixed_arrays(settings):
    h = gains(3, 4)
    arrays = {"level": 20 * np.log10(abs(h)), "turn": np.angle(h)}
    given = settings(save_v7, arrays, variable="power=level,phase_rad=turn")
    np.testing.assert_allclose(band_of(given), [h])
