"""Small-scale fading that changes from round to round."""

import math

from channel_sim.arrays import ComplexArray
from channel_sim.streams import complex_normal, random_stream


class GaussMarkov:
    """The fading process x_t = rho x_{t-1} + sqrt(1 - rho^2) w_t, with rho = `correlation`.

    It starts from x_1 = `first`, and each w_t is CN(0, 1). `purpose` names the random stream.
    """

    def __init__(
        self, first: ComplexArray, correlation: float, seed: int, purpose: str = "fading"
    ) -> None:
        self._first = first
        self._correlation = correlation
        self._seed, self._purpose = seed, purpose
        self._round, self._state = 1, first

    def at_round(self, round_number: int) -> ComplexArray:
        """x_t for the round t, counted from 1. It has the shape of `first`."""
        if self._correlation == 1:
            return self._first
        if round_number < self._round:
            self._round, self._state = 1, self._first
        while self._round < round_number:
            self._round += 1
            rng = random_stream(self._seed, self._purpose, self._round)
            innovation = complex_normal(rng, *self._first.shape)
            self._state = (
                self._correlation * self._state + math.sqrt(1 - self._correlation**2) * innovation
            )
        return self._state
