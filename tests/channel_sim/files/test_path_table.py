from pathlib import Path

import numpy as np
import pytest

from channel_sim.files import Request, read_channel_file
from channel_sim.files.delays import lack_delay
from channel_sim.limits import MAX_PATHS, MAX_USERS

HEADER = "user,power,phase,azimuth,zenith\n"
ROWS = "0,-80.5,30,20,100\n1,-90,-45.5,-60,80\n0,-85,170,10.25,95\n"
CLEAN = HEADER + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
RADIANS = "".join(
    f"{row[0]},{row[1]},{','.join(map(str, np.radians(row[2:])))}\n"
    for row in np.loadtxt(ROWS.splitlines(), delimiter=",")
)


def read_path_table(path, carrier_hz=None):
    return read_channel_file(path, Request(carrier_hz=carrier_hz)).channel()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "paths.csv").write_bytes(text.encode(encoding))
        return read_path_table(tmp_path / "paths.csv")

    return read


def test_one_known_path(read):
    # From 30 degrees towards +y, on the horizon: half a wavelength along y leads by 90 degrees.
    channel = read(HEADER + "0,-20,90,30,90\n")
    received = channel.at(np.array([[0, 0], [0.5, 0], [0, 0.37]]))
    np.testing.assert_allclose(received, [[0.1j, -0.1, 0.1j]], atol=1e-12)


def test_phases_are_those_of_a_distant_source(read):
    x, y, z = source = np.array([5e7, -3e7, 2e7])
    distance = np.linalg.norm(source)
    azimuth, zenith = np.degrees([np.arctan2(y, x), np.arccos(z / distance)])
    positions = np.random.default_rng(0).uniform(0, 4, (5, 2))
    extra = np.linalg.norm(source - np.column_stack([np.zeros(5), positions]), axis=1) - distance
    received = read(f"{HEADER}0,0,0,{azimuth},{zenith}\n").at(positions)
    np.testing.assert_allclose(received[0], np.exp(-2j * np.pi * extra), atol=1e-5)


def test_short_users_are_padded_and_a_blocked_user_has_no_channel(read):
    channel = read(CLEAN + "2,NaN,NaN,NaN,NaN\n")
    expected = [[10 ** (-80.5 / 20), 10 ** (-85 / 20)], [10 ** (-90 / 20), 0], [0, 0]]
    np.testing.assert_allclose(np.abs(channel.gains), expected)


