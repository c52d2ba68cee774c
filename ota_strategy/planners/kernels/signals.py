"""The terms of a `Model`'s channel, one at a time, for moves that change few of them."""

from channel_sim.arrays import ComplexArray
from ota_strategy.planners.kernels.arrays import Draft, Model, phasor, single, unsigned
from ota_strategy.planners.kernels.compiler import compiled


@compiled
def coupling(model: Model, draft: Draft, k: int, element: int) -> complex:
    """w^H times the element's links: the factor with which its signal arrives on subcarrier k."""
    total = 0j
    for antenna in range(model.feeds[element, 0], model.feeds[element, 1]):
        total += draft.weights[k, antenna].conjugate() * model.links[element, antenna]
    return total


@compiled
def path_gain(model: Model, draft: Draft, k: int, path: int, user: int) -> complex:
    """A path's gain, turned by the user's own place."""
    gain: complex = model.gains[k, path, user]
    if not model.freedom.users_move:
        return gain
    row = len(model.links) + user
    turns = model.departures[path, user, 0] * draft.places[row, 0]
    cosine, sine = phasor(turns + model.departures[path, user, 1] * draft.places[row, 1])
    return gain * complex(cosine, sine)


@compiled
def path_signal(model: Model, draft: Draft, k: int, path: int, user: int, element: int) -> complex:
    """What an element receives along one path, without the path's gain."""
    signals, rates, row = model.signals, model.rates, path * len(draft.selected) + user
    band, pick = min(k, len(signals) - 1), draft.picks[element]
    column = pick + draft.picks[len(model.links) + user]
    signal = complex(signals[band, row, 0, column], signals[band, row, 1, column])
    if model.freedom.axes == 0:
        return signal
    band, column = min(k, len(rates) - 1), min(pick, rates.shape[1] - 1)
    turns = rates[band, column, 0, row] * (draft.places[element, 0] - model.origins[pick, 0])
    turns += rates[band, column, 1, row] * (draft.places[element, 1] - model.origins[pick, 1])
    cosine, sine = phasor(turns)
    return signal * complex(cosine, sine)


@compiled
def element_signal(model: Model, draft: Draft, k: int, user: int, element: int) -> complex:
    """What an element receives from a user on subcarrier k."""
    total = 0j
    for path in range(model.gains.shape[1]):
        gain = path_gain(model, draft, k, path, user)
        total += gain * path_signal(model, draft, k, path, user, element)
    return total


@compiled
def field_signals(model: Model, x: float, y: float, signals: ComplexArray) -> None:
    """Write what an antenna on a field response receives at (x, y), for all users at once."""
    subcarriers, paths, users = model.gains.shape
    for k in range(subcarriers):
        rates = model.rates[min(k, len(model.rates) - 1)]
        for user in range(users):
            signals[k, user] = 0
        for path in range(paths):
            for user in range(users):
                row = unsigned(path * users + user)
                cosine, sine = phasor(rates[0, 0, row] * single(x) + rates[0, 1, row] * single(y))
                signals[k, user] += model.gains[k, path, user] * complex(cosine, sine)
