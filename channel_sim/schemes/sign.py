"""One-bit aggregation by majority vote (Zhu, Du, Gunduz and Huang)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Reception, Uplink, superpose
from channel_sim.schemes.sums import Signal, weighted_sums
from channel_sim.schemes.truncated import TruncatedInversion

# Equal and opposite votes cancel only to rounding.
_TIE = 1e-12


@dataclass(frozen=True)
class SignVote(TruncatedInversion):
    """Users send each entry's sign, and the server takes the sign of what it hears.

    Every entry then moves by the learning rate, however small its gradient is.

    Attributes
    ----------
    threshold_db : float or None
        The threshold in dB of the truncated inversion that sets the powers, with v_u = 1.
    """

    adds_noise: ClassVar[bool] = False

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Send the signs. The errors are taken against the vote of a perfect channel."""
        ones = np.ones(len(signals))
        weights, divisor = self.power_control(ones, uplink)
        signs = [np.sign(signal).astype(np.int8) for signal in signals]
        # An entry of zero sends nothing.
        active = np.array([np.count_nonzero(sign) / len(sign) for sign in signs])
        if not (weights * active).any():
            return replace(Reception.silent(signals), metrics=uplink.data_metrics(0 * ones, ones))
        heard = superpose(signs, ones, weights, divisor, uplink, rng)
        (tally,) = weighted_sums(signs, weights[None] / divisor)
        vote, aggregate = majority(tally), majority(heard.aggregate)
        return Reception(
            aggregate,
            mse_predicted=_expected_flips(tally, math.sqrt(heard.mse_predicted)),
            mse_measured=float(np.square(aggregate - vote).mean()),
            powers=heard.powers * active,
            channel_uses=heard.channel_uses,
            metrics=heard.metrics,
        )


def majority(tally: FloatArray) -> FloatArray:
    """The sign of each entry's sum of votes, or 0 for a tie."""
    return np.asarray(np.sign(tally) * (np.abs(tally) > _TIE))


def _expected_flips(tally: FloatArray, deviation: float) -> float:
    """The mean squared error of the vote: 4 for a flipped entry, and 1 for a broken tie."""
    if deviation == 0:
        return 0.0
    # Imported late, because every command would otherwise wait a third of a second for it.
    from scipy.special import ndtr

    return float(np.where(majority(tally) == 0, 1, 4 * ndtr(-np.abs(tally) / deviation)).mean())
