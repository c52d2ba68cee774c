"""Transmission schemes by name, and which of them a planner prefers."""

from typing import Any, cast

from channel_sim.schemes import BUILT_IN, ChannelInversion, Scheme
from ota_strategy.planners.protocol import PlannerTraits
from ota_strategy.registry import Registry

SCHEMES = Registry("scheme", BUILT_IN, method="transmit(signals, uplink, rng)")


def make_scheme(name: str, /, **options: Any) -> Scheme:
    """Build a scheme from its name and options. Raises ValueError naming what is wrong."""
    return cast(Scheme, SCHEMES.make(name, options))


def preferred_scheme(planner: object) -> Scheme:
    """The planner's `transceiver`, a scheme or its name; without one, channel inversion."""
    preferred = PlannerTraits(planner).transceiver
    return ChannelInversion() if preferred is None else cast(Scheme, SCHEMES.resolve(preferred))


def scheme_name(scheme: Scheme) -> str:
    """The name of a built-in scheme, or else that of the scheme's class."""
    return SCHEMES.name_of(scheme) or type(scheme).__name__
