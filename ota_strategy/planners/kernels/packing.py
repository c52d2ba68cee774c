"""Some users' share of a model in single precision, laid out so that loops over them vectorise."""

from typing import NamedTuple

from channel_sim.arrays import ComplexArray, IntArray
from ota_strategy.planners.kernels.arrays import (
    ANCHOR,
    HIGH,
    LOW,
    Draft,
    Freedom,
    Model,
    SingleArray,
    unsigned,
)
from ota_strategy.planners.kernels.compiler import compiled

# Rows are padded to a multiple of this many entries, so that they fill whole SIMD vectors.
LANES = 8
# The entries of `Packed.sizes`.
COUNT, WIDTH, PATHS, DRAWS, LENGTH = range(5)
# The first planes of pairs (real and imaginary, or x and y) in `Packed.elements`,
STEERING, SIGNAL, RATE = 0, 2, 4
# in `Packed.subcarriers`, whose last three planes stand alone,
GAIN, ARRIVAL, DEMAND, PRICE, SPREAD = 0, 2, 4, 5, 6
# in `Packed.scratch`, whose last planes hold the arrivals under each draw,
DEPARTURE, TURN, TURNED, SUM, PULL, FACTOR, THROUGH_MEAN, DRAWN = range(0, 16, 2)
# and in `Packed.layout`.
ORIGIN, HOME, PLACE = 0, 2, 4


class Packed(NamedTuple):
    """A model for some users. Column l * width + j of a plane holds path l of the j-th of them.

    A descent works on a `point`: for each subcarrier Re w and Im w, then the movers' x and y, and
    then the users'. Places count from their origins, in the units of `Freedom`.

    Attributes
    ----------
    users, sizes
        The users; and their count, that with its padding, the paths, the draws and the point's
        length.
    elements : shape (subcarriers or 1, elements, 6, columns)
        What each element receives where it stands, the same at its origin, and its rates.
    subcarriers, scratch : shapes (subcarriers, 7, columns) and (14 + 2 x draws, columns)
        The planes that are named above.
    layout : shape (6, elements)
        Each element's origin, the place from which its travel counts, and its place.
    point, box : shapes (length,) and (2, length)
        The point, and the least and the greatest value of its places.
    interfering : shape (2 x draws, interferers)
        The interferers' arrivals under each draw. They are the last of the `users`.
    """

    users: IntArray
    sizes: IntArray
    elements: SingleArray
    subcarriers: SingleArray
    scratch: SingleArray
    layout: SingleArray
    point: SingleArray
    box: SingleArray
    interfering: SingleArray
    links: ComplexArray
    feeds: IntArray
    freedom: Freedom


@compiled
def padded(count: int) -> int:
    """The next multiple of `LANES`."""
    return (count + LANES - 1) // LANES * LANES


@compiled
def pack(model: Model, draft: Draft, packed: Packed, everyone: bool) -> None:
    """Fill `packed` for the draft's candidates, and for `everyone` or else its selected users."""
    (subcarriers, paths, users), free, count = model.gains.shape, model.freedom, 0
    for user in range(users):
        packed.users[count] = user
        count += everyone or draft.selected[user]
    width, elements, sizes = padded(count), len(model.links), packed.sizes
    length = 2 * draft.weights.size + free.axes * free.movers + 2 * width * free.users_move
    sizes[COUNT], sizes[WIDTH], sizes[LENGTH] = count, width, length
    sizes[PATHS], sizes[DRAWS] = paths, model.draws

    for path in range(paths):
        for index in range(width):
            user, column = packed.users[min(index, count - 1)], unsigned(path * width + index)
            for k in range(subcarriers):
                gain = model.gains[k, path, user] if index < count else 0j
                packed.subcarriers[k, GAIN, column] = gain.real
                packed.subcarriers[k, GAIN + 1, column] = gain.imag
            for axis in range(2 * free.users_move):
                rate = model.departures[path, user, axis]
                packed.scratch[DEPARTURE + axis, column] = free.user_unit * rate
    for band in range(len(packed.elements)):
        signals = model.signals[min(band, len(model.signals) - 1)]
        rates = model.rates[min(band, len(model.rates) - 1)]
        # On a field response all antennas have the rates of the first.
        for element in range(1 if free.is_field else elements):
            planes, pick = packed.elements[band, element], draft.picks[element]
            moves, own = free.axes > 0 and element < free.movers, min(pick, len(rates) - 1)
            plane = SIGNAL if moves else STEERING
            for path in range(paths):
                for index in range(count):
                    user, column = packed.users[index], unsigned(path * width + index)
                    row = unsigned(path * users + user)
                    candidate = unsigned(pick + draft.picks[unsigned(elements + user)])
                    planes[plane, column] = signals[row, 0, candidate]
                    planes[plane + 1, column] = signals[row, 1, candidate]
                    if moves:
                        planes[RATE, column] = free.unit * rates[own, 0, row]
                        planes[RATE + 1, column] = free.unit * rates[own, 1, row]


@compiled
def write_point(model: Model, draft: Draft, packed: Packed, norm: float) -> None:
    """Fill the point and its limits from the draft, with its weights divided by `norm`."""
    point, box, free, at = packed.point, packed.box, model.freedom, 0
    antennas = draft.weights.shape[1]
    for k in range(len(draft.weights)):
        for antenna in range(antennas):
            point[at + antenna] = draft.weights[k, antenna].real / norm
            point[at + antennas + antenna] = draft.weights[k, antenna].imag / norm
        at += 2 * antennas
    scale = 1 / free.unit
    for axis in range(2 * (free.axes > 0)):
        for element in range(free.movers):
            origin, limits = model.origins[draft.picks[element], axis], model.limits[element]
            packed.layout[ORIGIN + axis, element] = scale * origin
            packed.layout[HOME + axis, element] = scale * limits[ANCHOR, axis]
            if axis < free.axes:
                point[at] = scale * (draft.places[element, axis] - origin)
                box[0, at] = scale * max(limits[LOW, axis] - origin, -free.reach)
                box[1, at] = scale * min(limits[HIGH, axis] - origin, free.reach)
                at += 1
    scale = 1 / free.user_unit
    for axis in range(2 * free.users_move):
        for index in range(packed.sizes[WIDTH]):
            row = len(model.links) + packed.users[min(index, packed.sizes[COUNT] - 1)]
            point[at] = scale * draft.places[row, axis] * (index < packed.sizes[COUNT])
            box[0, at] = scale * model.limits[row, LOW, axis]
            box[1, at] = scale * model.limits[row, HIGH, axis]
            at += 1


@compiled
def read_point(model: Model, draft: Draft, packed: Packed, norm: float) -> None:
    """The inverse of `write_point`."""
    point, free, antennas, at = packed.point, model.freedom, draft.weights.shape[1], 0
    for k in range(len(draft.weights)):
        for antenna in range(antennas):
            weight = complex(point[at + antenna], point[at + antennas + antenna])
            draft.weights[k, antenna] = norm * weight
        at += 2 * antennas
    for axis in range(free.axes):
        for element in range(free.movers):
            origin = model.origins[draft.picks[element], axis]
            draft.places[element, axis] = origin + free.unit * point[at + element]
        at += free.movers
    for axis in range(2 * free.users_move):
        for index in range(packed.sizes[COUNT]):
            row = len(model.links) + packed.users[index]
            draft.places[row, axis] = free.user_unit * point[at + index]
        at += packed.sizes[WIDTH]
