"""A refusal lists what the file holds, and doing as it says gives the right channel."""

import re
import shlex

import numpy as np
import pytest

from channel_sim.streams import complex_normal
from tests.channel_sim.files.matlab import save_v7, structs
from tests.support import small

RNG = np.random.default_rng(0)
TAPS, TAU = 1e-4 * complex_normal(RNG, 3, 4, 5), RNG.uniform(0, 1e-6, (3, 5))
H, RAYS, LINK = TAPS.sum(axis=2), TAPS[:, 0], complex_normal(RNG, 5, 4)
TURNS = np.exp(2j * np.pi * 1e7 * TAU)  # On the lower of two subcarriers.
ANGLES = RNG.uniform(20, 80, (3, 5))
POLAR = {"power": 20 * np.log10(abs(RAYS)), "phase": np.angle(RAYS, deg=True)}
DEEPMIMO = POLAR | {f"{end}_{angle}": ANGLES for end in ("aoa", "aod") for angle in ("az", "el")}
SUMMED, WIDE = {"channel.axes": "users,antennas,paths"}, {"channel.subcarriers": 2}
SURFACE = {"hardware.name": "surface"}
ADVICE = re.compile(
    r"(?:[Gg]ive|set) (?:the carrier frequency as )?(\w+\.\w+),? (?:as|to|such as) (\S+)"
)


def followed(settings, names):
    """The gains on the lowest subcarrier, after taking the first advice of each refusal."""
    for step in range(5):
        try:
            found = small(settings).radio().true_subcarriers(1)[0].gains
        except ValueError as error:
            fault, _, held = str(error).partition(". The file holds ")
            assert set(re.findall(r"(?:^|\), )(\w+)", held)) == set(names)
            key, value = ADVICE.search(fault).groups()
            value = shlex.split(value.rstrip(".,;"))[0]
            settings = settings | {key: float(value) if value[0].isdigit() else value}
        else:
            assert step, "it was not refused"
            return found
    raise AssertionError(f"the advice leads nowhere: {settings}")


CASES = {
    "square": ({"H": H[:, :3]}, {"array.antennas": 3}, H[:, :3]),
    "third axis": ({"H": TAPS}, {}, TAPS[..., 0]),
    "panel": ({"H": H.reshape(3, 2, 2)}, {}, H),
    "panel and draws": ({"H": TAPS.reshape(3, 2, 2, 5)}, {}, TAPS[..., 0]),
    "antenna count": ({"channels": H}, {"array.antennas": 2}, H),
    "users' ports": (
        {"H": TAPS},
        {"channel.axes": "users,antennas,ports"},
        TAPS.transpose(0, 2, 1),
    ),
    "paths or antennas": ({"a": H, "tau": TAU[:, :4]}, {}, H),
    "magnitudes": ({"g": abs(H)}, {"channel.variable": "g"}, abs(H)),
    "a field in a wrong range": ({"channels": 1e6 * H.real}, {}, 1e6 * H.real),
    "no carrier": (
        {"a": TAPS.real + 0j, "tau": TAU},
        SUMMED,
        (TAPS.real * np.exp(-2j * np.pi * 3.5e9 * TAU[:, None])).sum(axis=2),
    ),
    "nanoseconds": ({"a": TAPS, "tau": 1e9 * TAU}, SUMMED | WIDE, (TAPS * TURNS[:, None]).sum(2)),
    "two delays": (
        {"a": TAPS, "tau": TAU, "toa": 2 * TAU},
        SUMMED | WIDE,
        (TAPS * TURNS[:, None]).sum(2),
    ),
    "one path": (
        {"a": H, "tau": TAU[:, :4]},
        WIDE,
        H * TURNS[:, :4],
    ),
    "radians": ({"a": RAYS, "phi_r": np.radians(ANGLES), "theta_r": np.radians(ANGLES)}, {}, RAYS),
    "both ends, and low elevations": (DEEPMIMO | {"delay": TAU}, WIDE, RAYS * TURNS),
    "spare receivers": (DEEPMIMO, {"users": 2}, RAYS),
    "a surface": ({"Hd": H, "Hr": RAYS, "G": LINK}, {}, np.hstack([H, RAYS])),
    "a blocked surface": ({"Hr": RAYS, "G": LINK}, {}, np.hstack([0 * H, RAYS])),
    "a surface's field": (
        {"surface_channels": RAYS, "surface_link": LINK},
        {},
        np.hstack([0 * H, RAYS]),
    ),
    "a surface's draws": (
        {"Hr": TAPS.transpose(0, 2, 1)[..., :2], "G": LINK},
        SURFACE,
        np.hstack([0 * H, RAYS]),
    ),
}


