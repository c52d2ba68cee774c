"""A channel (`Model`), a cost (`Targets`) and a candidate plan (`Draft`) in compiled code.

The kernels replace the unit beamformer q and the weakest amplitude t by the weights w = q / t, and
scale each channel h_u to about unit norm. User u is served if the modulus of its arrival
z_u = w^H h_u reaches its demand b_u. The objective is then

    r = 4 (1 - s)^2 + ||w||^2 / s^2.

Each subcarrier has its own weights, arrivals and demands, and ||w||^2 is the sum over them.

Any interferers follow the users, as further ones who are always selected and have no demand. Each
adds |z_j|^2 to ||w||^2.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.planners.kernels.compiler import compiled

SingleArray = NDArray[np.float32]
BoolArray = NDArray[np.bool_]
# A bare Python number would turn a single-precision loop into a double-precision one.
single = np.float32
# numba tests a signed index for being negative, and that keeps a loop from vectorising.
unsigned: Any = np.uint64
# numba compiles a function once more for each literal True or False that is passed to it.
TRUE: Any = np.True_
FALSE: Any = np.False_
# The planes of `Model.limits`.
LOW, HIGH, ANCHOR = 0, 1, 2


class Freedom(NamedTuple):
    """What the kernels may change of the hardware. The defaults hold all of it.

    Attributes
    ----------
    movers, axes
        How many of the first elements may change, and along how many axes they descend.
    is_direct
        Whether the elements are the antennas, so that the links are the identity.
    is_field
        Whether the elements are antennas on a field response, which holds at every place.
    own_chains
        Whether each of the movers feeds a receiver chain alone, whose weight can follow its phase.
    users_move, options
        Whether each user has a place of its own; or among how many options it chooses.
    unit, user_unit
        The lengths in which the elements' and the users' places have the weights' curvature.
    reach
        How far an element may descend from the origin of its candidate.
    gap_x, gap_y, per_axis, max_travel
        The spacing rule and the travel limit, as in a `Region`.
    crowding
        A near miss of the spacing lowers a candidate's score by this times the squared overlap.
    """

    movers: int = 0
    axes: int = 0
    is_direct: bool = True
    is_field: bool = False
    own_chains: bool = False
    users_move: bool = False
    options: int = 0
    unit: float = 1.0
    user_unit: float = 1.0
    reach: float = np.inf
    gap_x: float = 0.0
    gap_y: float = 0.0
    per_axis: bool = False
    max_travel: float = np.inf
    crowding: float = 0.0


class Model(NamedTuple):
    """The channel of any hardware, as a sum over its elements e and over paths l:

        h_u[i] = sum_e links_ei sum_l gains_lu signals_luc
                 exp(j 2 pi (rates_luc . (p_e - origins_c) + departures_lu . t_u)).

    Element e stands at p_e, near its candidate c, and user u at t_u. On a fixed array the elements
    are the antennas, and `signals` is the channel. An axis of length one below is broadcast.

    Attributes
    ----------
    gains : shape (subcarriers, paths, users)
        Under imperfect CSI the paths are those of all `draws` in turn, and add up to the mean.
    signals : shape (subcarriers or 1, paths x users, 2, candidates)
        Their real and imaginary parts.
    rates : shape (subcarriers or 1, candidates or 1, 2, paths x users)
        The turns of phase for each unit along x and y.
    origins, departures : shapes (candidates, 2) and (paths, users, 2)
        As in the formula.
    links, feeds : shapes (elements, antennas) and (elements, 2)
        The links, and the range of antennas outside which an element's are zero.
    tables : shape (elements, 2)
        The range of the candidates that an element may jump to. It may be empty.
    limits : shape (elements + users, 3, 2)
        The lowest and the highest place, and the one from which travel counts.
    """

    gains: ComplexArray
    draws: int
    signals: SingleArray
    rates: SingleArray
    origins: FloatArray
    departures: SingleArray
    links: ComplexArray
    feeds: IntArray
    tables: IntArray
    limits: FloatArray
    freedom: Freedom


class Targets(NamedTuple):
    """A cost, as constant + 4 (1 - s)^2 + (||w||^2 + sum_E residual_u) / s^2.

    A user's residual error is its distortion, plus its spreads times their prices.

    Attributes
    ----------
    demands, prices : shape (subcarriers, users)
        b_u, and the cost of each unit of Var(Re(z_u / E z_u)).
    shares, distortions : shape (users,)
        S_u / S, and kappa^2 times its square.
    selects
        Whether the selection may change. If not, the term 4 (1 - s)^2 is left out.
    is_soft
        If true, the demands are no constraints: a deficit adds its square over `SOFT_PENALTY`.
    limit
        If positive, the cost is that of `total_cost`, under this limit on the noise term.
    dampings : shape (interferers,)
        The share of an interferer's |z_j|^2 that counts when an element's place is chosen. A strong
        one counts little, since the weights will null it again.
    rigidity
        A factor on the penalty for places that break their limits.
    """

    demands: FloatArray
    prices: FloatArray
    shares: FloatArray
    distortions: FloatArray
    selects: bool
    is_soft: bool = False
    constant: float = 0.0
    limit: float = 0.0
    dampings: FloatArray = np.zeros(0)
    rigidity: float = 1.0


# It also weighs the users' deficits against ||w||^2 when an element's place is chosen.
SOFT_PENALTY = 0.55
# Under a limit, a further share ds of the samples is worth a factor exp(this * ds) in the noise.
SHARE_WORTH = 20.0
# Eager changes of the selection spend the slack below a limit as if on 1 / this of the samples.
_SLACK_WORTH = 10.0


class Draft(NamedTuple):
    """A candidate plan, which the kernels change in place. It may break constraints slightly.

    Attributes
    ----------
    weights : shape (subcarriers, antennas)
        w.
    places, picks : shapes (elements + users, 2) and (elements + users,)
        p_e and then t_u; each element's candidate and then each user's option, which add up to c.
    selected : shape (users,)
        E.
    multipliers, arrivals, spreads : shape (subcarriers, users)
        The demands' Lagrange multipliers alpha_u, the mean of z_u, and Var(Re(z_u / E z_u)).
        At a local optimum, w = sum_u alpha_u h_u conj(z_u) / |z_u|.
    """

    weights: ComplexArray
    places: FloatArray
    picks: IntArray
    selected: BoolArray
    multipliers: FloatArray
    arrivals: ComplexArray
    spreads: FloatArray


@compiled
def copy_draft(source: Draft, target: Draft) -> None:
    """Overwrite `target` with `source`."""
    for row in range(len(source.picks)):
        target.picks[row] = source.picks[row]
        target.places[row, 0], target.places[row, 1] = source.places[row, 0], source.places[row, 1]
    for user in range(len(source.selected)):
        target.selected[user] = source.selected[user]
    for k in range(len(source.weights)):
        for antenna in range(source.weights.shape[1]):
            target.weights[k, antenna] = source.weights[k, antenna]
        for user in range(len(source.selected)):
            target.multipliers[k, user] = source.multipliers[k, user]
            target.arrivals[k, user] = source.arrivals[k, user]
            target.spreads[k, user] = source.spreads[k, user]


@compiled
def omission_cost(selects: bool, share: float) -> float:
    """The term 4 (1 - s)^2 of r, which counts only if the selection may change."""
    return 4 * (1 - share) * (1 - share) if selects else 0.0


@compiled
def total_cost(targets: Targets, share: float, noise: float) -> float:
    """The cost of a selection with this `share`, whose ||w||^2 and residual errors are `noise`.

    Under a limit, it is the noise term over that limit. If that is at most 1, it is also multiplied
    by exp(-SHARE_WORTH s). So any plan within the limit beats any other, and then the share rules.
    """
    if not targets.limit:
        return targets.constant + omission_cost(targets.selects, share) + noise / share**2
    load = noise / (share**2 * targets.limit)
    return load if load > 1 else float(load * np.exp(-SHARE_WORTH * share))


@compiled
def allowed_noise(targets: Targets, share: float, ceiling: float) -> float:
    """The most `noise` at which the `total_cost` is below `ceiling`."""
    if not targets.limit:
        return (ceiling - targets.constant - omission_cost(targets.selects, share)) * share**2
    load = max(ceiling, min(float(ceiling * np.exp(SHARE_WORTH * share)), 1.0))
    return load * share**2 * targets.limit


@compiled
def share_price(targets: Targets, share: float, noise: float) -> float:
    """The rise in `noise` that a unit of share is worth."""
    if not targets.limit:
        return 8 * (1 - share) * share**2 + 2 * noise / share
    return 2 * noise / share + _SLACK_WORTH * max(targets.limit * share**2 - noise, 0.0)


@compiled
def learners(targets: Targets) -> int:
    """The number of users, without the interferers."""
    return len(targets.shares) - len(targets.dampings)


@compiled
def uniform() -> float:
    """A random number from 0 to 1, from numba's own stream, which each batch seeds.

    Handing a NumPy generator to compiled code takes as long as a move.
    """
    return np.random.random()  # noqa: NPY002


@compiled
def power(value: complex) -> float:
    """|value|^2."""
    return value.real * value.real + value.imag * value.imag


@compiled
def modulus(value: complex) -> float:
    """|value| plus 1e-150, so that one can divide by it. It is several times faster than `abs`."""
    return float(np.sqrt(power(value))) + 1e-150


@compiled
def energy(values: ComplexArray) -> float:
    """The sum of the squared moduli of a matrix's entries."""
    total = 0.0
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            total += power(values[row, column])
    return total


@compiled
def phasor(turns: Any) -> tuple[Any, Any]:
    """cos and sin of 2 pi `turns`, to 6e-6. NumPy's cos and sin would not vectorise."""
    rest = turns - np.rint(turns)
    square = rest * rest
    sine = single(81.366814) + square * (single(-74.4779966) + square * single(32.7813848))
    sine = rest * (single(6.2830558) + square * (single(-41.3312142) + square * sine))
    cosine = single(-85.2723961) + square * (single(58.7940339) + square * single(-21.0767736))
    cosine = single(-19.7389825) + square * (single(64.9287265) + square * cosine)
    return single(0.999999222) + square * cosine, sine