FORMS = {
    "decimal commas": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "numpy.savetxt": "# " + CLEAN.replace(",", " "),
    "title": "Power and phase per user, site 4\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "header in words": "User ID,Power (dB),PHASE [deg],Azimuth (\u00b0),Zenith in degrees\n" + ROWS,
    "gain in dB": CLEAN.replace("power", "Path gain in dB"),
    "gain_db": CLEAN.replace("power", "gain_db"),
    "units row": HEADER + "-,dB,rad,(rad),[rad]\n" + RADIANS,
    "blank units row": HEADER + "-,-,-,-,-\n" + ROWS,
    "users from 1": CLEAN.replace("\n1,", "\n2,").replace("\n0,", "\n1,"),
    "padding": CLEAN + "1,NaN,NaN,NaN,NaN\n1,,,,\n0,-inf,0,0,0\n",
    "above the horizon": "user,power,phase,azimuth,above_horizon\n"
    + ROWS.replace(",100", ",-10").replace(",80", ",10").replace(",95", ",-5"),
    "unused delays": "delay," + HEADER + "".join(f"1e-7,{row}\n" for row in ROWS.split()),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "extra column": "".join(f"note,{line}\n" for line in CLEAN.splitlines()),
    "Sionna RT": "user,power_db,phase_rad,phi_r_rad,theta_r (rad)\n" + RADIANS,
    "DeepMIMO": "user,power,phase,aod_az,aod_el\n" + ROWS,
    "elevation past 90": CLEAN.replace("zenith", "elevation"),
    "elevation below 0": "user,power,phase,azimuth,elevation\n"
    + ROWS.replace(",100", ",-10").replace(",80", ",10").replace(",95", ",-5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_same_channel(read, form):
    clean, other = read(CLEAN), read(FORMS[form])
    np.testing.assert_allclose(other.gains, clean.gains)
    np.testing.assert_allclose(other.directions, clean.directions)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_give_the_same_channel(read, encoding):
    text = "Z\u00fcrich\n" + EUROPEAN.replace("phase", "phase (\u00b0)")
    np.testing.assert_array_equal(read(text, encoding).gains, read(CLEAN).gains)


FAULTS = {
    "phase_rad or phase_deg": HEADER + RADIANS,
    "line 2: zenith_rad comes to": CLEAN.replace("zenith", "zenith_rad"),
    "from the horizon or": "user,power,phase,azimuth,elevation\n0,-80,30,20,60\n",
    "not a power in dBm": CLEAN.replace("power", "power_dbm"),
    "aoa_el stays within": "user,power,phase,aoa_az,aoa_el\n1,-80,70,30,10\n2,-85,200,-40,20\n",
    "AoD El .deg. stays within": "user,power,phase,aod_az,AoD El (deg)\n1,-80,70,30,10\n",
    "line 2: power_db is .80 dB.* a loss": CLEAN.replace("power", "power_db").replace(
        "-80.5", "80"
    ),
    "line 3: gain is .3 dB": CLEAN.replace("power", "gain").replace("-90", "3"),
    "never negative": HEADER + "0,1e-9,30,20,60\n",
    "the angle at the server": "user,power,phase,aoa_az,aod_az,aoa_el\n",
    "no zenith column": "user,power,phase,azimuth\n0,-80,30,20\n",
    "no header row": ROWS,
    "no paths": HEADER,
    "line 5: this path has no phase": CLEAN + "1,-80,NaN,20,60\n",
    "line 5: this path has no power": CLEAN + "1,,30,20,60\n",
    "line 5: power is 'abc'": CLEAN + "1,abc,30,20,60\n",
    "line 5: the user must be a whole number": CLEAN + "1.5,-80,30,20,60\n",
    "line 5: .* cut off": CLEAN + "1,-80,3",
    "line 5 has 6 cells": CLEAN + "1,-80,5,30,20,60\n",
    "may group thousands": EUROPEAN + "1.000;-80;30;20;60\n",
    "paths per user must be": HEADER + "0,-80,30,20,60\n" * (MAX_PATHS + 1),
    "users must be from": HEADER + "".join(f"{u},-80,30,20,60\n" for u in range(MAX_USERS + 1)),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(ValueError, match=f"paths.csv: .*{cause}"):
        read(FAULTS[cause])


def two_rays(phases, delays, title="delay"):
    rows = [f"0,-80,{phase},0,90,{delay}\n" for phase, delay in zip(phases, delays, strict=True)]
    return f"user,power,phase_deg,azimuth,zenith,{title}\n" + "".join(rows)


@pytest.mark.parametrize(("title", "unit"), [("delay", 1), ("tau_ns", 1e9), ("ToA (\u00b5s)", 1e6)])
def test_a_delay_and_a_carrier_turn_the_phase(read, tmp_path, title, unit):
    # At 1 GHz, a quarter of a nanosecond later is 90 degrees behind.
    with pytest.raises(ValueError, match=r"left out the carrier's delay.*carrier_hz"):
        read(two_rays([0, 180], [100e-9 * unit, 100.25e-9 * unit], title))
    gains = read_path_table(tmp_path / "paths.csv", 1e9).gains
    np.testing.assert_allclose(gains, [[1e-4, 1e-4j]], atol=1e-12)


def test_a_delay_is_not_applied_twice_or_in_a_doubtful_unit(read, tmp_path):
    read(two_rays([-36, 90], [100.1e-9, 100.25e-9]))
    for carrier_hz, cause in ((1e9, "already include"), (3.5, "in hertz")):
        with pytest.raises(ValueError, match=cause):
            read_path_table(tmp_path / "paths.csv", carrier_hz)
    read(two_rays([-36, 90], [100.1, 100.25]))
    with pytest.raises(ValueError, match="delay_ns"):
        read_path_table(tmp_path / "paths.csv", 1e9)


def test_phases_give_a_missing_delay_away_and_complete_ones_do_not():
    rng = np.random.default_rng(0)
    for paths in rng.integers(20, 500, 200):
        assert not lack_delay(rng.uniform(-180, 180, paths))
        assert lack_delay(180 * rng.integers(2, size=paths) + rng.normal(0, 5, paths))


def test_the_example_file_holds_ten_users():
    channel = read_path_table(Path(__file__).parents[3] / "examples" / "paths.csv")
    assert channel.gains.any(axis=1).tolist() == [True] * 10
