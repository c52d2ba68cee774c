"""The function that every descent minimises, and its gradient:

    ||w||^2 + sum_u max(0, demand_u - |z_u|)^2 / penalty + sum_u price_u spread_u
            + sum_j |z_j|^2 + violations.

With demands raised by penalty * alpha_u, it is PDD's augmented Lagrangian at the best gamma.
Gradients go backwards through "pulls": the function changes by Re sum_u pull_u dz_u.
"""

import numpy as np

from ota_strategy.planners.kernels.arrays import SingleArray, phasor, single, unsigned
from ota_strategy.planners.kernels.compiler import compiled, compiled_sums, inlined
from ota_strategy.planners.kernels.packing import (
    ARRIVAL,
    COUNT,
    DEMAND,
    DEPARTURE,
    DRAWN,
    DRAWS,
    FACTOR,
    GAIN,
    HOME,
    LENGTH,
    ORIGIN,
    PATHS,
    PLACE,
    PRICE,
    PULL,
    RATE,
    SIGNAL,
    SPREAD,
    STEERING,
    SUM,
    THROUGH_MEAN,
    TURN,
    TURNED,
    WIDTH,
    Packed,
)


@compiled_sums
def evaluate(
    packed: Packed, point: SingleArray, gradient: SingleArray, penalty: float, stiffness: float
) -> tuple[float, float]:
    """The function at `point`, and the violations' part of it.

    It fills `gradient`, and the arrivals and spreads of `packed`. With a `penalty` of zero
    it only does the latter.
    """
    subcarriers = len(packed.subcarriers)
    weights, total = 2 * subcarriers * packed.links.shape[1], single(0)
    _steer(packed, point[weights:])
    for index in range(packed.sizes[LENGTH]):
        gradient[index] = single(2 * (index < weights)) * point[index]
    for k in range(subcarriers):
        _receive(packed, point, k)
        if packed.interfering.shape[1]:
            total += _take_interferers(packed.scratch, packed.interfering, packed.sizes)
        total += _penalise(packed.subcarriers[k], packed.scratch, packed.sizes, penalty)
        if packed.interfering.shape[1]:
            planes = packed.subcarriers[k]
            _pull_interferers(planes, packed.scratch, packed.interfering, packed.sizes)
        if penalty:
            _pull_back(packed, point, k, gradient)
    for index in range(weights):
        total += point[index] * point[index]
    has_places = penalty and packed.sizes[LENGTH] > weights
    broken = _violations(packed, point, gradient, stiffness) if has_places else 0.0
    return float(total) + broken, broken


@inlined
def _steer(packed: Packed, places: SingleArray) -> None:
    """Work out what each mover receives, and how each user's place turns its paths."""
    free, scratch, width = packed.freedom, packed.scratch, packed.sizes[WIDTH]
    columns = packed.sizes[PATHS] * width
    for band in range(len(packed.elements) if free.axes else 0):
        for element in range(free.movers):
            own = packed.elements[band, element]
            rates = packed.elements[band, 0 if free.is_field else element]
            x, y = places[element], places[free.movers + element] if free.axes > 1 else single(0)
            for at in range(columns):
                turns = rates[RATE, at] * x + rates[RATE + 1, at] * y
                own[STEERING, at], own[STEERING + 1, at] = phasor(turns)
            for at in range(0 if free.is_field else columns):
                cosine, sine = own[STEERING, at], own[STEERING + 1, at]
                real, imag = own[SIGNAL, at], own[SIGNAL + 1, at]
                own[STEERING, at] = real * cosine - imag * sine
                own[STEERING + 1, at] = real * sine + imag * cosine
    xs = places[free.axes * free.movers :]
    for path in range(packed.sizes[PATHS] if free.users_move else 0):
        for user in range(width):
            at = unsigned(path * width + user)
            turns = scratch[DEPARTURE, at] * xs[user]
            turns += scratch[DEPARTURE + 1, at] * xs[unsigned(width + user)]
            scratch[TURN, at], scratch[TURN + 1, at] = phasor(turns)


@inlined
def _coupling(packed: Packed, point: SingleArray, k: int, element: int) -> tuple[single, single]:
    """w^H times the element's links, as its real and imaginary parts."""
    links, feeds, antennas, total = packed.links, packed.feeds, packed.links.shape[1], 0j
    if packed.freedom.is_direct:
        at = unsigned(2 * k * antennas + element)
        return point[at], -point[at + unsigned(antennas)]
    for antenna in range(feeds[element, 0], feeds[element, 1]):
        at = unsigned(2 * k * antennas + antenna)
        total += links[element, antenna] * complex(point[at], -point[at + unsigned(antennas)])
    return single(total.real), single(total.imag)


