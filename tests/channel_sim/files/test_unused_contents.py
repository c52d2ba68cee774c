"""Delays, columns and decibels in a file are used, or the file is refused."""

import numpy as np
import pytest

from channel_sim.channels import channels_at
from channel_sim.files import Request, read_channel_file
from channel_sim.streams import complex_normal
from fluidair.commands.plan import plan_command
from fluidair.errors import BadInput
from ota_strategy import load_problem
from tests.channel_sim.files.matlab import cell, save_hdf5, save_v7, save_v73
from tests.support import small

RNG = np.random.default_rng(0)
# Users, antennas and paths.
TAPS, TAU = 1e-4 * complex_normal(RNG, 3, 4, 5), RNG.uniform(0, 1e-6, (3, 5))
H, RAYS, COSINES = TAPS.sum(axis=2), TAPS[:, 0], RNG.uniform(-0.7, 0.7, (3, 5, 2))
SURFACE = {"Hd": H, "Hr": RAYS, "G": complex_normal(RNG, 5, 4)}
SUMMED, WIDE = {"channel.axes": "users,antennas,paths"}, {"channel.subcarriers": 4}
REST = {"samples": 10, "noise_power": 1.0, "max_power": 1.0}


@pytest.fixture
def read(tmp_path):
    """The channel on each subcarrier of a run on these arrays."""

    def read(arrays, changes=None, save=save_v7):
        save(tmp_path / "h.mat", arrays)
        settings = {"channel.file": tmp_path / "h.mat", "users": 3, "array.antennas": 4}
        return small(settings | (changes or {})).radio().true_subcarriers(1)

    return read


@pytest.mark.parametrize(
    "name", ["delay", "taus", "ToA", "PathDelays", "tap_delays_ns", "timeOfArrival", "path_length"]
)
def test_taps_with_delays_give_a_narrow_band_and_a_wide_one(read, name):
    np.testing.assert_allclose(read({"a": TAPS, name: TAU}, SUMMED)[0].gains, H)
    lowest = read({"a": TAPS, name: TAU * (1e9 if "_ns" in name else 1)}, SUMMED | WIDE)[0]
    np.testing.assert_allclose(lowest.gains, (TAPS * np.exp(2e7j * np.pi * TAU[:, None])).sum(2))


@pytest.mark.parametrize(
    ("arrays", "changes", "save"),
    [
        ({"a": TAPS, "tau": TAU[0, :3]}, SUMMED, save_hdf5),
        ({"c": {"a": TAPS}, "profile": {"delay": TAU[:, :2]}}, SUMMED, save_v73),
        ({"H": H, "tau": cell([TAU[0], TAU[1, :2], TAU[2, :1]])}, {}, save_v7),
        ({"H": H, "tau": TAU}, {"hardware.name": "ports", "array.antennas": 2}, save_v7),
        ({"H": TAPS, "tau": TAU}, {"hardware.name": "user_ports"}, save_v7),
        (SURFACE | {"tau": TAU}, {"hardware.name": "surface"}, save_v7),
    ],
)
def test_delays_are_found_anywhere_and_for_any_hardware(read, arrays, changes, save):
    assert len(read(arrays, changes, save)) == 1
    with pytest.raises(ValueError, match="would shape a wide band"):
        read(arrays, changes | WIDE, save)


@pytest.mark.parametrize("beside", [{"tau": 5}, {"delay_spread": TAU}, {"toa": TAU[:, 0]}])
def test_what_does_not_shape_the_band_is_no_obstacle(read, beside):
    np.testing.assert_array_equal([each.gains for each in read({"H": H} | beside, WIDE)], [H] * 4)


def test_the_band_that_the_refusal_asks_for_is_read_beside_its_delays(read):
    band = np.einsum(
        "unl,kul->kun", TAPS, np.exp(-2j * np.pi * 5e6 * np.outer([-1, 0], TAU)).reshape(2, 3, 5)
    )
    changes = {"channel.axes": "subcarriers,users,antennas", "channel.subcarriers": 2}
    found = read({"H": band, "tau": TAU}, changes)
    np.testing.assert_array_equal([each.gains for each in found], band)


