"""Scores, to first order, for all the places that one element could take: a grid, or its table.

If the cost falls by Re sum_u pull_u dz_u, a candidate's field is sum_u pull_u signal_u. An element
that has a chain of its own gains by the field's power, since its weight follows the phase. Any
other gains by the field's part in phase with its coupling.
"""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.planners.kernels.arrays import (
    FALSE,
    HIGH,
    LOW,
    TRUE,
    BoolArray,
    Draft,
    Model,
    SingleArray,
    phasor,
    single,
    uniform,
    unsigned,
)
from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.packing import LANES, padded
from ota_strategy.planners.kernels.signals import coupling, path_gain

# The grid's pitch in wavelengths. In a larger region, a move sees a window of so many lines.
_PITCH, MAX_LINES = 0.25, 96
# Of a longer table, a move sees so many candidates. So often, they lie around the element's own.
WINDOW, _NEARBY_ODDS = 5000, 0.7
# A field of so many candidates stays in the fastest cache. Scores are scanned in smaller blocks.
_CACHED, _BLOCK = 1024, 32
# The rows of `Survey.lines`: the lines' coordinates, and their factors, for x and for y.
COORDINATE, _ROOM, _ALONG_X, _ALONG_Y, LINE_ROWS = 0, 2, 4, 6, 8


class Survey(NamedTuple):
    """The scratch of the moves that choose places.

    Attributes
    ----------
    is_out, chosen : shape (elements,)
        Which elements have been taken out, and those of the present move in their order.
    pulls, column : shape (subcarriers, users)
        The pulls, and what one element receives.
    field, scores, lines
        The field's real and imaginary parts, each candidate's score, and the grid's lines.
    ranks, rank_scores
        The best candidates by those scores.
    """

    is_out: BoolArray
    chosen: IntArray
    pulls: ComplexArray
    column: ComplexArray
    field: SingleArray
    scores: SingleArray
    lines: SingleArray
    ranks: IntArray
    rank_scores: FloatArray


@compiled
def score_table(model: Model, draft: Draft, survey: Survey, element: int) -> tuple[int, int]:
    """Score a window of the element's table. Returns its first candidate, and their count."""
    first, end = model.tables[element, 0], model.tables[element, 1]
    count, users = min(end - first, WINDOW), len(draft.selected)
    start = first + int(uniform() * (end - first - count + 1))
    if uniform() < _NEARBY_ODDS:
        # A bisection finds the element's own place, if the table lists its places in order.
        low, high = first, end
        while high - low > 1:
            middle = (low + high) // 2
            is_before = model.origins[middle, 0] < draft.places[element, 0]
            low, high = (middle, high) if is_before else (low, middle)
        start = min(max(low - int(uniform() * count), first), end - count)
    first = start
    for k in range(len(draft.weights)):
        signals = model.signals[min(k, len(model.signals) - 1)]
        factor = coupling(model, draft, k, element)
        for start in range(0, count, _CACHED):
            size = min(count - start, _CACHED)
            clear(survey.field, size)
            for user in range(users):
                for path in range(model.gains.shape[1] if survey.pulls[k, user] != 0 else 0):
                    pull = survey.pulls[k, user] * model.gains[k, path, user]
                    add_signals(
                        survey.field, pull, signals[path * users + user], first + start, size
                    )
            _add_scores(
                survey.scores[start:], survey.field, size, k, model.freedom.own_chains, factor
            )
    return first, count