@inlined
def _receive(packed: Packed, point: SingleArray, k: int) -> None:
    """Work out z = w^H h on subcarrier k, under each draw."""
    scratch, planes, width = packed.scratch, packed.subcarriers[k], packed.sizes[WIDTH]
    columns, band = packed.sizes[PATHS] * width, min(k, len(packed.elements) - 1)
    for at in range(columns):
        scratch[SUM, at] = scratch[SUM + 1, at] = 0
    for element in range(len(packed.links)):
        own = packed.elements[band, element]
        real, imag = _coupling(packed, point, k, element)
        for at in range(columns):
            cosine, sine = own[STEERING, at], own[STEERING + 1, at]
            scratch[SUM, at] = scratch[SUM, at] + real * cosine - imag * sine
            scratch[SUM + 1, at] = scratch[SUM + 1, at] + real * sine + imag * cosine
    for at in range(columns if packed.freedom.users_move else 0):
        real, imag = planes[GAIN, at], planes[GAIN + 1, at]
        cosine, sine = scratch[TURN, at], scratch[TURN + 1, at]
        scratch[TURNED, at] = real * cosine - imag * sine
        scratch[TURNED + 1, at] = real * sine + imag * cosine
    gains = scratch[TURNED:] if packed.freedom.users_move else planes[GAIN:]
    paths = packed.sizes[PATHS] // packed.sizes[DRAWS]
    for draw in range(packed.sizes[DRAWS]):
        drawn = scratch[DRAWN + 2 * draw :]
        for user in range(width):
            drawn[0, user] = drawn[1, user] = 0
        for path in range(draw * paths, (draw + 1) * paths):
            for user in range(width):
                at = unsigned(path * width + user)
                real, imag = scratch[SUM, at], scratch[SUM + 1, at]
                gain_real, gain_imag = gains[0, at], gains[1, at]
                drawn[0, user] += gain_real * real - gain_imag * imag
                drawn[1, user] += gain_real * imag + gain_imag * real


@inlined
def _penalise(
    planes: SingleArray, scratch: SingleArray, sizes: np.ndarray, penalty: float
) -> single:
    """The cost of a subcarrier's deficits and spreads. Pulls replace the draws' arrivals."""
    width, draws, total = sizes[WIDTH], sizes[DRAWS], single(0)
    inverse, drawn = single(1 / penalty if penalty else 0), scratch[DRAWN:]
    # The offset gives a user in a null a direction to be pulled in.
    for user in range(width):
        planes[ARRIVAL, user], planes[ARRIVAL + 1, user] = single(1e-15), single(0)
    for plane in range(2 * draws):
        for user in range(width):
            planes[ARRIVAL + (plane & 1), user] += drawn[plane, user]
    pulls = drawn if draws == 1 else scratch[PULL:]
    for user in range(width):
        real, imag = planes[ARRIVAL, user], planes[ARRIVAL + 1, user]
        size = np.sqrt(real * real + imag * imag)
        deficit = max(planes[DEMAND, user] - size, single(0))
        pull = single(2) * inverse * deficit / size
        pulls[0, user], pulls[1, user] = -pull * real, pull * imag
        planes[SPREAD, user] = deficit
    for user in range(width):
        total += inverse * planes[SPREAD, user] * planes[SPREAD, user]
    if draws > 1:
        _penalise_spreads(planes, scratch, width, draws)
        for user in range(width):
            total += planes[PRICE, user] * planes[SPREAD, user]
    return total


@compiled
def _take_interferers(scratch: SingleArray, interfering: SingleArray, sizes: np.ndarray) -> single:
    """Move the interferers' arrivals aside, and return their mean power over the draws."""
    first, total = sizes[COUNT] - interfering.shape[1], single(0)
    for plane in range(len(interfering)):
        for other in range(interfering.shape[1]):
            interfering[plane, other] = part = scratch[DRAWN + plane, first + other]
            scratch[DRAWN + plane, first + other] = 0
            total += part * part
    return single(sizes[DRAWS]) * total


