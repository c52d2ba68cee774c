"""Byzantine-resilient AirComp: groups send in turn, and the server takes a median of the means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.limits import MAX_USERS, check_count
from channel_sim.schemes.air import Reception, Uplink, superpose
from channel_sim.schemes.ofdm import mean_metrics, over_subcarriers, transmit_band, with_own_states
from channel_sim.schemes.sums import (
    Signal,
    mean_square_difference,
    root_mean_squares,
    weighted_sums,
)
from channel_sim.schemes.whole_error import measured_metrics, true_metrics
from channel_sim.schemes.wrapping import Wrapper

Rule = Literal["geometric_median", "median", "trimmed_mean"]

_MOST_STEPS = 200
# The geometric median is found once a step is this share of the median distance to the points.
_TOLERANCE = 1e-7
# The noise after the rule is predicted from at least so many entries, to about 3%.
_PREDICTED_ENTRIES = 2048


class _Turn(NamedTuple):
    """One group's transmission, with its noiseless aggregate and each entry's noise deviation."""

    members: IntArray
    reception: Reception
    meant: FloatArray
    deviations: FloatArray
    is_heard: bool


@dataclass(frozen=True)
class Groups(Wrapper):
    """The users are split at random into groups that send in turn, and a rule joins their means.

    The groups are drawn anew in each round, and their sizes differ by at most one. Each counts
    the same in the rule. One that the power control silences altogether is left out.

    Attributes
    ----------
    count : int
        The number of groups, which multiplies the channel uses. With fewer users than that, each
        is a group of its own.
    rule : "geometric_median", "median" or "trimmed_mean"
        The last two work entry by entry.
    trim : int
        How many values `trimmed_mean` drops at each end. It always keeps one or two.
    inner, inner_options
        The power control within a group, as a name or an object, and its options.
    """

    count: int = 5
    rule: Rule = "geometric_median"
    trim: int = 1

    def __post_init__(self) -> None:
        check_count("count", self.count, MAX_USERS)
        check_count("trim", self.trim, MAX_USERS)
        if self.rule not in get_args(Rule):
            raise ValueError(f"rule must be one of {', '.join(get_args(Rule))}, not {self.rule!r}")
        if self.trim != 1 and self.rule != "trimmed_mean":
            raise ValueError(f"trim is an option of the rule trimmed_mean, and not of {self.rule}")
        self._check_inner_is_power_control()

    def transmit_band(
        self, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
    ) -> Reception:
        """Send group by group. Both errors are taken against the rule of the noiseless means."""
        if self.count == 1:
            return transmit_band(self.wrapped, signals, self.for_inner(uplinks), rng)
        own = _own_stream(rng, uplinks[0].round)
        turns = self._turns(signals, uplinks, own, rng)
        metrics = mean_metrics([turn.reception for turn in turns])
        if not (heard := [turn for turn in turns if turn.is_heard]):
            return replace(Reception.silent(signals), metrics=metrics)
        aggregate = self._joined(np.array([turn.reception.aggregate for turn in heard]))
        means = np.array([turn.meant for turn in heard])
        meant = self._joined(means)

        # The rule is not linear, so the noise that it lets through is found with other draws.
        draws = math.ceil(_PREDICTED_ENTRIES / len(aggregate))
        noisy = own.standard_normal((len(heard), draws, len(aggregate)))
        noisy *= np.array([turn.deviations for turn in heard])[:, None]
        noisy += means[:, None]
        is_noisy = any(turn.deviations.any() for turn in heard)

        powers, durations = np.zeros(len(signals)), np.zeros(len(signals))
        for members, part, *_ in turns:
            powers[members] = part.powers
            durations[members] = part.channel_uses if part.durations is None else part.durations
        return Reception(
            aggregate,
            mse_predicted=float(np.square(self._joined(noisy) - meant).mean()) if is_noisy else 0.0,
            mse_measured=mean_square_difference(aggregate, meant),
            powers=powers,
            channel_uses=sum(turn.reception.channel_uses for turn in turns),
            durations=durations,
            metrics=metrics,
            slowest_uses=sum(turn.reception.symbol_periods(len(uplinks)) for turn in turns),
        )

    def meant_aggregate(
        self, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
    ) -> FloatArray:
        """What `transmit_band` would deliver with this `rng`, but for noise and imperfect CSI."""
        turns = self._turns(signals, uplinks, _own_stream(rng, uplinks[0].round), rng)
        means = [turn.meant for turn in turns if turn.is_heard]
        return self._joined(np.array(means)) if means else turns[0].meant

    def true_metrics(self, uplinks: Sequence[Uplink]) -> dict[str, float]:
        """The MSE and the signal gain. With several groups, they are those of one random split."""
        if self.count > 1:
            return measured_metrics(self, uplinks, np.arange(len(uplinks[0].samples)))
        state = uplinks[0].state.get("inner", {})
        return true_metrics(self.wrapped, [replace(each, state=state) for each in uplinks])

    def _turns(
        self,
        signals: Sequence[Signal],
        uplinks: Sequence[Uplink],
        own: np.random.Generator,
        rng: np.random.Generator,
    ) -> list[_Turn]:
        links = with_own_states(self.wrapped, self.for_inner(uplinks))
        groups = np.array_split(own.permutation(len(signals)), min(self.count, len(signals)))
        return [_turn(self.wrapped, signals, links, np.sort(group), rng) for group in groups]

    def _joined(self, means: FloatArray) -> FloatArray:
        """The rule over the first axis of `means`, of shape (groups, ..., entries)."""
        if self.rule == "geometric_median":
            return geometric_median(means)
        most = (len(means) - 1) // 2
        cut = most if self.rule == "median" else min(self.trim, most)
        return np.asarray(np.sort(means, axis=0)[cut : len(means) - cut].mean(axis=0))


def _own_stream(rng: np.random.Generator, round_number: int) -> np.random.Generator:
    """A stream that leaves the noise's alone. Trial signals have one `rng` for all rounds."""
    return np.random.default_rng([int(rng.spawn(1)[0].integers(2**63)), round_number])


