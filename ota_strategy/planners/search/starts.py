"""States to start a search from. They are not yet at a local optimum."""

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.rows import Arrivals
from ota_strategy.objective.selection import best_selection
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.state import Setting, State


def random_starts(engine: Engine, settings: list[Setting], hope: float = 1.0) -> list[State]:
    """Starts that serve different numbers of the strongest users, with random phases.

    r has local optima at several sizes of selection, so they spread over all that look plausible.
    """
    needs, shares, rng = _needs(engine), _shares(engine), engine.rng
    order = np.argsort(needs, kind="stable")
    # Serving each user with a beam of its own costs the sum of the needs; a shared beam, a part.
    part = 0.2 if engine.space.controls and hope == 1 else 0.5
    noises = np.maximum(needs[order], part * np.cumsum(needs[order]))
    hopes = hope ** (2 * rng.random((len(settings), 1)))
    guesses = engine.cost.guessed(np.cumsum(shares[order]), hopes / noises)
    merits = (guesses.min(axis=1, keepdims=True) / guesses) ** 2
    odds = np.cumsum(merits / np.arange(1, len(order) + 1), axis=1)
    quantiles = (np.arange(len(settings)) + rng.random()) / len(settings)
    sizes = 1 + (odds < (quantiles * odds[:, -1])[:, None]).sum(axis=1)
    return [
        _serving(engine, each, order[:size]) for each, size in zip(settings, sizes, strict=True)
    ]


def optimistic_start(engine: Engine, setting: Setting) -> State:
    """A start with the selection that would be best if every user had the full array gain."""
    return _serving(engine, setting, best_selection(1 / _needs(engine), _shares(engine)).users)


def _needs(engine: Engine) -> FloatArray:
    """The noise that each user would cause under a beam of its own."""
    return np.asarray((engine.sample.norms**-2).mean(axis=0))


def _shares(engine: Engine) -> FloatArray:
    return engine.space.problem.shares[engine.space.users]


def _serving(engine: Engine, setting: Setting, users: IntArray) -> State:
    """The state whose beams are sums of the users' channels, each as strong as its user needs."""
    sample = engine.sample
    users = users if engine.cost.selects else np.arange(sample.users)
    (subcarriers, draws, _), norms = sample.shape, sample.norms[:, users]
    phases = np.exp(2j * np.pi * engine.rng.random(norms.shape))
    wanted = phases / (norms**2 * (draws * subcarriers**0.5))
    weights = (wanted[:, None, None] @ sample.at(setting)[:, :, users]).sum(axis=(1, 2))
    if engine.cost.is_smooth:
        return engine.state_at(setting, weights)
    selected, zeros = np.zeros(sample.users, bool), np.zeros(sample.norms.shape)
    selected[users] = True
    return State(setting, weights, selected, zeros, Arrivals(zeros.astype(complex), zeros))