@compiled
def _pull_interferers(
    planes: SingleArray, scratch: SingleArray, interfering: SingleArray, sizes: np.ndarray
) -> None:
    """Write the interferers' mean arrivals, and the pulls 2 conj(z) of their power."""
    first, factor = sizes[COUNT] - interfering.shape[1], single(2 * sizes[DRAWS])
    for plane in range(len(interfering)):
        for other in range(interfering.shape[1]):
            part = interfering[plane, other]
            planes[ARRIVAL + (plane & 1), first + other] += part
            scratch[DRAWN + plane, first + other] = -factor * part if plane & 1 else factor * part


@compiled
def _penalise_spreads(planes: SingleArray, scratch: SingleArray, width: int, draws: int) -> None:
    """Work out spread = mean(e^2), with e = Re(rho) - 1 and rho = z / E z under each draw.

    A draw's pull is that of the deficit, plus 2 price (e - mean(e rho)) / E z.
    """
    factors, through_mean, mean = scratch[FACTOR:], scratch[THROUGH_MEAN:], single(1 / draws)
    for user in range(width):
        real, imag = planes[ARRIVAL, user], planes[ARRIVAL + 1, user]
        inverse = single(draws) / (real * real + imag * imag)
        factors[0, user], factors[1, user] = inverse * real, -inverse * imag
    for user in range(width):
        planes[SPREAD, user] = through_mean[0, user] = through_mean[1, user] = 0
    for draw in range(draws):
        drawn = scratch[DRAWN + 2 * draw :]
        for user in range(width):
            real = drawn[0, user] * factors[0, user] - drawn[1, user] * factors[1, user]
            imag = drawn[0, user] * factors[1, user] + drawn[1, user] * factors[0, user]
            drawn[0, user] = error = real - single(1)
            through_mean[0, user] += error * real
            through_mean[1, user] += error * imag
        for user in range(width):
            planes[SPREAD, user] += mean * drawn[0, user] * drawn[0, user]
    for user in range(width):
        price = single(2) * mean * planes[PRICE, user]
        real, imag = price * factors[0, user], price * factors[1, user]
        factors[0, user], factors[1, user] = real, imag
        scratch[PULL, user] -= mean * (real * through_mean[0, user] - imag * through_mean[1, user])
        scratch[PULL + 1, user] -= mean * (
            real * through_mean[1, user] + imag * through_mean[0, user]
        )
    for draw in range(draws):
        drawn = scratch[DRAWN + 2 * draw :]
        for user in range(width):
            error = drawn[0, user]
            drawn[0, user] = scratch[PULL, user] + factors[0, user] * error
            drawn[1, user] = scratch[PULL + 1, user] + factors[1, user] * error


