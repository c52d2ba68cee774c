"""One round's planning problem: what a planner is given, and what its plan must obey."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Channel, MatrixChannel, PathChannel
from channel_sim.geometry import Region
from channel_sim.limits import check_size
from channel_sim.schemes.protocol import Scheme, states_its_error
from ota_strategy.objective.scheme_error import stated_error
from ota_strategy.objective.selection import best_selection, objective
from ota_strategy.plan import InfeasiblePlanError, Plan

# Without noise, planners see the weakest user at this scaled gain: all are worth selecting.
_NOISELESS_GAIN = 1e18


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise r = 4 (1 - s)^2 + sigma^2 / (P (sum_E S_u)^2) max_E S_u^2 / |q^H h_u(p)|^2.

    Attributes
    ----------
    samples : shape (users,)
        Sample counts S_u.
    channel
        The users' channels, as far as the server knows them.
    antennas
        N.
    noise_power, max_power
        sigma^2 and P, in watts.
    region
        The allowed layouts for a `PathChannel`; None for a `MatrixChannel`.
    scheme
        How the users will transmit. If it states an error of its own, plans hold that too.
    class_shares : shape (users, classes)
        For a scheme that needs them.
    """

    samples: FloatArray
    channel: Channel
    antennas: int
    noise_power: float
    max_power: float
    region: Region | None = None
    scheme: Scheme | None = None
    class_shares: FloatArray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.asarray(self.samples, dtype=float))
        if self.samples.shape != (self.channel.users,):
            raise ValueError(
                f"samples has shape {self.samples.shape}, but there are {self.channel.users} users"
            )
        if not (np.isfinite(self.samples) & (self.samples > 0)).all():
            raise ValueError("samples must be positive for every user")
        if not 0 <= self.noise_power < math.inf:
            raise ValueError(f"noise_power must be zero or more watts, not {self.noise_power}")
        if not 0 < self.max_power < math.inf:
            raise ValueError(f"max_power must be more than zero watts, not {self.max_power}")
        if not all(np.isfinite(array).all() for array in vars(self.channel).values()):
            raise ValueError("the channel holds NaN or infinite values")
        if not self.channel.gains.any():
            raise ValueError("every user's channel is zero, so nobody can transmit")
        self._check_array()
        if self.class_shares is not None:
            self._check_class_shares(np.asarray(self.class_shares, dtype=float))

    def _check_class_shares(self, shares: FloatArray) -> None:
        fits = shares.ndim == 2 and len(shares) == self.users and (shares >= 0).all()
        if not fits or not np.allclose(shares.sum(axis=1), 1, rtol=0, atol=1e-3):
            raise ValueError(
                f"class_shares must have a row for each of the {self.users} users, "
                "of shares that add up to 1"
            )
        object.__setattr__(self, "class_shares", shares)

    def _check_array(self) -> None:
        columns = self.channel.gains.shape[1]
        check_size(self.users, columns if self.movable else 1, self.antennas)
        if isinstance(self.channel, PathChannel) != self.movable:
            raise ValueError("a PathChannel needs a region, and a MatrixChannel takes none")
        if self.region is not None:
            self.region.check_fits(self.antennas)
        elif columns != self.antennas:
            raise ValueError(f"the channel has {columns} antennas, not {self.antennas}")

    @property
    def users(self) -> int:
        return len(self.samples)

    @property
    def movable(self) -> bool:
        return self.region is not None

    @cached_property
    def shares(self) -> FloatArray:
        """Each user's fraction of all samples, S_u / S."""
        return np.asarray(self.samples / self.samples.sum())

    @cached_property
    def scaled_channel(self) -> Channel:
        """h_u sqrt(P / sigma^2) S / S_u, for which r = 4 (1 - s)^2 + 1 / (s^2 t^2)."""
        if self.noise_power > 0:
            return self.channel.scaled(math.sqrt(self.max_power / self.noise_power) / self.shares)
        peaks = self.channel.peak_gains(self.antennas) / self.shares**2
        return self.channel.scaled(np.sqrt(_NOISELESS_GAIN / peaks[peaks > 0].min()) / self.shares)

    @cached_property
    def lower_bound(self) -> float:
        """No plan has a lower r: the best selection if every user had its peak gain at once."""
        peaks = self.scaled_channel.peak_gains(self.antennas)
        return self._objective(peaks, best_selection(peaks, self.shares).users)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal problems, across processes."""
        parts: list[Any] = [self.samples, self.antennas, self.noise_power, self.max_power]
        parts += vars(self.channel).values()
        parts += vars(self.region).values() if self.region else []
        parts += [] if self.class_shares is None else [self.class_shares]
        digest = hashlib.sha256()
        for part in parts:
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()

    def gains(self, beamformer: ComplexArray, positions: FloatArray | None) -> FloatArray:
        """Scaled power gains |q^H h_u(p)|^2, shape (users,)."""
        return np.asarray(np.abs(self.scaled_channel.at(positions) @ beamformer.conj()) ** 2)

    def fixed_layout(self) -> FloatArray | None:
        """The positions of the fixed array; None where the channel has no positions."""
        return self.region.fixed_layout(self.antennas) if self.region else None

    def held_at(self, positions: FloatArray | None) -> Problem:
        """The problem that is left when the antennas stay at `positions`."""
        return replace(self, channel=MatrixChannel(self.channel.at(positions)), region=None)

    def plan(
        self,
        beamformer: ArrayLike,
        positions: ArrayLike | None = None,
        selected: ArrayLike | None = None,
        **record: Any,
    ) -> Plan:
        """Complete a plan: normalise q, select exactly unless `selected` is given, compute r.

        `record` fills the solver's fields of `Plan`, such as `steps` and `stop_reason`.
        Raises InfeasiblePlanError if a constraint is broken.
        """
        layout = self._checked_layout(positions)
        direction = np.asarray(beamformer, dtype=complex)
        norm = self._checked_norm(direction)
        gains = self.gains(direction / norm, layout)
        users = (
            best_selection(gains, self.shares).users
            if selected is None
            else self._checked_selection(selected)
        )
        value = self._objective(gains, users)
        record["error"] = self._error(direction / norm, layout, users)
        return Plan(users, direction / norm, layout, value, min(self.lower_bound, value), **record)

    def verified(self, plan: Plan) -> Plan:
        """`plan` with its r worked out afresh. Raises InfeasiblePlanError with the reason."""
        if not isinstance(plan, Plan):
            raise InfeasiblePlanError(f"it is a {type(plan).__name__}; use problem.plan(...)")
        norm = self._checked_norm(np.asarray(plan.beamformer, dtype=complex))
        if abs(norm - 1) > 1e-6:
            raise InfeasiblePlanError(f"the beamformer's norm is {norm:.6g}, not 1")
        true = self.plan(plan.beamformer, plan.positions, plan.selected)
        return replace(
            plan,
            selected=true.selected,
            beamformer=true.beamformer,
            positions=true.positions,
            objective=true.objective,
            lower_bound=true.lower_bound,
            error=true.error,
        )

    def _error(
        self, beamformer: ComplexArray, positions: FloatArray | None, users: IntArray
    ) -> float | None:
        if not states_its_error(self.scheme):
            return None
        ceilings = np.zeros(self.users)
        ceilings[users] = np.abs(self.channel.at(positions)[users] @ beamformer.conj())
        ceilings *= math.sqrt(self.max_power)
        return stated_error(self, self.scheme, ceilings, self.noise_power, {})[0]

    def _objective(self, gains: FloatArray, users: IntArray) -> float:
        weakest = gains[users].min()
        if self.noise_power == 0 and weakest > 0:
            weakest = math.inf
        return float(objective(self.samples[users].sum() / self.samples.sum(), weakest))

    def _checked_norm(self, beamformer: ComplexArray) -> float:
        if beamformer.shape != (self.antennas,):
            raise InfeasiblePlanError(
                f"the beamformer has shape {beamformer.shape}, not ({self.antennas},)"
            )
        norm = float(np.linalg.norm(beamformer))
        if not 0 < norm < math.inf:
            raise InfeasiblePlanError(f"the beamformer's norm is {norm}")
        return norm

    def _checked_layout(self, positions: ArrayLike | None) -> FloatArray | None:
        if self.region is None:
            return None
        if positions is None:
            raise InfeasiblePlanError("the antennas are movable, but the plan has no positions")
        layout = np.array(positions, dtype=float)
        if layout.shape != (self.antennas, 2):
            raise InfeasiblePlanError(
                f"positions have shape {layout.shape}, not ({self.antennas}, 2)"
            )
        if not self.region.is_fixed(layout) and (violation := self.region.violation(layout)):
            raise InfeasiblePlanError(violation)
        return layout

    def _checked_selection(self, selected: ArrayLike) -> IntArray:
        users = np.asarray(selected)
        if users.size == 0:
            raise InfeasiblePlanError("no user is selected")
        if users.ndim != 1 or users.dtype.kind not in "iu":
            raise InfeasiblePlanError("selected must be a list of user indices")
        if users.min() < 0 or users.max() >= self.users:
            raise InfeasiblePlanError(f"selected names a user outside 0 to {self.users - 1}")
        distinct = np.unique(users).astype(np.int64)
        if len(distinct) < len(users):
            raise InfeasiblePlanError("selected names a user twice")
        return distinct
