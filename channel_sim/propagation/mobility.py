"""Users that move."""

import numpy as np

from channel_sim.arrays import FloatArray


def walked_in_box(
    starts: FloatArray, headings: FloatArray, distance: float, low: FloatArray, high: FloatArray
) -> FloatArray:
    """The places (users, 2) after a straight walk of `distance`, bouncing off a box's walls."""
    if distance == 0:
        return starts
    sides = np.maximum(high - low, 1e-300)
    free = starts - low + distance * np.column_stack([np.cos(headings), np.sin(headings)])
    return np.asarray(high - np.abs(free % (2 * sides) - sides))


class Walkers:
    """Users that walk straight on a plane and bounce off the cell's inner and outer circle.

    They start at `distances` from the server, with `headings` in radians from straight outward.
    `speed` is in metres per round, and `ring` is the nearest and the furthest distance allowed.
    """

    def __init__(
        self, distances: FloatArray, headings: FloatArray, speed: float, ring: tuple[float, float]
    ) -> None:
        self._distances, self._headings, self._speed, self._ring = distances, headings, speed, ring
        self._round = 1

    def at_round(self, round_number: int) -> tuple[FloatArray, FloatArray]:
        """Each user's distance, and the angle it has turned through as seen from the server."""
        if round_number <= 1 or self._speed == 0:
            return self._distances, np.zeros_like(self._distances)
        if not 1 < self._round <= round_number:
            # Places and velocities are complex numbers, with the server at zero.
            self._places = self._distances.astype(complex)
            self._round, self._velocities = 1, self._speed * np.exp(1j * self._headings)
        while self._round < round_number:
            self._round += 1
            self._step()
        return np.abs(self._places), np.angle(self._places)

    def _step(self) -> None:
        near, far = self._ring
        places = self._places + self._velocities
        distances, outward = np.abs(places), np.exp(1j * np.angle(places))
        allowed = np.clip(distances, near, far)
        mirrored = -np.conj(self._velocities) * outward**2
        self._velocities = np.where(allowed == distances, self._velocities, mirrored)
        self._places = np.clip(2 * allowed - distances, near, far) * outward
