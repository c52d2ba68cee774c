"""What all branches of one proof share."""

from typing import NamedTuple

from channel_sim.arrays import ComplexArray, FloatArray

# What a branch has decided about a user.
OUT, OPEN, IN = -1, 0, 1


class Search(NamedTuple):
    """A search for the plans whose r is below `enough`.

    Attributes
    ----------
    channels : shape (users, dimensions)
        The scaled channels h_u.
    shares, peaks : shape (users,)
        Each user's share of all samples, and a gain that no beamformer exceeds.
    """

    channels: ComplexArray
    shares: FloatArray
    peaks: FloatArray
    enough: float
