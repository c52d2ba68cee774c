"""What an attacker sends in place of its update. An attack is a class and a line in `ATTACKS`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.limits import check_range
from channel_sim.schemes.sums import Signal
from channel_sim.traits import Traits
from ota_strategy.registry import Registry

DEFAULT_SHARE = 0.1
_MAX_SCALE = 1e30


@dataclass(frozen=True)
class AttackView:
    """What an attacker knows of its round.

    Attributes
    ----------
    user, round : int
        Its number in the federation, and the round, counted from 1.
    honest : one array of shape (entries,) for each honest user who sends
        Their updates, for an omniscient attacker. There may be none.
    """

    user: int
    round: int
    honest: Sequence[Signal]


class Attack(Protocol):
    """An attack forges an update, which the attacker then sends as the scheme says.

    The arguments of its class are its options. This member is optional:

    Attributes
    ----------
    at_full_power : bool
        If true, an attacker sends at its power limit, whatever weight the power control gave it.
    """

    def forge(self, update: FloatArray, view: AttackView, rng: np.random.Generator) -> Signal:
        """What to send in place of the honest `update`. Both have shape (entries,).

        An attack draws only from `rng` and remembers nothing, or resumed runs will differ.
        """
        ...


class AttackTraits(Traits):
    """The optional members of an `Attack`. One that `flips_labels` is made by the clients."""

    at_full_power: bool = False
    flips_labels: bool = False
    share: float | None = None


@dataclass(frozen=True)
class _Scaled:
    scale: float = 1.0

    def __post_init__(self) -> None:
        check_range("scale", self.scale, 0, _MAX_SCALE)


@dataclass(frozen=True)
class SignFlip(_Scaled):
    """An attacker sends -`scale` times its update."""

    def forge(self, update: FloatArray, view: AttackView, rng: np.random.Generator) -> Signal:
        """The update, flipped and scaled."""
        return -self.scale * update


@dataclass(frozen=True)
class Gaussian(_Scaled):
    """An attacker sends normal noise, whose deviation is `scale` times its update's v_u."""

    def forge(self, update: FloatArray, view: AttackView, rng: np.random.Generator) -> Signal:
        """The noise."""
        return rng.normal(0, self.scale * math.sqrt(np.square(update).mean()), len(update))


@dataclass(frozen=True)
class FullPower:
    """An attacker sends its flipped update at full power, whatever weight it was given."""

    at_full_power: ClassVar[bool] = True

    def forge(self, update: FloatArray, view: AttackView, rng: np.random.Generator) -> Signal:
        """The flipped update."""
        return -update


class LabelFlip:
    """An attacker sends the update for the labels C - 1 - y, which only its client can compute.

    Attributes
    ----------
    updates
        This round's, by user. It is None until a server undertakes to fill it.
    """

    flips_labels = True

    def __init__(self) -> None:
        self.updates: dict[int, Signal] | None = None

    def forge(self, update: FloatArray, view: AttackView, rng: np.random.Generator) -> Signal:
        """The update that the attacker's client has computed."""
        if not self.updates or view.user not in self.updates:
            raise ValueError(f"user {view.user} was asked to flip its labels, and did not")
        return self.updates[view.user]


ATTACKS = Registry(
    "attack",
    {"sign_flip": SignFlip, "gaussian": Gaussian, "label_flip": LabelFlip, "full_power": FullPower},
    method="forge(update, view, rng)",
    supplied=("share",),
)
