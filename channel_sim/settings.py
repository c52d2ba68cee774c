"""The radio's settings, in the units of a config."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from channel_sim.geometry import Region, SpacingRule
from channel_sim.limits import MAX_ANTENNAS, MAX_PATHS

ChannelModel = Literal["los", "multipath", "rayleigh"]
DirectionModel = Literal["paper", "half_sphere", "ring"]
FILE_KEYS = ("variable", "axes", "draw", "carrier_hz")


def watts(dbm: float) -> float:
    return float(10 ** ((dbm - 30) / 10))


@dataclass(frozen=True)
class ChannelSettings:
    """Propagation, power and noise. The defaults are the paper's.

    `model` may be a `module:name` of your own, which is given the `options`.
    `variable`, `axes`, `draw` and `carrier_hz` say how to read the `file`.
    """

    model: str = "los"
    paths: int = 5
    rician_factor: float | None = None
    distance_m: tuple[float, float] = (10.0, 100.0)
    power_dbm: float = 0.0
    noise_dbm: float | None = -20.0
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

    def __post_init__(self) -> None:
        if self.model not in get_args(ChannelModel) and ":" not in str(self.model):
            raise ValueError(
                f"model must be los, multipath, rayleigh or module:name, not {self.model!r}"
            )
        if self.directions not in get_args(DirectionModel):
            raise ValueError(
                f"directions must be paper, half_sphere or ring, not {self.directions!r}"
            )
        _check_range("path_loss_db", self.path_loss_db, 0, 200)
        _check_range("path_loss_exponent", self.path_loss_exponent, 0, 10)
        _check_range("phase_error_deg", self.phase_error_deg, 0, 180)
        _check_range("paths", self.paths, 1, MAX_PATHS)
        _check_range("rician_factor", self.rician_factor, 0, 1e6)
        _check_range("distance_m", self.distance_m[0], 0.01, 1e6)
        _check_range("the far end of distance_m", self.distance_m[1], self.distance_m[0], 1e6)
        _check_range("power_dbm", self.power_dbm, -200, 200)
        _check_range("noise_dbm", self.noise_dbm, -400, 200)
        _check_range("correlation", self.correlation, 0, 1)
        _check_range("speed_m", self.speed_m, 0, 1e4)
        _check_range("gain_error", self.gain_error, 0, 10)
        _check_range("angle_error_deg", self.angle_error_deg, 0, 180)
        if self.file is not None and self.speed_m > 0:
            raise ValueError("speed_m needs generated channels: a file gives no users' positions")
        _check_range("draw", self.draw, 0, math.inf)
        for key in FILE_KEYS if self.file is None and ":" not in self.model else ():
            if getattr(self, key) is not None:
                raise ValueError(f"{key} says how to read a file: set channel.file too")

    @property
    def changes(self) -> bool:
        """Whether the channel differs from round to round."""
        return self.correlation < 1 or self.speed_m > 0

    @property
    def max_power(self) -> float:
        """P in watts."""
        return watts(self.power_dbm)

    @property
    def noise_power(self) -> float:
        """sigma^2 in watts; zero when `noise_dbm` is None."""
        return 0.0 if self.noise_dbm is None else watts(self.noise_dbm)


@dataclass(frozen=True)
class ArraySettings:
    """The server's antennas. Lengths are in wavelengths."""

    antennas: int = 16
    region: tuple[float, float] = (12.0, 12.0)
    spacing: tuple[float, float] = (0.5, 0.5)
    spacing_rule: SpacingRule = "per_axis"
    max_travel: float | None = None

    def __post_init__(self) -> None:
        _check_range("antennas", self.antennas, 1, MAX_ANTENNAS)
        _check_range("max_travel", self.max_travel, 0, math.inf)
        # Only movable antennas must fit in the region, and the channel decides which these are.
        self.layouts.check_fits(1)

    @property
    def layouts(self) -> Region:
        return Region(self.region, self.spacing, self.spacing_rule)


def _check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value:g}")
