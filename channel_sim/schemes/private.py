"""Clipping, and an account of the differential privacy that the receiver's noise gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.limits import check_range
from channel_sim.schemes.air import Reception, Uplink, superpose
from channel_sim.schemes.ofdm import over_subcarriers, with_own_states
from channel_sim.schemes.privacy import gaussian_epsilon, largest_mu
from channel_sim.schemes.protocol import Scheme, SchemeTraits
from channel_sim.schemes.sums import Signal, root_mean_squares
from channel_sim.schemes.whole_error import true_metrics
from channel_sim.schemes.wrapping import Wrapper
from channel_sim.state import rows_for

# The target is met with this much to spare, so that rounding cannot pass it.
_MARGIN = 1e-9


@dataclass(frozen=True)
class Private(Wrapper):
    """Clipped updates at a scale that reveals nothing, and the metric `epsilon`.

    Each update is clipped to the norm C, and v_u is C / sqrt(entries) whatever the data. If user u
    multiplies its clipped update by b_u, and its data may be replaced, a round is a Gaussian
    mechanism with mu = 2 C |b_u| ||h_u|| / (sigma / sqrt(2)), for the server's best beam. The
    metric is the exact epsilon of the worst user so far. On a wide band, each subcarrier's entries
    are clipped to their share of C^2.

    Attributes
    ----------
    clip : float
        C.
    delta : float
        The delta at which epsilon is stated.
    epsilon : float or None
        A target for the whole run. Each user's power is then limited, so that it spends at most an
        even part of what it has left in each remaining round.
    inner, inner_options
        The power control, as a name or an object, and its options.
    """

    clip: float = 1.0
    delta: float = 1e-5
    epsilon: float | None = None

    def __post_init__(self) -> None:
        check_range("clip", self.clip, 1e-12, 1e12)
        check_range("delta", self.delta, 1e-30, 0.5)
        check_range("epsilon", self.epsilon, 1e-3, 1e9)
        self._check_inner_is_power_control()
        if SchemeTraits(self.wrapped).needs_class_shares:
            raise ValueError(
                f"{type(self.wrapped).__name__} weighs the users by their exact class shares, "
                "which epsilon would not cover. Use another inner, such as coherent"
            )

    @property
    def needs_rounds(self) -> bool:
        """Whether there is a target to spread over the rounds, or the scheme inside needs them."""
        return self.epsilon is not None or SchemeTraits(self.wrapped).needs_rounds

    def check_noise(self, noise_power: float) -> None:
        """Raise ValueError if there is a target, and no noise to meet it with."""
        if self.epsilon is not None and noise_power == 0:
            raise ValueError(
                "the scheme private cannot meet a target epsilon without noise: set the channel's "
                "noise_dbm"
            )

    def transmit_band(
        self, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
    ) -> Reception:
        """Send the clipped signals, and add what they reveal to each user's account."""
        if uplinks[0].subcarriers > 1:
            raise ValueError(
                "the scheme private must account for all subcarriers together, but it is called "
                "for one at a time. Override transmit_band in place of transmit"
            )
        control: Any = self.wrapped
        entries, users = len(signals[0]), uplinks[0].user_ids
        scale = np.full(len(users), self.clip / math.sqrt(entries))
        limited = self.for_inner([self._limited(each, entries) for each in uplinks])
        spent = rows_for(uplinks[0].state, "mu_squared", users)
        any_short = False

        def send(part: Sequence[Signal], uplink: Uplink) -> Reception:
            nonlocal any_short
            rms = root_mean_squares(part)
            factors = scale / np.maximum(rms, scale)
            clipped = [factor * np.asarray(part[at], float) for at, factor in enumerate(factors)]
            weights, divisor = control.power_control(scale, uplink)
            reception = superpose(clipped, scale, weights, divisor, uplink, rng)
            sending = reception.powers > 0
            any_short |= bool((rms < scale)[sending].any())
            prices = _price(uplink, len(part[0]))[sending]
            spent[users[sending]] += reception.powers[sending] * prices
            return replace(reception, powers=reception.powers * np.minimum(rms / scale, 1) ** 2)

        reception = over_subcarriers(signals, with_own_states(control, limited), send)
        worst = gaussian_epsilon(math.sqrt(spent.max()), self.delta)
        reception = replace(reception, reported_rms=float(scale[0]), reveals_rms=any_short)
        return replace(reception, metrics={**reception.metrics, "epsilon": worst})

    def true_error(self, uplink: Uplink) -> float:
        """The error in units of v_u^2, for updates that are as long as the clip allows.

        Under a target it depends on the updates' length, and is NaN if that is not known.
        """
        return self.true_metrics([uplink])["error_true"]

    def true_metrics(self, uplinks: Sequence[Uplink]) -> dict[str, float]:
        """That error over the whole band, and the gain of the power control inside."""
        state, entries = uplinks[0].state.get("inner", {}), uplinks[0].entries
        if self.epsilon is not None and entries is None:
            return {"error_true": math.nan}
        limited = [replace(self._limited(each, entries or 1), state=state) for each in uplinks]
        return true_metrics(self.wrapped, limited)

    def _limited(self, uplink: Uplink, entries: int) -> Uplink:
        """The links with the power limits that meet the target, for updates of this length."""
        if self.epsilon is None:
            return uplink
        self.check_noise(uplink.receiver_noise)
        if uplink.rounds is None or uplink.round > uplink.rounds:
            raise ValueError(
                "the scheme private spreads its target epsilon over the run, so it must know all "
                "the rounds: give OtaStrategy(rounds=...)"
            )
        accounts: dict[str, Any] = dict(uplink.state)
        spent = rows_for(accounts, "mu_squared", uplink.user_ids)[uplink.user_ids]
        left = np.maximum((1 - _MARGIN) * largest_mu(self.epsilon, self.delta) ** 2 - spent, 0)
        prices = _price(uplink, entries) * (uplink.rounds - uplink.round + 1)
        limits = np.divide(left, prices, out=np.full(len(left), np.inf), where=prices > 0)
        return replace(uplink, max_power=np.minimum(limits, uplink.max_power))


def private_in(scheme: Scheme) -> Private | None:
    """The scheme itself if it is `private`, or else such a one that it says it sends through."""
    if isinstance(scheme, Private):
        return scheme
    inner = SchemeTraits(scheme).plans_for
    return private_in(inner) if isinstance(inner, Scheme) else None


def _price(uplink: Uplink, entries: int) -> FloatArray:
    """Each user's mu^2 for one watt of |a_u|^2 on so many entries."""
    gains = np.abs(uplink.true) ** 2 if uplink.matched_gains is None else uplink.matched_gains
    gains = gains if uplink.channel_norms is None else uplink.channel_norms**2
    # The server may cancel an interferer, so only the receiver's own noise counts.
    if uplink.receiver_noise == 0:
        return np.where(gains > 0, np.inf, 0.0)
    return np.asarray(8 * entries * gains / uplink.receiver_noise)
