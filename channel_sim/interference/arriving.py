"""The interferers in one transmission, as a scheme's `Uplink` has them."""

from dataclasses import dataclass

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.interference.data_users import DataUsers
from channel_sim.interference.transmitters import Interference


@dataclass(frozen=True)
class Arriving:
    """The interferers on one subcarrier, under a plan.

    Attributes
    ----------
    kind : Interference
        What they are.
    true, estimated : complex, shape (interferers, antennas)
        sqrt(P_j) g_j before any cancellation: as it is, and as the server believes it to be.
    beamformer : complex, shape (antennas,)
        The plan's q.
    receiver_noise : float
        sigma^2 alone, in watts.
    """

    kind: Interference
    true: ComplexArray
    estimated: ComplexArray
    beamformer: ComplexArray
    receiver_noise: float

    @property
    def data_users(self) -> DataUsers | None:
        """Their kind, if they are data users."""
        return self.kind if isinstance(self.kind, DataUsers) else None

    def power_through(self, combiner: ComplexArray) -> float:
        """The power that they leave in c^H y, for a `combiner` c of any norm."""
        arrivals = self.true @ combiner.conj()
        return self.kind.uncancelled * float(np.vdot(arrivals, arrivals).real)

    def drawn(self, rng: np.random.Generator, uses: int) -> ComplexArray:
        """Draw what is left of their symbols after cancellation, shape (interferers, uses)."""
        symbols, shape = np.asarray(self.kind.symbols(rng, uses)), (len(self.true), uses)
        if symbols.shape != shape or not np.isfinite(symbols).all():
            name = type(self.kind).__name__
            raise ValueError(f"{name}.symbols must return finite numbers of shape {shape}")
        turns = np.exp(2j * np.pi * rng.random(shape))
        return np.asarray(symbols * turns * np.sqrt(self.kind.uncancelled))
