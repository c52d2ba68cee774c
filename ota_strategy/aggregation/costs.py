"""The time and energy of a round: computing and moving, beside those of the uplink."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import controls_of
from channel_sim.limits import check_range
from channel_sim.settings import for_users, per_user
from ota_strategy.memory.state import Schedule
from ota_strategy.radio import Radio

# The metric in which a client may say how many samples it has trained on, counting repeats.
PROCESSED_KEY = "num-processed"
_USER_POSITIONS = "user_positions"


@dataclass(frozen=True)
class CostSettings:
    """What computing and moving cost. They come on top of the uplink's time and energy.

    Attributes
    ----------
    cycles_per_sample
        The CPU cycles for one sample in one local step. With None, computing is free.
    cpu_ghz
        The clock rate f, as one number or a list with one for each user. A user with c cycles of
        work takes c / f seconds, and a round waits for the slowest.
    capacitance
        kappa: that user spends kappa c f^2 joules, with f in hertz.
    move_speed
        In wavelengths a second. A round waits for the furthest move; with None, for none.
    move_joules
        For each wavelength that each antenna moves. With None, moving takes no energy.
    """

    cycles_per_sample: float | None = None
    cpu_ghz: float | tuple[float, ...] = 1.0
    capacitance: float = 1e-28
    move_speed: float | None = None
    move_joules: float | None = None

    def __post_init__(self) -> None:
        check_range("cycles_per_sample", self.cycles_per_sample, 0, 1e18)
        object.__setattr__(self, "cpu_ghz", per_user("cpu_ghz", self.cpu_ghz, 1e-6, 1e6))
        check_range("capacitance", self.capacitance, 0, 1e-12)
        check_range("move_speed", self.move_speed, 1e-9, 1e15)
        check_range("move_joules", self.move_joules, 0, 1e15)

    @property
    def are_counted(self) -> bool:
        """Whether computing or moving has a price at all."""
        return (self.cycles_per_sample, self.move_speed, self.move_joules) != (None, None, None)

    def check(self, radio: Radio) -> None:
        """Raise ValueError if the radio's time, energy or moves cannot be counted."""
        if radio.channel.symbol_rate is None:
            raise ValueError(
                "costs are added to the uplink's seconds and joules, so they need "
                "channel.symbol_rate"
            )
        if self.move_speed is None and self.move_joules is None:
            return
        for name in controls_of(radio.true_channel(1)):
            if name.endswith("positions") and name != _USER_POSITIONS:
                raise ValueError(
                    f"costs.move_speed and costs.move_joules cannot count the moves of {name}, "
                    f"on the hardware {radio.hardware_name}. Leave them out"
                )

    def metrics(
        self, air: Mapping[str, float], processed: Mapping[int, float], moves: FloatArray
    ) -> dict[str, float]:
        """`round_seconds` and `round_joules`, after the metrics of the `air`.

        `processed` has the samples that each user has trained on, and `moves` each antenna's way.
        """
        cycles = (self.cycles_per_sample or 0) * np.array([*processed.values()], float)
        hertz = 1e9 * for_users("costs.cpu_ghz", self.cpu_ghz, np.array([*processed], int))
        seconds = np.max(cycles / hertz, initial=0)
        seconds += moves.max(initial=0) / self.move_speed if self.move_speed else 0
        joules = self.capacitance * np.sum(cycles * hertz**2)
        joules += (self.move_joules or 0) * moves.sum()
        return {
            "round_seconds": air.get("air_seconds", 0) + float(seconds),
            "round_joules": air.get("joules", 0) + float(joules),
        }


def moves_between(before: Schedule | None, after: Schedule | None) -> FloatArray:
    """How far each antenna of the server or of a user has moved, in wavelengths."""
    if before is None or after is None:
        return np.zeros(0)
    ways = [np.zeros((0, 2))]
    if before.plan.positions is not None and after.plan.positions is not None:
        ways.append(after.plan.positions - before.plan.positions)
    if _USER_POSITIONS in before.plan.controls.keys() & after.plan.controls.keys():
        _, was, now = np.intersect1d(before.users, after.users, return_indices=True)
        start, end = (each.plan.controls[_USER_POSITIONS] for each in (before, after))
        ways.append(end[now] - start[was])
    return np.asarray(np.linalg.norm(np.concatenate(ways), axis=1))
