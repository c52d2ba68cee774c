"""What it takes to be a transmission scheme."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from channel_sim.transceiver import Reception, Signal, Uplink


@runtime_checkable
class Scheme(Protocol):
    """Decides what the users send and how the server reads it. Its arguments are its options."""

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Send one flat signal per user, drawing only from `rng` and keeping no state."""
        ...