@inlined
def _pull_back(packed: Packed, point: SingleArray, k: int, gradient: SingleArray) -> None:
    """Add the gradient of subcarrier k, whose pulls `_penalise` has left in the scratch."""
    free, scratch, width = packed.freedom, packed.scratch, packed.sizes[WIDTH]
    columns, band = packed.sizes[PATHS] * width, min(k, len(packed.elements) - 1)
    antennas, paths = packed.links.shape[1], packed.sizes[PATHS] // packed.sizes[DRAWS]
    places = gradient[2 * len(packed.subcarriers) * antennas :]
    gains = scratch[TURNED:] if free.users_move else packed.subcarriers[k, GAIN:]
    for path in range(packed.sizes[PATHS]):
        pulls = scratch[DRAWN + 2 * (path // paths) :]
        for user in range(width):
            at = unsigned(path * width + user)
            real, imag = pulls[0, user], pulls[1, user]
            gain_real, gain_imag = gains[0, at], gains[1, at]
            scratch[PULL, at] = gain_real * real - gain_imag * imag
            scratch[PULL + 1, at] = gain_real * imag + gain_imag * real
        for axis in range(2 * free.users_move):
            own = places[free.axes * free.movers + axis * width :]
            for user in range(width):
                at = unsigned(path * width + user)
                turn = scratch[PULL, at] * scratch[SUM + 1, at]
                turn += scratch[PULL + 1, at] * scratch[SUM, at]
                own[user] -= turn * (single(2 * np.pi) * scratch[DEPARTURE + axis, at])
    for element in range(len(packed.links)):
        planes = packed.elements[band, element]
        sum_real = sum_imag = along_x = along_y = single(0)
        if free.axes and element < free.movers:
            rates = packed.elements[band, 0 if free.is_field else element]
            factor_real, factor_imag = _coupling(packed, point, k, element)
            for at in range(columns):
                cosine, sine = planes[STEERING, at], planes[STEERING + 1, at]
                real = scratch[PULL, at] * cosine - scratch[PULL + 1, at] * sine
                imag = scratch[PULL, at] * sine + scratch[PULL + 1, at] * cosine
                sum_real, sum_imag = sum_real + real, sum_imag + imag
                turn = factor_real * imag + factor_imag * real
                along_x += turn * rates[RATE, at]
                along_y += turn * rates[RATE + 1, at]
            places[element] -= single(2 * np.pi) * along_x
            if free.axes > 1:
                places[free.movers + element] -= single(2 * np.pi) * along_y
        else:
            for at in range(columns):
                cosine, sine = planes[STEERING, at], planes[STEERING + 1, at]
                sum_real += scratch[PULL, at] * cosine - scratch[PULL + 1, at] * sine
                sum_imag += scratch[PULL, at] * sine + scratch[PULL + 1, at] * cosine
        if free.is_direct:
            at = unsigned(2 * k * antennas + element)
            gradient[at] += sum_real
            gradient[at + unsigned(antennas)] += sum_imag
            continue
        for antenna in range(packed.feeds[element, 0], packed.feeds[element, 1]):
            through = packed.links[element, antenna] * complex(sum_real, sum_imag)
            at = unsigned(2 * k * antennas + antenna)
            gradient[at] += single(through.real)
            gradient[at + unsigned(antennas)] += single(through.imag)


@inlined
def _violations(
    packed: Packed, point: SingleArray, gradient: SingleArray, stiffness: float
) -> float:
    """`stiffness` times the squares by which places break their limits. Adds to `gradient`."""
    free, layout, zero, total = packed.freedom, packed.layout, single(0), single(0)
    first = 2 * len(packed.subcarriers) * packed.links.shape[1]
    places, pushes, push = point[first:], gradient[first:], single(2 * stiffness)
    low, high, movers = packed.box[0, first:], packed.box[1, first:], free.movers
    for index in range(packed.sizes[LENGTH] - first):
        beyond = places[index] - min(max(places[index], low[index]), high[index])
        total += beyond * beyond
    for index in range(packed.sizes[LENGTH] - first if total else 0):
        pushes[index] += push * (places[index] - min(max(places[index], low[index]), high[index]))
    if not free.axes or (free.gap_x + free.gap_y == 0 and free.max_travel == np.inf):
        return stiffness * float(total)

    for element in range(movers):
        layout[PLACE, element] = layout[ORIGIN, element] + places[element]
        shift = places[unsigned(movers + element)] if free.axes > 1 else zero
        layout[PLACE + 1, element] = layout[ORIGIN + 1, element] + shift
    gap_x, gap_y = single(free.gap_x / free.unit), single(free.gap_y / free.unit)
    xs, ys, tiny = layout[PLACE], layout[PLACE + 1], single(1e-12)
    for element in range(movers):
        x, y, push_x, push_y, overlaps = xs[element], ys[element], zero, zero, zero
        if free.per_axis:
            for other in range(movers):
                over_x = max(gap_x - abs(x - xs[other]), zero)
                over_y = max(gap_y - abs(y - ys[other]), zero)
                is_other = np.int32(other) != np.int32(element)
                over_x, over_y = over_x if is_other else zero, over_y if is_other else zero
                overlaps += over_x * over_x + over_y * over_y
                push_x += over_x if x < xs[other] else -over_x
                push_y += over_y if y < ys[other] else -over_y
        else:
            for other in range(movers):
                apart_x, apart_y = x - xs[other], y - ys[other]
                distance = np.sqrt(apart_x * apart_x + apart_y * apart_y) + tiny
                over = max(gap_x - distance, zero) if np.int32(other) != np.int32(element) else zero
                overlaps += over * over
                push_x -= over / distance * apart_x
                push_y -= over / distance * apart_y
        total += single(0.5) * overlaps
        if free.max_travel < np.inf:
            gone_x, gone_y = x - layout[HOME, element], y - layout[HOME + 1, element]
            distance = np.sqrt(gone_x * gone_x + gone_y * gone_y) + tiny
            over = max(distance - single(free.max_travel / free.unit), zero)
            total += over * over
            push_x, push_y = push_x + over / distance * gone_x, push_y + over / distance * gone_y
        pushes[element] += push * push_x
        if free.axes > 1:
            pushes[movers + element] += push * push_y
    return stiffness * float(total)
