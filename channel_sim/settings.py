"""The radio's settings, in the units of a config."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.geometry import Region, SpacingRule
from channel_sim.limits import MAX_ANTENNAS, MAX_PATHS, MAX_SUBCARRIERS, check_range

ChannelModel = Literal["los", "multipath", "rayleigh"]
DirectionModel = Literal["paper", "half_sphere", "ring"]
FILE_KEYS = ("variable", "axes", "draw", "carrier_hz")
BAND_KEYS = ("subcarriers", "bandwidth_mhz", "delay_spread_ns", "timing_error_ns")
# About that of a 20 MHz channel. The paper's noise is 80 dB higher, and drowns a few users.
THERMAL_NOISE_DBM = -100.0
PAPER_NOISE_DBM = -20.0


def watts(dbm: float) -> float:
    """The power in watts for a level in dBm."""
    return float(10 ** ((dbm - 30) / 10))


def per_user(name: str, given: Any, low: float, high: float) -> Any:
    """One number for all users, or a tuple with one for each. Raises ValueError for any other."""
    values = np.ravel(given).tolist()
    if not values or np.ndim(given) > 1:
        raise ValueError(f"{name} must be one number, or a list with one for each user")
    for value in values:
        check_range(name, value, low, high)
    return tuple(values) if np.ndim(given) else given


def for_users(
    key: str, values: float | tuple[float, ...] | FloatArray, users: IntArray
) -> float | FloatArray:
    """A `per_user` setting for the users with these numbers. Raises ValueError if one has none."""
    if not isinstance(values, tuple | np.ndarray):
        return values
    if (needed := int(np.max(users, initial=0)) + 1) > len(values):
        raise ValueError(f"{key} lists {len(values)} users, but {needed} take part")
    return np.asarray(values, float)[users]


@dataclass(frozen=True)
class ChannelSettings:
    """Propagation, power and noise. The defaults are the paper's, but the noise is thermal.

    Attributes
    ----------
    model
        `los`, `multipath`, `rayleigh`, or the `module:name` of a class of your own.
    paths
        The number of paths of each user, for `multipath`.
    rician_factor
        The first path's power over that of all the others, not in dB. None gives equal powers.
    distance_m
        The nearest and the furthest distance of a user, in metres.
    power_dbm, noise_dbm
        Each user's power limit P and the receiver's noise sigma^2, in dBm and on each subcarrier.
        The power may be a list with a limit for each user. A noise of None is no noise.
        In a config, the default noise is the paper's -20 dBm.
    correlation
        The correlation of a gain from one round to the next. 1 is no fading.
    speed_m
        How far a user walks in a round, in metres.
    gain_error
        The relative deviation of each estimated gain.
    angle_error_deg
        The deviation of each estimated angle, in degrees.
    file
        A file of channels or paths, in place of the model.
    directions
        How the paths' directions are drawn: `paper`, `half_sphere` or `ring`.
    path_loss_db, path_loss_exponent
        The path loss is `path_loss_db` + 10 `path_loss_exponent` log10(distance in metres), in dB.
    phase_error_deg
        The deviation of the angle by which a user's signal is turned in each round, in degrees.
    options
        The arguments of a `model` of your own.
    variable, axes
        The array in `file` that holds the channel, and its axes in order.
    draw
        The one draw of `file` that every seed takes, from 0. By default seed k takes draw k.
    carrier_hz
        The carrier frequency, for a `file` whose phases leave out the carrier's delay. Zero says
        that they are complete.
    distortion
        kappa: a transmitter adds complex noise of kappa^2 times its signal's power.
    shadowing_db
        The deviation of a log-normal factor on each user's path loss, in dB.
    subcarriers, bandwidth_mhz
        The number of subcarriers, K, and the band that they share.
    delay_spread_ns
        The mean, and so the deviation, of the exponential profile of the paths' delays.
    timing_error_ns
        The deviation of the time by which a user is early or late in each round.
    energy_budget
        Each user's energy for the whole run, in watts x channel uses. None is no limit.
    symbol_rate
        The symbols in a second on each subcarrier, from which seconds and joules follow.
    downlink_snr_db
        The SNR at which a user receives the model, or a list with one for each. None is no noise.
    """

    model: str = "los"
    paths: int = 5
    rician_factor: float | None = None
    distance_m: tuple[float, float] = (10.0, 100.0)
    power_dbm: float | tuple[float, ...] = 0.0
    noise_dbm: float | None = THERMAL_NOISE_DBM
    correlation: float = 1.0
    speed_m: float = 0.0
    gain_error: float = 0.0
    angle_error_deg: float = 0.0
    file: Path | None = None
    directions: DirectionModel = "paper"
    path_loss_db: float = 33.44
    path_loss_exponent: float = 3.522
    phase_error_deg: float = 0.0
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    variable: str | None = None
    axes: str | None = None
    draw: int | None = None
    carrier_hz: float | None = None
    distortion: float = 0.0
    shadowing_db: float = 0.0
    subcarriers: int = 1
    bandwidth_mhz: float = 20.0
    delay_spread_ns: float = 0.0
    timing_error_ns: float = 0.0
    energy_budget: float | None = None
    symbol_rate: float | None = None
    downlink_snr_db: float | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.model not in get_args(ChannelModel) and ":" not in str(self.model):
            raise ValueError(
                f"model must be los, multipath, rayleigh or module:name, not {self.model!r}"
            )
        if self.directions not in get_args(DirectionModel):
            raise ValueError(
                f"directions must be paper, half_sphere or ring, not {self.directions!r}"
            )
        check_range("path_loss_db", self.path_loss_db, 0, 200)
        check_range("path_loss_exponent", self.path_loss_exponent, 0, 10)
        check_range("phase_error_deg", self.phase_error_deg, 0, 180)
        check_range("paths", self.paths, 1, MAX_PATHS)
        check_range("rician_factor", self.rician_factor, 0, 1e6)
        check_range("distance_m", self.distance_m[0], 0.01, 1e6)
        check_range("the far end of distance_m", self.distance_m[1], self.distance_m[0], 1e6)
        for name, limit in (("power_dbm", 200), ("downlink_snr_db", 400)):
            object.__setattr__(self, name, per_user(name, getattr(self, name), -200, limit))
        check_range("distortion", self.distortion, 0, 1)
        check_range("shadowing_db", self.shadowing_db, 0, 30)
        check_range("subcarriers", self.subcarriers, 1, MAX_SUBCARRIERS)
        if self.subcarriers % 1:
            raise ValueError(f"subcarriers must be a whole number, not {self.subcarriers:g}")
        check_range("bandwidth_mhz", self.bandwidth_mhz, 0.001, 10_000)
        check_range("delay_spread_ns", self.delay_spread_ns, 0, 100_000)
        check_range("timing_error_ns", self.timing_error_ns, 0, 100_000)
        check_range("energy_budget", self.energy_budget, 1e-30, 1e30)
        check_range("symbol_rate", self.symbol_rate, 1e-3, 1e15)
        check_range("noise_dbm", self.noise_dbm, -400, 200)
        check_range("correlation", self.correlation, 0, 1)
        check_range("speed_m", self.speed_m, 0, 1e4)
        check_range("gain_error", self.gain_error, 0, 10)
        check_range("angle_error_deg", self.angle_error_deg, 0, 180)
        if self.file is not None and self.speed_m > 0:
            raise ValueError("speed_m needs generated channels: a file gives no users' positions")
        check_range("draw", self.draw, 0, math.inf)
        for key in FILE_KEYS if self.file is None and ":" not in self.model else ():
            if getattr(self, key) is not None:
                raise ValueError(f"{key} says how to read a file: set channel.file too")

    @property
    def changes(self) -> bool:
        """Whether the channel differs from round to round."""
        return self.correlation < 1 or self.speed_m > 0

    @property
    def max_power(self) -> float | FloatArray:
        """P in watts: one number, or an array with each user's if `power_dbm` is a list."""
        if isinstance(self.power_dbm, tuple):
            return np.array([watts(level) for level in self.power_dbm])
        return watts(self.power_dbm)

    def max_power_of(self, users: IntArray) -> float | FloatArray:
        """`max_power` for the users with these numbers. Raises ValueError if one has none."""
        return for_users("channel.power_dbm", self.max_power, users)

    @property
    def noise_power(self) -> float:
        """sigma^2 in watts; zero when `noise_dbm` is None."""
        return 0.0 if self.noise_dbm is None else watts(self.noise_dbm)


@dataclass(frozen=True)
class ArraySettings:
    """The server's antennas. The defaults are the paper's.

    Attributes
    ----------
    antennas
        Their number, N.
    region
        The sides (X, Y) of the rectangle in which they move, in wavelengths.
    spacing
        The least distances (v_x, v_y) between two of them, in wavelengths.
    spacing_rule
        `per_axis` keeps every pair apart along both axes; `euclidean` keeps it v_x apart.
    max_travel
        How far each may move from one plan to the next, in wavelengths. None is no limit.
    """

    antennas: int = 16
    region: tuple[float, float] = (12.0, 12.0)
    spacing: tuple[float, float] = (0.5, 0.5)
    spacing_rule: SpacingRule = "per_axis"
    max_travel: float | None = None

    def __post_init__(self) -> None:
        check_range("antennas", self.antennas, 1, MAX_ANTENNAS)
        check_range("max_travel", self.max_travel, 0, math.inf)
        # Only movable antennas must fit in the region, and the channel decides which these are.
        self.layouts.check_fits(1)

    @property
    def layouts(self) -> Region:
        """The layouts that these settings allow, with no travel limit."""
        return Region(self.region, self.spacing, self.spacing_rule)
