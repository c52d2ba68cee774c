"""One round's planning problem: what a planner is given, and what its plan must obey."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import MatrixChannel
from channel_sim.channels.derived import (
    for_all_users,
    of_users,
    peak_gains,
    scaled,
)
from channel_sim.channels.precoding import best_precoders, chooses_precoders, precoded
from channel_sim.channels.protocol import Channel, Controls, channels_at, controls_of
from channel_sim.controls import Control
from channel_sim.geometry import Region
from channel_sim.limits import check_range
from channel_sim.propagation.estimation import Uncertainty
from channel_sim.propagation.wideband import carrier_index
from channel_sim.rows import Arrivals, Rows
from channel_sim.schemes.protocol import Scheme, states_its_error
from ota_strategy.interference.known import Interferers
from ota_strategy.memory.fingerprint import channel_parts, digest
from ota_strategy.memory.history import PER_USER, History
from ota_strategy.objective.scheme_error import band_error
from ota_strategy.objective.selection import (
    best_selection,
    searched_selection,
    whole_objective,
)
from ota_strategy.plan import (
    InfeasiblePlanError,
    Plan,
    checked_beamformers,
    checked_controls,
    checked_layout,
    checked_limits,
    checked_metrics,
    checked_selection,
)
from ota_strategy.problem_checks import (
    check_channel,
    check_interferers,
    checked_channels,
    checked_class_shares,
    checked_powers,
    checked_samples,
)

# Without noise, the weakest user is given this scaled gain, so that all are worth selecting.
_NOISELESS_GAIN = 1e18
_LEAST_SQUARE = 1e-6


@dataclass(frozen=True, eq=False)
class Problem(History):
    """Minimise r = 4 (1 - s)^2 + sigma^2 / (P (sum_E S_u)^2) max_E S_u^2 / |q^H h_u(p)|^2.

    A planner chooses the selected users E, whose share of all samples is s, the beamformer q, the
    positions p and any other controls of the channel. On a wide band each subcarrier has its own q,
    and the second term is its mean over them. Distortion adds kappa^2 sum_E (S_u / sum_E S_u)^2.
    A problem also has the fields of `History`.

    Attributes
    ----------
    samples : shape (users,)
        Each user's number of samples, S_u.
    channel : Channel
        The users' channels h_u, as the server knows them; on a wide band, at the carrier.
    antennas : int
        The server's number of antennas, N.
    noise_power : float
        The receiver's noise sigma^2, in watts.
    max_power : float, or shape (users,)
        Each user's power limit P, in watts.
    region : Region or None
        Where the antennas may stand. None if the channel does not depend on their positions.
    scheme : Scheme or None
        How the users will transmit. If the scheme states its error, plans hold that too.
    class_shares : shape (users, classes), or None
        The fraction of each user's samples in each class, for a scheme that needs it.
    uncertainty : Uncertainty or None
        How far the true channel may lie from `channel`. None if that is exact.
    subcarriers : sequence of Channel
        On a wide band, the channel on each subcarrier. It is empty for a narrow one.
    distortion : float
        kappa: each transmitter adds noise of kappa^2 times its signal's power.
    interferers : Interferers or None
        The transmitters that are not learning. They add sum_j P_j |q^H g_j|^2 to sigma^2.
    """

    samples: FloatArray
    channel: Channel
    antennas: int
    noise_power: float
    max_power: float | FloatArray
    region: Region | None = None
    scheme: Scheme | None = None
    class_shares: FloatArray | None = None
    uncertainty: Uncertainty | None = None
    subcarriers: Sequence[Channel] = ()
    distortion: float = 0.0
    interferers: Interferers | None = None

    def __post_init__(self) -> None:
        users = self.channel.users
        checked: dict[str, Any] = {"samples": checked_samples(self.samples, users)}
        if not 0 <= self.noise_power < math.inf:
            raise ValueError(f"noise_power must be zero or more watts, not {self.noise_power}")
        checked["max_power"] = checked_powers(self.max_power, users)
        check_range("distortion", self.distortion, 0, 1)
        check_channel(self.channel, self.region, self.antennas)
        if len(self.subcarriers) == 1 or any(each.users != users for each in self.subcarriers):
            raise ValueError(f"subcarriers must be two or more channels of {users} users each")
        if self.interferers is not None:
            check_interferers(self.interferers, self)
        if self.uncertainty is not None:
            checked["uncertainty"] = self.uncertainty.acting_on(self.channel)
        if self.class_shares is not None:
            checked["class_shares"] = checked_class_shares(self.class_shares, users)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._begin(users)

    @property
    def users(self) -> int:
        """The number of users, U."""
        return len(self.samples)

    @property
    def subcarrier_count(self) -> int:
        """The number of subcarriers, which is 1 on a narrow band."""
        return len(self.subcarriers) or 1

    @property
    def movable(self) -> bool:
        """Whether a plan chooses the antennas' positions."""
        return self.region is not None

    @property
    def controls(self) -> Mapping[str, Control]:
        """The channel's controls other than positions, by name."""
        return controls_of(self.channel)

    @cached_property
    def shares(self) -> FloatArray:
        """Each user's fraction of all samples, S_u / S."""
        return np.asarray(self.samples / self.samples.sum())

    @cached_property
    def scaled_channel(self) -> Channel:
        """The channel h_u sqrt(P / sigma^2) S / S_u, for which r = 4 (1 - s)^2 + 1 / (s^2 t^2).

        t is the smallest |q^H h_u| on it among the selected users.
        """
        if self.movable or self.controls:
            return scaled(self.channel, self.scales)
        return scaled(MatrixChannel(self.channels_at(None)), self.scales)

    @cached_property
    def scales(self) -> FloatArray:
        """The factor by which `scaled_channel` multiplies each user's channel."""
        if self.noise_power > 0:
            return np.asarray(np.sqrt(self.max_power / self.noise_power) / self.shares)
        peaks = peak_gains(self.channel, self.antennas)
        if np.isinf(peaks).any():
            peaks = np.linalg.norm(self.channels_at(self.fixed_layout()), axis=1) ** 2
        powers = self.max_power / np.max(self.max_power)
        peaks = peaks * powers / self.shares**2
        weakest = peaks[peaks > 0].min() if peaks.any() else 1.0
        return np.asarray(np.sqrt(_NOISELESS_GAIN / weakest * powers) / self.shares)

    @cached_property
    def lower_bound(self) -> float:
        """A value that no plan's r is below: the best r if every user had its peak gain."""
        peaks = peak_gains(self.scaled_channel, self.antennas)
        if self.subcarriers:
            # On average the weakest user costs no less than any one user does on average.
            each = np.array([peak_gains(channel, self.antennas) for channel in self.subcarriers])
            with np.errstate(divide="ignore"):
                peaks = self.scales**2 / (1 / each).mean(axis=0)
        least = self._objective(peaks[None], best_selection(peaks, self.shares).users)
        return least + self.distortion**2 / self.users

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is equal for equal problems, in every process.

        It leaves out the scheme and the uncertainty, neither of which follows from the round.
        """
        # Checkpoints store it, so a change to these parts would make resumed runs plan anew.
        parts: list[Any] = [self.samples, self.antennas, self.noise_power, self.max_power]
        for channel in self.subcarriers or [self.channel]:
            parts += channel_parts(channel, self.fixed_layout())
        parts += vars(self.region).values() if self.region else []
        parts += [] if self.class_shares is None else [self.class_shares]
        if (others := self.interferers) is not None:
            parts.append(others.powers)
            for channel in others.subcarriers or [others.channel]:
                parts += channel_parts(channel, self.fixed_layout())
        return digest([*parts, self.distortion] if self.distortion else parts)

    def rows(self, robust: bool = False) -> Rows:
        """The channel on each subcarrier; if `robust`, with draws from the uncertainty on each."""
        return self._drawn_rows if robust else Rows(self.subcarriers or [self.channel])

    @cached_property
    def _drawn_rows(self) -> Rows:
        return replace(self.rows(), uncertainty=self.uncertainty)

    def channels_at(
        self, positions: FloatArray | None, controls: Controls | None = None
    ) -> ComplexArray:
        """The channels h_u[i], shape (users, antennas).

        A control that is not given has its plain setting.
        """
        return checked_channels(self.channel, self.antennas, positions, controls)

    def gains(
        self,
        beamformer: ComplexArray,
        positions: FloatArray | None,
        controls: Controls | None = None,
    ) -> FloatArray:
        """The power gains |q^H h_u|^2 on `scaled_channel`, shape (users,).

        Under interference, they are divided by the factor by which that raises the noise.
        """
        problem = self.precoded(beamformer[None], positions)
        channels = channels_at(problem.scaled_channel, positions, controls)
        rises = self.noise_rise(beamformer[None], positions, controls)
        rise = rises[carrier_index(self.subcarrier_count)]
        return np.asarray(np.abs(channels @ beamformer.conj()) ** 2 / rise)

    def arrivals(
        self,
        beamformers: ComplexArray,
        positions: FloatArray | None,
        controls: Controls | None = None,
        robust: bool = False,
    ) -> Arrivals:
        """How the users arrive on each subcarrier, with interference counted as a loss of gain."""
        setting = beamformers, positions, controls
        means, spreads = self.precoded(beamformers, positions).rows(robust).arrivals(*setting)
        return Arrivals(means / np.sqrt(self.noise_rise(*setting, robust))[:, None], spreads)

    def noise_rise(
        self,
        beamformers: ComplexArray,
        positions: FloatArray | None,
        controls: Controls | None = None,
        robust: bool = False,
    ) -> FloatArray:
        """The power of noise and interference over that of the noise, on each subcarrier."""
        if self.interferers is None:
            return np.ones(self.subcarrier_count)
        errors = self.uncertainty if robust else None
        powers = self.interferers.powers_through(beamformers, positions, controls or {}, errors)
        return np.asarray(1 + powers / self.noise_power / np.vecdot(beamformers, beamformers).real)

    def precoded(self, beamformers: ComplexArray, positions: FloatArray | None) -> Problem:
        """The problem once users with several antennas have their best precoders for these."""
        if not chooses_precoders(self.channel):
            return self
        beams = np.broadcast_to(beamformers, (self.subcarrier_count, self.antennas))
        pairs = zip(self.rows().subcarriers, beams, strict=True)
        return self.on([precoded(c, best_precoders(c, beam, positions)) for c, beam in pairs])

    def on(self, subcarriers: Sequence[Channel], **changes: Any) -> Problem:
        """The problem with another channel on each subcarrier, and other `changes`."""
        carrier = subcarriers[carrier_index(len(subcarriers))]
        band = subcarriers if len(subcarriers) > 1 else ()
        return replace(self, channel=carrier, subcarriers=band, **changes)

    def at_carrier(self, **changes: Any) -> Problem:
        """The narrowband problem at the carrier, with other `changes`."""
        others = self.interferers and replace(self.interferers, subcarriers=())
        return replace(self, subcarriers=(), interferers=others, **changes)

    def fixed_layout(self) -> FloatArray | None:
        """The positions of the fixed array, or None if the channel does not depend on them."""
        return self.region.fixed_layout(self.antennas) if self.region else None

    def held_at(self, positions: FloatArray | None, controls: Controls | None = None) -> Problem:
        """The problem on a `MatrixChannel` that is left when positions and controls are held.

        A matrix has no paths or ports to be wrong about, so that problem has no uncertainty.
        """

        def held(channel: Any) -> Channel:
            if chooses_precoders(channel):
                return cast(Channel, channel.held_at(positions))
            return MatrixChannel(checked_channels(channel, self.antennas, positions, controls))

        return replace(
            self,
            channel=held(self.channel),
            subcarriers=[held(channel) for channel in self.subcarriers],
            interferers=self.interferers and self.interferers.held_at(positions, controls or {}),
            region=None,
            uncertainty=None,
        )

    def of_users(self, users: ArrayLike) -> Problem:
        """The problem of the users at these places in its arrays. `widened` takes a plan back."""
        rows = np.asarray(users)
        names = ("samples", "max_power", "class_shares", *PER_USER)
        arrays = {name: getattr(self, name)[rows] for name in names if np.ndim(getattr(self, name))}
        band = [of_users(channel, rows) for channel in self.subcarriers]
        return replace(self, channel=of_users(self.channel, rows), subcarriers=band, **arrays)

    def widened(self, plan: Plan, users: ArrayLike) -> Plan:
        """A plan for `of_users(users)` as a plan for this problem, which selects the same users."""
        rows = np.asarray(users)
        controls = for_all_users(self.channel, rows, plan.controls)
        return self.verified(replace(plan, selected=rows[plan.selected], controls=controls))

    def by_update(self) -> Problem:
        """The problem with S_u v_u in the noise term, where v_u is `update_rms` over its mean."""
        sizes = self.update_rms
        if (sizes == sizes[0]).all():
            return self
        # A user whose update was zero needs almost no power.
        squares = np.maximum(sizes**2 / (self.shares @ sizes**2), _LEAST_SQUARE)
        return replace(self, max_power=self.max_power / squares, update_rms=np.ones(self.users))

    def plan(
        self,
        beamformer: ArrayLike,
        positions: ArrayLike | None = None,
        selected: ArrayLike | None = None,
        *,
        controls: Mapping[str, ArrayLike] | None = None,
        robust: bool = False,
        power_limits: ArrayLike | None = None,
        **record: Any,
    ) -> Plan:
        """Complete a plan: normalise q, select users unless `selected` is given, and compute r.

        `controls` sets the channel's controls other than positions; those left out keep their
        plain setting. On a wide band, `beamformer` may have a row for each subcarrier. A `robust`
        plan is worked out on the mean channel. `power_limits` are watts for each of the `selected`.
        `record` fills the planner's fields of `Plan`, such as `steps`.
        Raises InfeasiblePlanError if a constraint is broken.
        """
        layout = checked_layout(positions, self.region, self.antennas) if self.region else None
        setting = checked_controls(controls or {}, self.channel)
        beams = checked_beamformers(beamformer, self.subcarrier_count, self.antennas)
        robust = robust and self.uncertainty is not None
        arrive, arrivals = partial(self.arrivals, beams, layout, setting, robust), None
        if robust or self.subcarriers:
            gains, strays = self.gains_and_strays(arrivals := arrive())
        else:
            # The planners search on the scaled channel, and compare plans to the last digit.
            gains = self.gains(beams[0], layout, setting)[None]
            strays = np.full(self.users, self.distortion**2)
        if np.isnan(gains).any():
            raise InfeasiblePlanError("the channel is NaN at the plan's positions or controls")
        users = (
            searched_selection(gains, strays, self.shares).users
            if selected is None
            else checked_selection(selected, self.users)
        )
        # The share of its own power limit that each user may use.
        allowed = np.bincount(users, minlength=self.users).astype(float)
        if power_limits is not None:
            power_limits = record["power_limits"] = checked_limits(power_limits, selected)
            own = np.broadcast_to(self.max_power, self.users)[users]
            allowed[users] = np.minimum(power_limits / own, 1)
        value = self._objective(gains * allowed, users, strays)
        record["metrics"] = checked_metrics(record.get("metrics", {}))
        record |= {"error": None, "controls": setting, "robust": robust}
        if states_its_error(self.scheme):
            means, spreads = arrivals or arrive()
            heard = Arrivals(means * np.sqrt(allowed), spreads * (allowed > 0))
            record["error"] = band_error(self, self.scheme, heard, self.noise_power)
        direction = beams if self.subcarriers else beams[0]
        return Plan(users, direction, layout, value, min(self.lower_bound, value), **record)

    def gains_and_strays(self, arrivals: Arrivals) -> tuple[FloatArray, FloatArray]:
        """The arguments of `whole_objective` for users who arrive like this.

        r counts the noise in both parts of a complex symbol, so it counts a real spread twice.
        """
        strays = self.distortion**2 + 2 * arrivals.spreads.mean(axis=0)
        return np.square(np.abs(arrivals.means) * self.scales), strays

    def verified(self, plan: Plan) -> Plan:
        """A copy of `plan` with its r and error worked out on this problem.

        Raises InfeasiblePlanError, with the reason, if the plan breaks a constraint.
        """
        if not isinstance(plan, Plan):
            raise InfeasiblePlanError(
                f"it is a {type(plan).__name__}, not a Plan; use problem.plan(...)"
            )
        given = plan.beamformer, plan.positions, plan.selected
        options = ("controls", "robust", "power_limits", "metrics")
        true = self.plan(*given, **{name: getattr(plan, name) for name in options})
        norms = np.linalg.norm(plan.beamformers, axis=1)
        if abs((norm := norms[np.abs(norms - 1).argmax()]) - 1) > 1e-6:
            raise InfeasiblePlanError(f"the beamformer's norm is {norm:.6g}, not 1")
        checked = ("selected", "beamformer", "positions", *options)
        worked_out = ("objective", "lower_bound", "held_lower_bound", "error")
        return replace(plan, **{name: getattr(true, name) for name in checked + worked_out})

    def _objective(
        self, gains: FloatArray, users: IntArray, strays: FloatArray | None = None
    ) -> float:
        if self.noise_power == 0:
            gains = np.where(gains > 0, math.inf, 0)
        strays = np.zeros(self.users) if strays is None else strays
        return whole_objective(gains, strays, self.samples, users)
