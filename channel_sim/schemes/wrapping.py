"""The part that the wrapping schemes share: a scheme inside, given by name or as an object."""

import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.balanced import BalancedPower
from channel_sim.schemes.blind import Blind
from channel_sim.schemes.coherent import CoherentPower
from channel_sim.schemes.digital import DigitalTurns
from channel_sim.schemes.fsk import FskVote
from channel_sim.schemes.inversion import ChannelInversion, WithoutPowerControl
from channel_sim.schemes.mmse import MinimumError
from channel_sim.schemes.none import NoRadio
from channel_sim.schemes.protocol import Scheme, SchemeTraits, still_holds
from channel_sim.schemes.sign import SignVote
from channel_sim.schemes.sums import Signal
from channel_sim.schemes.truncated import TruncatedInversion

# The built-in schemes that wrap no other, by their values of `transmission.name`.
PLAIN: dict[str, type[Scheme]] = {
    "inversion": ChannelInversion,
    "truncated": TruncatedInversion,
    "coherent": CoherentPower,
    "mmse": MinimumError,
    "balanced": BalancedPower,
    "sign": SignVote,
    "blind": Blind,
    "fsk": FskVote,
    "digital": DigitalTurns,
    "none": NoRadio,
}
# These are named by their paths, since their files import this one.
_INNER: dict[str, Any] = PLAIN | {
    "private": "channel_sim.schemes.private:Private",
    "groups": "channel_sim.schemes.groups:Groups",
}


@SchemeTraits.forwarded
@dataclass(frozen=True, kw_only=True)
class Wrapper(WithoutPowerControl):
    """A scheme that sends through another: `inner`, which is built with `inner_options`."""

    inner: Any = "inversion"
    inner_options: Mapping[str, Any] | None = field(default=None, hash=False)

    @cached_property
    def wrapped(self) -> Scheme:
        """The scheme inside. Raises ValueError if it cannot be built."""
        inner, options = self.inner, self.inner_options or {}
        if isinstance(inner, str) and ":" not in inner:
            if inner.lower() not in _INNER:
                raise ValueError(f"inner must be {', '.join(_INNER)} or module:name, not {inner!r}")
            inner = _INNER[inner.lower()]
        try:
            inner = pkgutil.resolve_name(inner) if isinstance(inner, str) else inner
            built = inner(**options) if callable(inner) else inner
        except (TypeError, ImportError, AttributeError) as error:
            raise ValueError(f"inner {self.inner} cannot be built: {error}") from error
        if not isinstance(built, Scheme) or (options and built is inner):
            raise ValueError("inner must be a scheme's name or class, or one without inner_options")
        return built

    @property
    def plans_for(self) -> Scheme:
        """The scheme inside."""
        return self.wrapped

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """`transmit_band` on one subcarrier."""
        return self.transmit_band(signals, [uplink], rng)

    def transmit_band(
        self, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
    ) -> Reception:
        """Send the signals over each subcarrier's links."""
        raise NotImplementedError

    def _check_inner_is_power_control(self) -> None:
        if not still_holds(self.wrapped, "power_control"):
            raise ValueError(
                "inner must be a power control, such as inversion, truncated, coherent or mmse, "
                f"and {type(self.wrapped).__name__} is none"
            )

    @staticmethod
    def for_inner(uplinks: Sequence[Uplink], **changes: Any) -> list[Uplink]:
        """The uplinks with these `changes`, and with the state of the scheme inside."""
        state = uplinks[0].state.setdefault("inner", {})
        return [replace(each, state=state, **changes) for each in uplinks]
