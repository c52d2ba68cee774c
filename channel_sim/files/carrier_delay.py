"""The carrier's delay, exp(-j 2 pi f tau), which some ray tracers leave out of a path's phase."""

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.files.path_columns import Column

CARRIER_HZ = (1e6, 1e13)
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# 30 km. A larger number with no unit is more likely in microseconds or nanoseconds.
_LONGEST_PLAIN_DELAY_S = 1e-4
_LONGEST_DELAY_S = 1.0
_NEAR_DEGREES = np.array([0.5, 5.0, 20.0])
_CHANCE = 1e-6


def with_delay(
    phases: FloatArray, delays: FloatArray, column: Column, carrier_hz: float, option: str
) -> FloatArray:
    """`phases`, in degrees, with each path's delay applied. `option` is the carrier's key."""
    if not CARRIER_HZ[0] <= carrier_hz <= CARRIER_HZ[1]:
        raise ValueError(f"{option} is {carrier_hz:g}, but it is in hertz, such as 3.5e9")
    turns = 360 * (carrier_hz * in_seconds(delays, column) % 1)
    is_late = delays != 0
    if lack_delay((phases + turns)[is_late]) and not lack_delay(phases[is_late]):
        raise ValueError(f"the phases already include the carrier's delay: leave out {option}")
    return np.asarray(phases - turns)


def in_seconds(delays: FloatArray, column: Column) -> FloatArray:
    """The delays in seconds. Raises ValueError if their unit is in doubt."""
    seconds = delays * _SECONDS[column.unit or "s"]
    longest = _LONGEST_DELAY_S if column.unit else _LONGEST_PLAIN_DELAY_S
    if np.abs(seconds).max() > longest:
        raise ValueError(
            f"{column.title} reaches {np.abs(delays).max():g}, so its unit is in doubt. "
            "Give the delays under the name delay_s, delay_us or delay_ns"
        )
    return seconds


def lack_delay(phases: FloatArray) -> bool:
    """Whether `phases`, in degrees, cluster at 0 and 180, as they do if the delay is left out.

    A direct path is real and a reflection nearly so, until the delay spreads their phases evenly.
    A path with a delay of zero, from which the others are counted, is no evidence: leave it out.
    """
    from scipy.special import bdtrc

    off_axis = np.abs((phases + 90) % 180 - 90)
    near = (off_axis[:, None] <= _NEAR_DEGREES).sum(axis=0)
    by_chance = bdtrc(near - 1, len(phases), _NEAR_DEGREES / 90)
    return bool(0 < near[0] == len(phases) or by_chance.min() < _CHANCE)