@pytest.fixture
def settings(tmp_path):
    def settings(arrays, changes):
        save_v7(tmp_path / "h.mat", arrays)
        return {"channel.file": tmp_path / "h.mat", "users": 3, "array.antennas": 4} | changes

    return settings


@pytest.mark.parametrize("case", CASES)
def test_the_setting_that_a_refusal_gives_reads_the_file(settings, case):
    arrays, changes, right = CASES[case]
    np.testing.assert_allclose(followed(settings(arrays, changes), arrays), right, atol=1e-13)


def test_a_surface_on_each_subcarrier_is_read_as_its_refusal_asks(settings):
    arrays = {"Hr": RAYS, "G": LINK, "tau": np.tile(TAU, 2)}
    with pytest.raises(ValueError, match="save the channel on each subcarrier"):
        small(settings(arrays, SURFACE | WIDE)).radio()
    arrays["Hr"] = np.dstack([RAYS * TURNS, RAYS])
    named = SURFACE | WIDE | {"channel.axes": "users,elements,antennas,subcarriers"}
    band = small(settings(arrays, named)).radio().true_subcarriers(1)
    np.testing.assert_array_equal([each.to_surface for each in band], [RAYS * TURNS, RAYS])


def test_phases_that_are_said_to_be_complete_keep_their_band(settings):
    arrays = {"a": abs(TAPS) + 0j, "tau": TAU}
    with pytest.raises(ValueError, match=r"complete, give channel\.carrier_hz as 0"):
        small(settings(arrays, SUMMED | WIDE)).radio()
    radio = small(settings(arrays, SUMMED | WIDE | {"channel.carrier_hz": 0})).radio()
    right = (abs(TAPS) * TURNS[:, None]).sum(axis=2)
    np.testing.assert_allclose(radio.true_subcarriers(1)[0].gains, right)


@pytest.mark.parametrize(
    ("arrays", "changes", "cause", "held"),
    [
        ({"A": RAYS}, SURFACE | {"channel.variable": "surface_link=A"}, "Leave out the", "A"),
        ({"Hd": abs(H), "A": RAYS, "B": LINK}, SURFACE, "three complex matrices", "Hd A B"),
        ({"d": 1j, "a": RAYS[0], "b": LINK[:, 0]}, SURFACE, "three complex matrices", "d a b"),
        ({"H": H}, {"channel.variable": "G"}, "no array 'G'", "H"),
        ({"H": H}, {"channel.variable": "phases=H"}, "no role", "H"),
        ({"H": H * np.nan}, {}, "NaN", "H"),
        ({"H": TAPS}, {"channel.axes": "users,antennas,draws", "seed": 5}, "5 draws", "H"),
        ({"power": POLAR["power"]}, {}, "all be in this one file", "power"),
        (
            {"c": structs([{"h": TAPS[0]}, {"h": H}])},
            {},
            "unequal numbers of paths",
            "c.h c(1).h c(2).h",
        ),
    ],
)
def test_a_refusal_lists_the_files_own_variables(settings, arrays, changes, cause, held):
    with pytest.raises(ValueError, match=cause) as caught:
        small(settings(arrays, changes)).radio()
    listed = str(caught.value).split(". The file holds ")[1]
    assert re.findall(r"(\S+) \(", listed) == held.split()