@pytest.mark.parametrize(
    ("arrays", "changes"),
    [
        ({"path_gains": RAYS, "directions": COSINES, "delays": TAU}, {}),
        ({"site": {"path_gains": RAYS, "directions": COSINES, "PathDelays_ns": 1e9 * TAU}}, {}),
        (
            {"path_gains": RAYS, "directions": COSINES, "departures": COSINES, "user_region": 1}
            | {"tau": TAU},
            {"hardware.name": "both_ends"},
        ),
        ({"a": RAYS, "azimuth_rad": 0 * TAU, "zenith_rad": 1 + TAU, "info": {"tof": TAU}}, {}),
    ],
)
def test_the_delays_of_paths_turn_the_subcarriers(read, arrays, changes):
    right = RAYS * np.exp(-2j * np.pi * 5e6 * np.arange(-2, 2)[:, None, None] * TAU)
    np.testing.assert_allclose([each.gains for each in read(arrays, changes | WIDE)], right)


def steered(places):
    """Real paths, with the phases that an array adds at these places."""
    return RAYS.real[:, None] * np.exp(2j * np.pi * places[:, None] * COSINES[:, None, :, 0])


@pytest.mark.parametrize(
    ("arrays", "changes"),
    [
        ({"a": np.repeat(H[:, :1], 4, axis=1)}, {"channel.axes": "users,antennas"}),
        ({"a": np.repeat(TAPS[:, :1], 4, axis=1)}, SUMMED),
        ({"a": steered(np.arange(4) / 2)}, SUMMED),
        ({"a": steered(np.arange(4) / 2 - 0.75)}, SUMMED),
        ({"a": RAYS.real + 0j}, {"hardware.name": "ports"}),
        ({"path_gains": RAYS.real, "directions": COSINES}, {}),
        ({"a": RAYS.real + 0j, "azimuth_rad": TAU, "zenith_rad": 1 + TAU}, {}),
    ],
)
def test_phases_that_lack_the_files_delays_are_refused(read, arrays, changes):
    assert len(read(arrays, changes)) == 1
    with pytest.raises(ValueError, match=r"left out the carrier's delay.*carrier_hz.* tau is"):
        read(arrays | {"tau": TAU}, changes)


