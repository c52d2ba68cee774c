"""The objective r, and the choice of users for given gains."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray, IntArray, Mask
from channel_sim.ranking import ranked, running_sums

# This stands for 1 / 0, and stays finite in the sums below.
_HUGE = 1e200


class Selection(NamedTuple):
    """Chosen users, in rising order of index, and the r that they give."""

    users: IntArray
    objective: float


def objective(share: FloatArray | float, weakest_gain: FloatArray | float) -> FloatArray:
    """r = 4 (1 - s)^2 + 1 / (s^2 t^2), elementwise; infinite where t is zero.

    s is the selected users' `share` of all samples, and t^2 the smallest of their scaled gains.
    """
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(4 * np.square(1 - share) + 1 / (np.square(share) * weakest_gain))


def best_selection(gains: FloatArray, shares: FloatArray) -> Selection:
    """Choose the users that minimise r for a given layout and beamformer.

    `gains` are the scaled power gains |q^H h_u|^2, and `shares` the users' fractions of all
    samples. Only the weakest chosen user sets the noise, so it is best to take the strongest first.
    """
    weakest, value = best_threshold(gains, shares)
    # If nobody has any gain, the first user stands for all.
    users = np.flatnonzero(gains >= weakest) if weakest > 0 else np.zeros(1, np.int64)
    return Selection(users, float(value))


def best_threshold(
    gains: FloatArray, shares: FloatArray, stray: float = 0.0
) -> tuple[FloatArray, FloatArray]:
    """The least gain in the `best_selection`, and its r, for each row of `gains` (..., users).

    A `stray`, as in `whole_objective`, needs users with equal shares.
    """
    negated = -gains
    negated, shares = ranked(negated, negated, shares)
    values = objective(running_sums(shares), -negated)
    if stray:
        values += stray / np.arange(1, gains.shape[-1] + 1)
    last = values.argmin(axis=-1)
    best = (*np.indices(last.shape, sparse=True), last) if last.ndim else last
    return -negated[best], values[best]


def objective_of(
    gains: FloatArray, shares: FloatArray, chosen: Mask, stray: float = 0.0
) -> FloatArray:
    """The `whole_objective` on one subcarrier, for each row of `gains` and of `chosen` users."""
    held = shares * chosen
    share = held.sum(axis=-1) / shares.sum()
    values = objective(share, np.where(chosen, gains, np.inf).min(axis=-1))
    return np.asarray(values + stray * np.vecdot(held, held) / share**2)


def whole_objective(
    gains: FloatArray, strays: FloatArray, samples: FloatArray, users: IntArray
) -> float:
    """r = 4 (1 - s)^2 + mean_k 1 / (s^2 t_k^2) + sum_E w_u^2 stray_u, with w_u = S_u / sum_E S_u.

    Parameters
    ----------
    gains : shape (subcarriers, users)
        The scaled power gains, of which t_k^2 is the smallest among the chosen users.
    strays : shape (users,)
        What distortion and an uncertain channel add for each user, over its squared weight.
    """
    chosen = samples[users].sum()
    noise = objective(chosen / samples.sum(), gains[:, users].min(axis=1)).mean()
    return float(noise + np.square(samples[users] / chosen) @ strays[users])


def searched_selection(
    gains: FloatArray, strays: FloatArray, shares: FloatArray, start: IntArray | None = None
) -> Selection:
    """Users with a low `whole_objective`, which no single user's joining or leaving improves.

    With one subcarrier and no strays this is `best_selection`. Otherwise no order of the users is
    sure to hold the best selection as a prefix, so the best prefixes of several are improved, and
    so is the selection `start`. The `shares` need not add up to 1, if some users are never heard.
    """
    if len(gains) == 1 and not strays.any():
        return best_selection(gains[0], shares)
    with np.errstate(divide="ignore", over="ignore"):
        costs = np.minimum(1 / gains, _HUGE)
    loads = shares**2 * strays
    keys = costs.mean(axis=0), costs.max(axis=0), costs.mean(axis=0) + loads * len(shares)
    starts = [_best_prefix(costs, loads, shares, np.argsort(key, kind="stable")) for key in keys]
    ends = [
        _improved(costs, loads, shares, users) for users in (*starts, start) if users is not None
    ]
    values = [
        float(_values(shares[users].sum(), costs[:, users].max(axis=1).mean() + loads[users].sum()))
        for users in ends
    ]
    return Selection(ends[int(np.argmin(values))], min(values))


def _values(share: FloatArray, cost: FloatArray) -> FloatArray:
    return np.asarray(4 * (1 - share) ** 2 + cost / share**2)


def _best_prefix(
    costs: FloatArray, loads: FloatArray, shares: FloatArray, order: IntArray
) -> IntArray:
    noise = np.maximum.accumulate(costs[:, order], axis=1).mean(axis=0)
    return order[: _values(shares[order].cumsum(), noise + loads[order].cumsum()).argmin() + 1]


def _improved(
    costs: FloatArray, loads: FloatArray, shares: FloatArray, users: IntArray
) -> IntArray:
    """The users after the best single change, again and again, for as long as that lowers r."""
    chosen = np.isin(np.arange(len(shares)), users)
    while True:
        inside = np.pad(costs * chosen, ((0, 0), (1, 0)))
        second, worst = np.partition(inside, -2, axis=1)[:, -2:].T[..., None]
        noise = np.where(chosen, np.where(costs == worst, second, worst), np.maximum(costs, worst))
        signs, share, load = np.where(chosen, -1, 1), shares @ chosen, loads @ chosen
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = _values(share + signs * shares, noise.mean(axis=0) + load + signs * loads)
        values[chosen & (chosen.sum() == 1)] = np.inf
        if not values.min() < (1 - 1e-9) * _values(share, worst.mean() + load):
            return np.flatnonzero(chosen)
        chosen[values.argmin()] ^= True
