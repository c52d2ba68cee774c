"""What it takes to be a transmission scheme."""

from collections.abc import Sequence
from typing import Protocol, TypeGuard, runtime_checkable

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Reception, Signal, Uplink


@runtime_checkable
class Scheme(Protocol):
    """Decides what the users send and how the server reads it. Its arguments are its options.

    With an attribute `needs_class_shares` that is true, it finds them in the uplink.
    """

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Send one flat signal per user, drawing only from `rng` and keeping no state."""
        ...


class PlannableScheme(Scheme, Protocol):
    """A scheme that states its own error, so that antennas and beamformer can be chosen for it."""

    def expected_error(self, ceilings: FloatArray, uplink: Uplink) -> tuple[float, FloatArray]:
        """The error per entry if every v_u is 1, and its slope in each of the `ceilings` m_u."""
        ...


def states_its_error(scheme: object) -> TypeGuard[PlannableScheme]:
    """Not if it has inherited the error of a scheme whose transmission it has changed."""
    for kind in type(scheme).__mro__:
        if "expected_error" in vars(kind):
            return callable(vars(kind)["expected_error"])
        if vars(kind).keys() & {"transmit", "arrival_weights"}:
            break
    return False


def needs_class_shares(scheme: object) -> bool:
    return bool(getattr(scheme, "needs_class_shares", False))
