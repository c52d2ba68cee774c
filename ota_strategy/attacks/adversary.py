"""Who attacks, what that does to a transmission, and which errors can then be measured."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.limits import check_range
from channel_sim.schemes import (
    BUILT_IN,
    ChannelInversion,
    DigitalTurns,
    Groups,
    NoRadio,
    Reception,
    Scheme,
    Sparse,
    Uplink,
    transmit_band,
)
from channel_sim.schemes.private import private_in
from channel_sim.schemes.protocol import still_holds
from channel_sim.schemes.sums import Signal, weighted_sums
from channel_sim.schemes.wrapping import Wrapper
from channel_sim.state import copied
from channel_sim.streams import random_stream
from ota_strategy.attacks.kinds import ATTACKS, DEFAULT_SHARE, Attack, AttackTraits, AttackView

# These mean to deliver the sample-weighted mean.
_UNBIASED = (DigitalTurns, NoRadio)


@dataclass(frozen=True)
class Attackers:
    """A share of the users, and what they send.

    Attributes
    ----------
    attack : Attack
        What each of them sends in place of its update.
    share : float
        From 0 to 1. Their number is the nearest whole one, and the seed chooses them.
    """

    attack: Attack
    share: float = DEFAULT_SHARE

    def __post_init__(self) -> None:
        object.__setattr__(self, "attack", ATTACKS.resolve(self.attack, share=self.share))
        check_range("the attackers' share", self.share, 0, 1)
        if (own := AttackTraits(self.attack).share) not in (None, self.share):
            raise ValueError(
                f"the attack {type(self.attack).__name__} has the share {own}, but the attackers' "
                f"is {self.share:g}. Give both the same"
            )

    def among(self, users: Iterable[int], seed: int) -> list[int]:
        """Those of the `users` who attack. A larger share keeps those of a smaller one."""
        ids = np.array(sorted(users), int)
        lots = random_stream(seed, "attackers").random(ids.max(initial=0) + 1)[ids]
        count = math.floor(round(self.share * len(ids), 6) + 0.5)
        return sorted(ids[np.argsort(lots)[:count]].tolist())

    def check(self, scheme: Scheme) -> None:
        """Raise ValueError if the attack has no meaning under the scheme."""
        if AttackTraits(self.attack).at_full_power:
            _at_full_power(scheme, [])
        if private_in(scheme) and not ATTACKS.name_of(self.attack):
            raise ValueError(
                f"the attack {type(self.attack).__name__} sees the honest users' updates, and "
                "could pass them on, so the epsilon of the scheme private would not hold"
            )


def make_attack(name: str, /, share: float = DEFAULT_SHARE, **options: Any) -> Attackers:
    """Build attackers from an attack's name and options. Raises ValueError naming what is wrong."""
    return Attackers(ATTACKS.make(name, options, share=share), share)


def resolve_attackers(given: Attackers | Attack | str) -> Attackers:
    """The attackers for a name, an attack or themselves. An attack may have a `share`."""
    if isinstance(given, Attackers):
        return given
    attack = ATTACKS.resolve(given)
    share = AttackTraits(attack).share
    return Attackers(attack, DEFAULT_SHARE if share is None else share)