def test_delays_that_count_from_a_real_first_path_are_not_missed_or_applied_twice(read, tmp_path):
    delays = TAU - TAU[:, :1]
    rays = abs(RAYS) * np.exp(-2j * np.pi * 3.5e9 * delays)
    arrays = {"path_gains": np.tile(rays, (3, 1)), "directions": np.zeros((9, 5, 2))}
    np.testing.assert_array_equal(
        read(arrays | {"tau": np.tile(delays, (3, 1))})[0].gains[:3], rays
    )
    columns = [20 * np.log10(abs(rays)), np.angle(rays), delays]
    rows = np.column_stack([np.arange(45) // 5, *(np.tile(each.ravel(), 3) for each in columns)])
    header = "user,power_db,phase_rad,delay,azimuth_deg,zenith_deg"
    np.savetxt(
        path := tmp_path / "paths.csv", np.pad(rows, ((0, 0), (0, 2))), delimiter=",", header=header
    )
    np.testing.assert_allclose(read_channel_file(path).gains[0, 0, :3], rays)
    with pytest.raises(ValueError, match="already include"):
        read_channel_file(path, Request(carrier_hz=3.5e9))


def test_paths_as_many_as_the_antennas_are_not_taken_for_them(read):
    with pytest.raises(ValueError, match=r"may be paths.* channel.axes as users,antennas"):
        read({"a": H, "tau": TAU[:, :4]})
    named = read({"a": H, "tau": TAU[:, :4]}, {"channel.axes": "users,antennas"})
    np.testing.assert_array_equal(named[0].gains, H)


@pytest.mark.parametrize(
    "level",
    [
        lambda h: 20 * np.log10(abs(h)),
        lambda h: 20 * np.log10(1e4 * abs(h)),
        abs,
        lambda h: abs(h) ** 2,
    ],
    ids=["dB", "relative dB", "magnitude", "power"],
)
@pytest.mark.parametrize(
    ("gains", "beside", "variable", "changes"),
    [
        (H, {}, "{}", {}),
        (H, {}, "channels={}", {}),
        (RAYS, {}, "{}", {"hardware.name": "ports"}),
        (RAYS, {}, "{}", {"hardware.name": "user_ports", "array.antennas": 1}),
        (RAYS, {"x": TAU}, "gain={},theta_rad=x", {}),
        (
            RAYS,
            {"Hd": np.zeros((3, 4)), "G": SURFACE["G"]},
            "channels=Hd,surface_channels={},surface_link=G",
            {"hardware.name": "surface"},
        ),
    ],
)
def test_a_real_array_is_read_only_as_declared(read, level, gains, beside, variable, changes):
    arrays = {"g": level(gains)} | beside
    with pytest.raises(ValueError, match=r"g is real and .* 10\^\(dB / 20\).*complex\(g\)'"):
        read(arrays, changes | {"channel.variable": variable.format("g")})
    found = read(arrays, changes | {"channel.variable": variable.format("complex(g)")})[0]
    np.testing.assert_array_equal(found.gains.reshape(3, -1)[:, -gains.shape[1] :], level(gains))


def test_plain_real_amplitudes_need_no_declaration_and_decibels_are_none(read):
    for arrays, changes in (({"g": H.real}, {"channel.variable": "g"}), ({"channels": abs(H)}, {})):
        found = channels_at(read(arrays, changes)[0], None)
        np.testing.assert_array_equal(found, *arrays.values())
    decibels = 20 * np.log10(abs(RAYS))
    with pytest.raises(ValueError, match=r"path_gains is real .* decibels"):
        read({"path_gains": decibels, "directions": COSINES})
    with pytest.raises(ValueError, match=r"port_channels is real .* decibels"):
        read({"port_channels": -decibels}, {"hardware.name": "ports"})


def test_an_option_that_the_file_would_override_is_refused(tmp_path):
    array = {"antennas": 2, "region": 4, "spacing": 0.5, "spacing_rule": "per_axis"}
    np.savez(path := tmp_path / "p.npz", path_gains=RAYS, directions=COSINES, **array, **REST)
    with pytest.raises(ValueError, match="for 2 antennas: leave out antennas"):
        load_problem(path, antennas=3)
    np.savez(path, port_channels=RAYS, **REST)
    with pytest.raises(BadInput, match="missing field port_positions"):
        plan_command([path], tmp_path, "fpa", antennas=2, spacing="0.5")


@pytest.fixture
def table(tmp_path):
    """The channel of two users' two paths each, with further columns."""

    def table(titles, cells, request=None, angles="azimuth,zenith"):
        rows = ("0,-80,30,20,100", "0,-85,170,10,95", "1,-90,-45,-60,80", "1,-93,5,40,70")
        lines = [f"{row},{extra}" for row, extra in zip(rows, cells.split(), strict=True)]
        text = "\n".join([f"user,power,phase,{angles},{titles}", *lines])
        (tmp_path / "paths.csv").write_text(text)
        return read_channel_file(tmp_path / "paths.csv", request)

    return table


@pytest.mark.parametrize(
    ("title", "harmless", "telling"),
    [
        ("round", "1 1 1 1", "1 2 1 2"),
        ("Time (s)", "0.1 0.1 0.2 0.2", "0.1 0.2 0.1 0.2"),
        ("txId", "0 0 1 1", "0 1 0 1"),
        ("rx_ant", "0 0 0 0", "0 1 0 1"),
        ("polarization", "V V V V", "V H V H"),
        ("bs_id", "3 3 3 3", "3 3 4 4"),
        ("Frequency (GHz)", "3.5 3.5 3.5 3.5", "3.5 28 3.5 28"),
        ("valid", "True True True True", "True True True False"),
        ("path_loss_db", "79 79 92 92", "179 179 192 192"),
        ("shadowing_db", "0 0 0 0", "3 3 -2 -2"),
        ("tx_power_dbm", "0 0 0 0", "23 23 23 23"),
    ],
)
def test_a_column_that_would_change_the_channel_is_refused(table, title, harmless, telling):
    plain = table("path,bounces,doppler,distance", "1,0,5,9 2,1,-3,9 1,0,2,7 2,2,0,7")
    np.testing.assert_array_equal(table(title, harmless).gains, plain.gains)
    with pytest.raises(ValueError, match=f"paths.csv: the column '{title[:4]}"):
        table(title, telling)


@pytest.mark.parametrize("title", ["excess_delay_ns", "Tap delay (ns)", "ToF_ns", "PathDelays_ns"])
def test_a_column_of_delays_under_any_usual_name_is_used(table, title):
    found = table(title, "1 2 3 4", Request(subcarriers=2))
    np.testing.assert_allclose(found.delays, [[1e-9, 2e-9], [3e-9, 4e-9]])
    both = table(f"{title},delay_us", "9,1 9,2 9,3 9,4", Request(subcarriers=2))
    np.testing.assert_allclose(both.delays, 1e3 * found.delays)


def test_both_angles_are_those_of_one_end(table):
    with pytest.raises(ValueError, match="at different ends"):
        table("x", "1 1 1 1", angles="aoa_az,aod_el")
    with pytest.raises(ValueError, match="the angle at the server"):
        table("aod_azimuth", "10 20 30 40", angles="aoa_az,aoa_el")