@compiled
def score_grid(model: Model, draft: Draft, survey: Survey, element: int) -> tuple[int, int]:
    """Score a grid of the antenna's region, row by row. Returns its width, and its points."""
    lines, field, users = survey.lines, survey.field, len(draft.selected)
    rows = _free_lines(model, draft, survey, element, FALSE)
    width = padded(_free_lines(model, draft, survey, element, TRUE))
    for k in range(len(draft.weights)):
        rates = model.rates[min(k, len(model.rates) - 1)]
        clear(field, rows * width)
        for user in range(users):
            for path in range(model.gains.shape[1] if survey.pulls[k, user] != 0 else 0):
                # Each path is a factor in x times one in y.
                gain = survey.pulls[k, user] * path_gain(model, draft, k, path, user)
                gain_real, gain_imag = single(gain.real), single(gain.imag)
                row = path * users + user
                rate_x, rate_y = rates[0, 0, row], rates[0, 1, row]
                for line in range(padded(rows)):
                    cosine, sine = phasor(rate_x * lines[COORDINATE, line])
                    lines[_ALONG_X, line] = gain_real * cosine - gain_imag * sine
                    lines[_ALONG_X + 1, line] = gain_real * sine + gain_imag * cosine
                for line in range(width):
                    turns = rate_y * lines[COORDINATE + 1, line]
                    lines[_ALONG_Y, line], lines[_ALONG_Y + 1, line] = phasor(turns)
                for row in range(rows):
                    real, imag = lines[_ALONG_X, row], lines[_ALONG_X + 1, row]
                    for line in range(width):
                        at = unsigned(row * width + line)
                        cosine, sine = lines[_ALONG_Y, line], lines[_ALONG_Y + 1, line]
                        field[0, at] = field[0, at] + real * cosine - imag * sine
                        field[1, at] = field[1, at] + real * sine + imag * cosine
        _add_scores(survey.scores, field, rows * width, k, model.freedom.own_chains, 0j)
    for row in range(rows):
        room = lines[_ROOM, row]
        for line in range(width):
            survey.scores[unsigned(row * width + line)] *= room * lines[_ROOM + 1, line]
    return width, rows * width


@compiled
def _free_lines(model: Model, draft: Draft, survey: Survey, element: int, along_y: bool) -> int:
    """Write a randomly shifted grid's lines that `per_axis` spacing leaves free, and count them."""
    free, lines, axis, count = model.freedom, survey.lines, int(along_y), 0
    low, high = model.limits[element, LOW, axis], model.limits[element, HIGH, axis]
    first = low + uniform() * max(high - low - _PITCH * MAX_LINES, 0.0) - uniform() * _PITCH
    total = min(int((high - first) / _PITCH) + 2, MAX_LINES)
    places, rooms = lines[COORDINATE + axis], lines[_ROOM + axis]
    for line in range(padded(total)):
        places[line], rooms[line] = min(max(first + line * _PITCH, low), high), line < total
    gap, crowding = single(free.gap_y if axis else free.gap_x), single(free.crowding)
    for other in range(free.movers if free.per_axis else 0):
        taken = single(draft.places[other, axis])
        for line in range(0 if survey.is_out[other] else padded(total)):
            overlap = max(gap - abs(places[line] - taken), single(0))
            rooms[line] -= crowding * overlap * overlap
    for line in range(total):
        places[count], rooms[count] = places[line], rooms[line]
        count += rooms[line] > 0.4
    # A few lines at one end are not worth a vector of their own.
    spare = count % LANES if count > 2 * LANES and count % LANES < 4 else 0
    count -= spare
    for line in range(count if spare and uniform() < 0.5 else 0):
        places[line], rooms[line] = places[line + spare], rooms[line + spare]
    for line in range(count, padded(count)):
        rooms[line] = 0
    return count


@compiled
def next_above(scores: SingleArray, index: int, count: int, least: float) -> int:
    """The first index from `index` on whose score is above `least`, or else `count`.

    Few are, so it counts them in whole blocks first, which vectorises.
    """
    bar = single(least)
    while index < count:
        end, above = min(index + _BLOCK, count), np.int32(0)
        block = scores[index:end]
        for at in range(len(block)):
            above = np.int32(above + np.int32(block[at] > bar))
        for at in range(len(block) if above else 0):
            if block[at] > bar:
                return index + at
        index = end
    return count


@compiled
def clear(field: SingleArray, count: int) -> None:
    """Set a field to zero."""
    for index in range(count):
        field[0, index] = field[1, index] = 0


@compiled
def add_signals(
    field: SingleArray, factor: complex, signals: SingleArray, first: int, count: int
) -> None:
    """Add `factor` times so many of the `signals` (2, candidates) to the field."""
    real, imag = single(factor.real), single(factor.imag)
    for index in range(count):
        at = unsigned(first + index)
        cosine, sine = signals[0, at], signals[1, at]
        field[0, index] = field[0, index] + real * cosine - imag * sine
        field[1, index] = field[1, index] + real * sine + imag * cosine


@compiled
def _add_scores(
    scores: SingleArray, field: SingleArray, count: int, k: int, by_power: bool, factor: complex
) -> None:
    real, imag = single(factor.real), single(factor.imag)
    for index in range(count):
        cosine, sine = field[0, index], field[1, index]
        score = cosine * cosine + sine * sine if by_power else real * cosine - imag * sine
        scores[index] = score + (scores[index] if k else single(0))
