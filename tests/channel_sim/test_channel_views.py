"""Shadowing, a subset of users, a band and fading keep all that they do not change."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from channel_sim.channels import MatrixChannel, PathChannel, of_users, scaled
from channel_sim.channels.derived import ChannelView, declares
from channel_sim.controls import Phases
from channel_sim.geometry import fixed_array
from channel_sim.hardware.ports import Ports
from channel_sim.hardware.surface import Surface
from channel_sim.propagation import GivenChannels
from channel_sim.propagation.shadowing import shadowed
from channel_sim.streams import complex_normal
from ota_strategy import ArraySettings, ChannelSettings, Radio, make_planner, solve
from tests.hardware_kinds import problem_for, random_setting

RNG = np.random.default_rng(0)
GAINS, DIRECTIONS = 1e-4 * complex_normal(RNG, 5, 3), RNG.uniform(-1, 1, (5, 3, 2))
PATHS = PathChannel(GAINS, DIRECTIONS)
LAYOUT, SOME = fixed_array(4), np.array([0, 2, 3])
BAND = {"subcarriers": 4, "delay_spread_ns": 100}


class Weaker(PathChannel):
    def at(self, positions):
        return 0.9 * super().at(positions)


class Bounded(PathChannel):
    def peak_gains(self, antennas):
        return 2 * PathChannel(self.gains, self.directions).peak_gains(antennas)


class Fixed(PathChannel):
    movable = False

    def at(self, positions):
        return super().at(LAYOUT)


@dataclass(frozen=True)
class Reads:
    """A channel that has `gains` and `directions`, and whose `at` reads only those in `read`."""

    read: tuple
    gains: np.ndarray
    directions: np.ndarray
    users: int = 5

    def at(self, positions):
        gains = self.gains if "gains" in self.read else GAINS
        cosines = self.directions if "directions" in self.read else DIRECTIONS
        return PathChannel(gains, cosines).at(positions)


def problem_of(channel, correlation=1.0, hardware="movable", **settings):
    source = GivenChannels(channel, correlation)
    channels, array = ChannelSettings(noise_dbm=-60, **settings), ArraySettings(4, (4, 4))
    radio = Radio(channels, array, source=source, hardware=hardware, users=5)
    return radio.problem(2, SOME, np.ones(3), None)


@pytest.mark.parametrize("band", [{}, BAND])
@pytest.mark.parametrize("errors", [{"angle_error_deg": 8}, {"gain_error": 0.3}])
@pytest.mark.parametrize(
    ("own", "factor"),
    [
        (Weaker(GAINS, DIRECTIONS), 0.9),
        (Bounded(GAINS, DIRECTIONS), 1),
        (Fixed(GAINS, DIRECTIONS), 1),
        (Reads(("gains", "directions"), GAINS, DIRECTIONS), 1),
        (scaled(Weaker(GAINS, DIRECTIONS), np.full(5, 2.0)), 1.8),
    ],
)
def test_a_shadowed_channel_of_ones_own_is_as_wrongly_known_as_its_plain_equal(
    own, factor, errors, band
):
    found, right = (
        problem_of(channel, 0.7, shadowing_db=4, **errors, **band).rows(robust=True).at(LAYOUT)
        for channel in (own, PathChannel(factor * GAINS, DIRECTIONS))
    )
    assert found.shape[1] > 1
    np.testing.assert_allclose(found, right)


def test_a_fixed_array_with_directions_and_no_gains_has_wrong_angles():
    class Steered:
        users, movable, directions = 5, False, DIRECTIONS

        def at(self, positions):
            return PathChannel(GAINS, self.directions).at(LAYOUT)

    found, right = (
        problem_of(channel, angle_error_deg=8).channel.at(LAYOUT)
        for channel in (Steered(), PathChannel(GAINS, DIRECTIONS))
    )
    np.testing.assert_allclose(found, right)


@pytest.mark.parametrize("shadowing_db", [0, 4])
@pytest.mark.parametrize(
    ("channel", "settings", "key"),
    [
        (Reads(("gains",), GAINS, DIRECTIONS), {"gain_error": 0.1}, "angle_error_deg"),
        (Reads(("directions",), GAINS, DIRECTIONS), {"gain_error": 0.1}, "gain_error"),
        (Reads(("directions",), GAINS, DIRECTIONS), BAND, "delay_spread_ns"),
        (Reads((), GAINS[:, 0], DIRECTIONS), BAND, "delay_spread_ns"),
        (SimpleNamespace(users=5, at=PATHS.at), {}, "angle_error_deg"),
        (SimpleNamespace(users=5, at=PATHS.at, **vars(PATHS)), {}, "angle_error_deg"),
    ],
)
def test_a_change_that_cannot_reach_the_channel_is_refused(channel, settings, key, shadowing_db):
    with pytest.raises(ValueError, match=f"channel.{key} cannot act on"):
        problem_of(channel, angle_error_deg=2, shadowing_db=shadowing_db, **settings)


def test_gains_that_cannot_be_set_are_refused():
    class Sealed:
        users, movable, gains = 5, False, property(lambda self: GAINS @ np.ones((3, 4)))

        def at(self, positions):
            return self.gains

    with pytest.raises(ValueError, match="Make `gains` a plain attribute"):
        problem_of(Sealed(), gain_error=0.1)


def test_a_channel_that_says_it_is_not_linear_is_shadowed_from_outside():
    class Squared(MatrixChannel):
        is_linear = False

        def at(self, positions):
            return self.gains**2

    own, plain = (shadowed([each], 4, 0)[0] for each in (Squared(GAINS), MatrixChannel(GAINS**2)))
    np.testing.assert_allclose(own.at(None), plain.at(None))


@pytest.mark.parametrize("kind", ["ports", "user_ports", "both_ends", "surface", "pinching"])
def test_a_view_has_the_structure_of_its_original(kind):
    problem, factors = problem_for(kind), np.array([0.5, 2, 3])
    view, right = ChannelView(problem.channel, SOME, factors), of_users(problem.channel, SOME)
    right = type(right)(**vars(right) | {"gains": (right.gains.T * factors).T})
    positions, controls = random_setting(problem.of_users(SOME), np.random.default_rng(0))
    setting = controls | {"positions": positions}
    questions = {
        "field_response": lambda each: each.field_response(),
        "waves": lambda each: each.waves(setting),
        "candidates": lambda each: each.candidates(setting, 1, np.random.default_rng(0)),
        "user_options": lambda each: each.user_options(setting, np.array([0.6, 0.8j])),
    }
    for method, ask in questions.items():
        assert declares(view, method) == declares(right, method)
        if not declares(right, method):
            continue
        for found, wanted in zip(ask(view), ask(right), strict=True):
            if isinstance(wanted, np.ndarray):
                np.testing.assert_allclose(found, wanted, atol=1e-5 * np.abs(wanted).max())
            else:
                assert found == wanted


def test_strongest_port_takes_a_shadowed_channel_of_ones_own():
    inside = problem_for("user_ports", {"users": 5, "array.antennas": 4}).channel
    names = ("users", "movable", "controls", "at", "user_options")
    own = SimpleNamespace(**{name: getattr(inside, name) for name in names})
    plan = solve(problem_of(own, shadowing_db=4), make_planner("strongest_port", effort=1))
    strongest = np.linalg.norm(inside.gains[SOME], axis=2).argmax(axis=1)
    assert plan.controls["user_ports"].tolist() == strongest.tolist()


@pytest.mark.parametrize(
    ("hardware", "control", "key"),
    [(Surface(phase_bits=1), "phases", "phase_bits"), (Ports(ports=16), "ports", "ports")],
)
def test_hardware_that_cannot_change_a_given_channel_says_so(hardware, control, key):
    own = SimpleNamespace(users=5, movable=False, controls={control: Phases(2)}, at=None)
    with pytest.raises(ValueError, match=f"hardware.{key} cannot"):
        problem_of(own, hardware=hardware)
