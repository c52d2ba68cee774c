"""What a channel may tell a planner about its structure, so that planning is fast.

None of it is required: a planner can also try settings one by one through `at`. Below, a
`setting` is a dict of all controls, with the antennas' positions under "positions" if they move.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray

POSITIONS = "positions"


class FieldResponse(NamedTuple):
    """The whole channel as paths: the answer to `channel.field_response()`.

    With antenna i at p_i, and row u of `user_control` at t_u,

        h_u[i] = sum_l gains_ul exp(j 2 pi (directions_ul . p_i + departures_ul . t_u)).

    Attributes
    ----------
    gains, directions
        As in a `PathChannel`.
    user_control, departures : a name and shape (users, paths, 2), or None
        The control that holds each user's own position, and the paths' direction cosines there.
    """

    gains: ComplexArray
    directions: FloatArray
    user_control: str | None = None
    departures: FloatArray | None = None


class Waves(NamedTuple):
    """The channel's slopes: what `channel.waves(setting)` says of small changes from `setting`.

    If element k of `control` changes by x_k, and row u of `user_control` by t_u, then

        h_u[i] = const + sum_k links_ki sum_l gains_ukl exp(j 2 pi (a_ukl . x_k + b_ul . t_u)),

    where a are the `rates` and b the `user_rates`.

    Attributes
    ----------
    control
        The name of the control whose elements are counted by k.
    gains : complex, shape (users, elements, paths)
        The amplitudes at `setting`.
    rates : shape (users, elements, paths, 1 or 2), or one that broadcasts to it
        The turns of phase for each unit of an element's coordinates.
    links : complex, shape (elements, antennas)
        How much of each element's signal reaches each receiver chain.
    user_control, user_rates : a name and shape (users, paths, 2), or None
        The same for each user's own position.
    """

    control: str
    gains: ComplexArray
    rates: FloatArray
    links: ComplexArray
    user_control: str | None = None
    user_rates: FloatArray | None = None


class Candidates(NamedTuple):
    """Where one element could go: the answer to `channel.candidates(setting, element, rng)`.

    At candidate p, the channel is h_u[i] + (table_up - present_u) link_i.

    Attributes
    ----------
    rows : shape (candidates, entries of an element)
        The element's row at each candidate. Some may be too close to other elements.
    table : complex64, shape (users, candidates)
        What the element receives there.
    present : complex, shape (users,)
        What it receives now.
    link : complex, shape (antennas,)
        How much of that reaches each receiver chain.
    chain : int or None
        The chain that carries this element's signal and no other, if there is one.
    rates : float32, shape (users, candidates), or None
        For an element with one coordinate, the `rates` of `Waves` at each candidate.
    """

    rows: NDArray[Any]
    table: NDArray[np.complex64]
    present: ComplexArray
    link: ComplexArray
    chain: int | None
    rates: NDArray[np.float32] | None = None


class UserOptions(NamedTuple):
    """What each user could choose: the answer to `channel.user_options(setting, beamformer)`.

    Attributes
    ----------
    rows : shape (options, entries of a user's row)
        The options, which are the same for all users.
    arrivals : complex, shape (users, options)
        q^H h_u under each of them.
    """

    rows: NDArray[Any]
    arrivals: NDArray[np.complexfloating[Any, Any]]


def phasors(turns: FloatArray) -> NDArray[np.complex64]:
    """exp(j 2 pi `turns`) in single precision, which suffices for a table and is much quicker."""
    angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def one_chain(chain: int, antennas: int) -> ComplexArray:
    """The `link` of an element that feeds one receiver chain."""
    link = np.zeros(antennas, complex)
    link[chain] = 1
    return link