@dataclass(frozen=True, eq=False)
class Adversary:
    """The `users` who carry out an `attack` in the run with this `seed`."""

    attack: Attack
    users: list[int]
    seed: int

    def forged(self, signals: Sequence[Signal], uplink: Uplink) -> Sequence[Signal]:
        """What the uplink's users send, if these are their honest `signals`."""
        attacks = np.isin(uplink.user_ids, self.users)
        others = np.flatnonzero(~attacks).tolist()
        honest = _OnDemand(len(others), lambda place: np.array(signals[others[place]], float))
        forged = {}
        for place in np.flatnonzero(attacks).tolist():
            view = AttackView(int(uplink.user_ids[place]), uplink.round, honest)
            forged[place] = self._forged(np.array(signals[place], float), view)
        return _OnDemand(len(signals), lambda at: forged[at] if at in forged else signals[at])

    def _forged(self, update: FloatArray, view: AttackView) -> Signal:
        rng, name = random_stream(self.seed, "attack", view.round, view.user), type(self.attack)
        signal = np.array(self.attack.forge(update, view, rng))
        if signal.shape != update.shape or signal.dtype.kind not in "fiu":
            raise ValueError(
                f"{name.__name__}.forge must return real numbers of shape {update.shape}, not "
                f"{signal.dtype} of shape {signal.shape}"
            )
        if not np.isfinite(signal).all():
            raise FloatingPointError(f"the attacker {view.user} would send infinity or NaN")
        return signal if signal.dtype.kind == "f" else signal.astype(float)

    def sending(self, scheme: Scheme) -> Scheme:
        """The scheme as it is carried out, since attackers may ignore their weights."""
        is_loud = AttackTraits(self.attack).at_full_power
        return _at_full_power(scheme, self.users) if is_loud else scheme

    def unmeasured(self, scheme: Scheme) -> set[str]:
        """The metrics that cannot be taken against the honest updates, and so are left out."""
        names = set()
        if not (type(scheme) in (Groups, *_UNBIASED) or still_holds(scheme, "power_control")):
            names |= {"mse_measured"}
        # Trial signals have no labels, and are not as long as the clip allows.
        if AttackTraits(self.attack).flips_labels or private_in(scheme):
            names |= {"error_true", "gain_true"}
        return names


def meant_aggregate(
    scheme: Scheme, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
) -> FloatArray:
    """What a scheme whose `mse_measured` is not `unmeasured` means to deliver for the `signals`."""
    if type(scheme) in _UNBIASED:
        return np.asarray(weighted_sums(signals, uplinks[0].shares[None])[0])
    # This is no transmission, so nothing that the run's own scheme remembers may change.
    tried, state = copy.deepcopy(scheme), copied(uplinks[0].state)
    if not isinstance(tried, Groups):
        tried, state = Groups(1, inner=tried), {"inner": state}
    return tried.meant_aggregate(signals, [replace(each, state=state) for each in uplinks], rng)


@dataclass(frozen=True)
class Attacked(Wrapper):
    """A scheme that takes honest signals and sends an adversary's, to measure its `error_true`."""

    adversary: Adversary

    def transmit_band(
        self, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
    ) -> Reception:
        """Send the forged signals with the scheme inside."""
        forged = list(self.adversary.forged(signals, uplinks[0]))
        return transmit_band(self.adversary.sending(self.wrapped), forged, uplinks, rng)


@dataclass(frozen=True)
class _Overpowered(ChannelInversion):
    """A power control whose weights the `attackers` ignore, unknown to the server."""

    control: Any
    attackers: list[int]

    def power_control(self, rms: FloatArray, uplink: Uplink) -> tuple[FloatArray, Any]:
        weights, divisor = self.control.power_control(rms, uplink)
        # If nobody is meant to send, the server does not listen.
        is_loud = np.isin(uplink.user_ids, self.attackers) & (rms > 0) & weights.any()
        return np.where(is_loud, uplink.ceilings(rms), weights), divisor


def _at_full_power(scheme: Scheme, attackers: list[int]) -> Scheme:
    if still_holds(scheme, "power_control"):
        return _Overpowered(scheme, attackers)
    if type(scheme) in (Groups, Sparse):
        wrapper = cast(Wrapper, scheme)
        inner = _at_full_power(wrapper.wrapped, attackers)
        return replace(wrapper, inner=inner, inner_options=None)
    names = {kind: name for name, kind in BUILT_IN.items()}
    raise ValueError(
        "the attack full_power needs a power control whose weights it can ignore, such as "
        "inversion, alone or inside groups or sparse, and the scheme "
        f"{names.get(type(scheme), type(scheme).__name__)} has no such weights. Use the attack "
        "sign_flip, or another scheme. The planner ideal has the scheme none"
    )


class _OnDemand(Sequence[Signal]):
    """Signals that are made when they are asked for, so that they are not all held at once."""

    def __init__(self, count: int, make: Callable[[int], Signal]) -> None:
        self._places, self._make = range(count), make

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        found = self._places[index]
        return list(map(self._make, found)) if isinstance(found, range) else self._make(found)