def _turn(
    control: Any,
    signals: Sequence[Signal],
    uplinks: Sequence[Uplink],
    members: IntArray,
    rng: np.random.Generator,
) -> _Turn:
    own = [signals[place] for place in members.tolist()]
    meant, deviations = np.zeros(len(own[0])), np.zeros(len(own[0]))
    subcarriers = (slice(first, None, len(uplinks)) for first in range(len(uplinks)))

    def send(part: Sequence[Signal], uplink: Uplink) -> Reception:
        entries, rms = next(subcarriers), root_mean_squares(part)
        weights, divisor = control.power_control(rms, uplink)
        reception = superpose(part, rms, weights, divisor, uplink, rng)
        if weights.any():
            (meant[entries],) = weighted_sums(part, weights[None] / divisor)
        deviations[entries] = math.sqrt(reception.mse_predicted)
        return reception

    reception = over_subcarriers(own, [each.of_users(members) for each in uplinks], send)
    # A group whose signals are all zero sends nothing, and yet its mean is known.
    is_heard = bool(reception.powers.any()) or not any(signal.any() for signal in own)
    return _Turn(members, reception, meant, deviations, is_heard)


def geometric_median(points: FloatArray) -> FloatArray:
    """The point with the least sum of distances to `points`, of shape (points, ..., entries).

    This is Weiszfeld's iteration, with Vardi and Zhang's step away from a point that it meets. It
    starts from the entries' medians, so that no outlier, however far, slows it down.
    """
    centre = np.asarray(np.median(points, axis=0))
    offsets = np.empty_like(points)
    for _ in range(_MOST_STEPS):
        distances = _lengths(np.subtract(points, centre, out=offsets))
        weights = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0)
        pull = np.einsum("p...,p...e->...e", weights, offsets)
        strength = _lengths(pull)
        excess = np.maximum(strength - (distances == 0).sum(axis=0), 0)
        scale = np.where(excess > 0, strength * weights.sum(axis=0), 1)
        centre += pull * (excess / scale)[..., None]
        if (strength * excess / scale <= _TOLERANCE * np.median(distances, axis=0)).all():
            break
    return centre


def _lengths(vectors: FloatArray) -> FloatArray:
    # A matrix product would use BLAS, whose rounding depends on its number of threads.
    return np.asarray(np.sqrt(np.einsum("...e,...e->...", vectors, vectors)))
