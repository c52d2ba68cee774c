"""The compiled descent over the beamformer and all continuous controls, for a channel's `Waves`."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry, compiled_sums
from ota_strategy.planners.kernels.descent import descent_on, penalise_deficits
from ota_strategy.planners.kernels.moves import disturb
from ota_strategy.planners.kernels.settling import reselect, update_multipliers
from ota_strategy.planners.kernels.spacing import layout_penalty
from ota_strategy.planners.kernels.state import (
    Bounds,
    Draft,
    Scene,
    SingleArray,
    energy,
    omission_cost,
)
from ota_strategy.planners.kernels.waves import (
    PackedPaths,
    pack_paths,
    phasor,
    pull_back,
    receive,
    single,
)

_CHOOSING_STAGES = 4
_SHRINK = 0.65
_GAP_TOLERANCE = 2e-4
_STIFFNESS = 0.8
# A user's own position acts on that user alone, so it has less curvature than a shared one.
_USER_UNIT = 1.5


class Slides(NamedTuple):
    """The arrays of `Waves`, and the coordinates that the descent changes in place.

    `places` and `user_places` have shape (3, elements or users, 1 or 2): the coordinates, and
    their lowest and highest values. With `is_layout`, `places` also obey the scene's bounds.
    """

    gains: ComplexArray
    rates: FloatArray
    links: ComplexArray
    user_rates: FloatArray
    places: FloatArray
    user_places: FloatArray
    is_layout: bool


class _Landscape(NamedTuple):
    """The function of `descent.Landscape`, at [Re w, Im w, the slides' changes in their units].

    Row k * paths + l of `terms` is path l at element k. Its planes are Re and Im of the gain, the
    two rates, and Re and Im of the signal. `direct` is the part of the channel that stays.
    """

    direct: PackedPaths
    terms: SingleArray
    user_rates: SingleArray
    links: ComplexArray
    limits: SingleArray
    layout: SingleArray
    bounds: Bounds
    axes: int
    unit: float
    demands: SingleArray
    penalty: float
    stiffness: float
    scratch: SingleArray


@compiled
def _coupling(links: ComplexArray, point: SingleArray, element: int) -> complex:
    """w^H times the element's link."""
    antennas, total = links.shape[1], 0j
    for antenna in range(antennas):
        total += links[element, antenna] * complex(point[antenna], -point[antennas + antenna])
    return total


@compiled
def _receive(landscape: _Landscape, point: SingleArray) -> None:
    """Fill the signals of `terms`, and `direct.arrivals` with w^H h_u."""
    terms, user_rates, links = landscape.terms, landscape.user_rates, landscape.links
    (elements, antennas), (_, paths, width) = links.shape, user_rates.shape
    arrivals, turns = landscape.direct.arrivals, landscape.scratch
    receive(landscape.direct, point[: 2 * antennas], 0.0)
    own = point[2 * antennas + landscape.axes * elements :]
    for path in range(paths if len(own) else 0):
        for user in range(width):
            turns[2 + path, user] = user_rates[0, path, user] * own[user]
            turns[2 + path, user] += user_rates[1, path, user] * own[np.uint64(width + user)]
    for element in range(elements):
        coupling = _coupling(links, point, element)
        real, imag = single(coupling.real), single(coupling.imag)
        x = point[2 * antennas + element]
        y = point[2 * antennas + elements + element] if landscape.axes > 1 else single(0)
        for path in range(paths):
            row, own_row = np.uint64(element * paths + path), np.uint64(2 + path)
            for user in range(width):
                turn = terms[row, 2, user] * x + terms[row, 3, user] * y + turns[own_row, user]
                cosine, sine = phasor(turn)
                terms[row, 4, user] = terms[row, 0, user] * cosine - terms[row, 1, user] * sine
                terms[row, 5, user] = terms[row, 0, user] * sine + terms[row, 1, user] * cosine
            for user in range(width):
                arrivals[0, user] += real * terms[row, 4, user] - imag * terms[row, 5, user]
                arrivals[1, user] += real * terms[row, 5, user] + imag * terms[row, 4, user]


@compiled_sums
def _evaluate(landscape: _Landscape, point: SingleArray, gradient: SingleArray) -> float:
    """The landscape's value at `point`. Fills `gradient`."""
    terms, user_rates, links = landscape.terms, landscape.user_rates, landscape.links
    (elements, antennas), (_, paths, width) = links.shape, user_rates.shape
    pulls, weights = landscape.direct.arrivals, 2 * antennas
    _receive(landscape, point)
    penalise_deficits(pulls, landscape.demands, landscape.penalty)
    pull_back(landscape.direct, point[:weights], 0.0, gradient)
    own = gradient[weights + landscape.axes * elements :]
    for index in range(len(own)):
        own[index] = 0
    for element in range(elements):
        coupling = _coupling(links, point, element) * (-2 * np.pi)
        factor_real, factor_imag = single(coupling.real), single(coupling.imag)
        sum_real = sum_imag = along_x = along_y = single(0)
        for path in range(paths):
            row = np.uint64(element * paths + path)
            for user in range(width):
                real = pulls[0, user] * terms[row, 4, user] - pulls[1, user] * terms[row, 5, user]
                imag = pulls[0, user] * terms[row, 5, user] + pulls[1, user] * terms[row, 4, user]
                turn = factor_real * imag + factor_imag * real
                sum_real += real
                sum_imag += imag
                along_x += turn * terms[row, 2, user]
                along_y += turn * terms[row, 3, user]
            if len(own):
                _pull_users(landscape, row, path, factor_real, factor_imag, own)
        for antenna in range(antennas):
            through = links[element, antenna] * complex(sum_real, sum_imag)
            gradient[antenna] += through.real
            gradient[antennas + antenna] += through.imag
        gradient[weights + element] = along_x
        if landscape.axes > 1:
            gradient[weights + elements + element] = along_y
    total = single(0)
    for user in range(width):
        total += pulls[2, user]
    for index in range(weights):
        total += point[index] * point[index]
    for index in range(weights):
        gradient[index] += single(2) * point[index]
    return float(total) + _violations(landscape, point, gradient)


@compiled
def _pull_users(
    landscape: _Landscape, row: np.uint64, path: int, real: float, imag: float, own: SingleArray
) -> None:
    """Add one term's share of the slopes in the users' own positions to `own`."""
    terms, rates, pulls = landscape.terms, landscape.user_rates, landscape.direct.arrivals
    width, turns = rates.shape[2], landscape.scratch
    for user in range(width):
        turns[0, user] = (real * pulls[0, user] - imag * pulls[1, user]) * terms[row, 5, user]
        turns[0, user] += (real * pulls[1, user] + imag * pulls[0, user]) * terms[row, 4, user]
    for axis in range(2):
        for user in range(width):
            own[np.uint64(axis * width + user)] += turns[0, user] * rates[axis, path, user]


@compiled_sums
def _violations(landscape: _Landscape, point: SingleArray, gradient: SingleArray) -> float:
    """The penalty on coordinates beyond their limits. Its slopes are added to `gradient`."""
    limits, stiffness, total = landscape.limits, single(landscape.stiffness), single(0)
    for index in range(len(point)):
        beyond = point[index] - min(max(point[index], limits[0, index]), limits[1, index])
        total += beyond * beyond
    for index in range(len(point)):
        beyond = point[index] - min(max(point[index], limits[0, index]), limits[1, index])
        gradient[index] += single(2) * stiffness * beyond
    layout, value = landscape.layout, float(stiffness * total)
    if layout.shape[1] == 0:
        return value
    for index in range(layout.shape[1]):
        layout[1, index] = layout[0, index] + point[index]
    bounds, unit = landscape.bounds, landscape.unit
    return value + layout_penalty(bounds, layout[1], unit, landscape.stiffness, gradient)


_descend = descent_on(_evaluate)


@compiled
def _unit(rates: FloatArray, elements: int) -> float:
    """The length in which coordinates with these `rates` have about the weights' curvature."""
    total = 0.0
    for rate in rates.flat:
        total += rate * rate
    return float(np.sqrt(elements * rates.size / total) / (2 * np.pi)) if total * elements else 1.0


@compiled
def _rate(rates: FloatArray, user: int, element: int, path: int, axis: int) -> float:
    """An entry of `rates`, whose axes of length one are broadcast."""
    users, elements, paths, _ = rates.shape
    return float(
        rates[min(user, users - 1), min(element, elements - 1), min(path, paths - 1), axis]
    )


@compiled
def _pack(factors: FloatArray, slides: Slides, direct: PackedPaths, unit: float) -> SingleArray:
    """The landscape's `terms`. Their sum is taken out of `direct`."""
    users, elements, paths = slides.gains.shape
    terms = np.zeros((elements * paths, 6, direct.arrivals.shape[1]), single)
    for user in range(users):
        for element in range(elements):
            for path in range(paths):
                gain, row = (
                    slides.gains[user, element, path] * factors[user],
                    element * paths + path,
                )
                terms[row, 0, user] = terms[row, 4, user] = gain.real
                terms[row, 1, user] = terms[row, 5, user] = gain.imag
                for axis in range(slides.rates.shape[3]):
                    terms[row, 2 + axis, user] = unit * _rate(
                        slides.rates, user, element, path, axis
                    )
    _add_signals(terms, slides.links, direct.steering, -1.0)
    return terms


@compiled
def _add_signals(
    terms: SingleArray, links: ComplexArray, channels: SingleArray, sign: float
) -> None:
    """Add `sign` times the signals of `terms` to `channels`, shape (2, antennas, users)."""
    for row in range(len(terms)):
        for antenna in range(links.shape[1]):
            link = sign * links[row * len(links) // len(terms), antenna]
            real, imag = single(link.real), single(link.imag)
            for user in range(terms.shape[2] if link != 0 else 0):
                channels[0, antenna, user] += (
                    real * terms[row, 4, user] - imag * terms[row, 5, user]
                )
                channels[1, antenna, user] += (
                    real * terms[row, 5, user] + imag * terms[row, 4, user]
                )


@compiled
def _write_limits(
    places: FloatArray, unit: float, stride: int, limits: SingleArray, at: int
) -> None:
    """Write how far each coordinate may change, in its unit, from the column `at` on."""
    for axis in range(places.shape[2]):
        for index in range(places.shape[1]):
            for side in range(2):
                room = places[1 + side, index, axis] - places[0, index, axis]
                limits[side, at + axis * stride + index] = room / unit


@compiled
def _shift(places: FloatArray, unit: float, stride: int, changes: SingleArray) -> None:
    for axis in range(places.shape[2]):
        for index in range(places.shape[1]):
            places[0, index, axis] += unit * changes[axis * stride + index]


@compiled_entry
def settle(
    scene: Scene,
    draft: Draft,
    channels: ComplexArray,
    factors: FloatArray,
    slides: Slides,
    move: int,
    penalty: float,
    ceiling: float,
    stages: int,
    eager: bool,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Make a `move` of `kernels.moves`, and then do as `kernels.settling.settle` does.

    Returns about the draft's r, which is infinite if it passes `ceiling`, and the evaluations
    used. Otherwise `draft`, `slides` and the `channels` (users, antennas) are updated in place.
    `factors` scale each user's channel to that of the scene, whose gains are only scratch.
    """
    weights, _, selected, multipliers, _ = draft
    (users, antennas), (_, elements, paths) = channels.shape, slides.gains.shape
    for user in range(users):
        draft.arrivals[user] = 0
        for antenna in range(antennas):
            scene.gains[user, antenna] = channels[user, antenna] * factors[user]
            draft.arrivals[user] += weights[antenna].conjugate() * scene.gains[user, antenna]
    disturb(scene, draft, move, rng)

    direct, axes = pack_paths(scene, np.arange(users)), slides.rates.shape[3]
    width, unit = direct.arrivals.shape[1], _unit(slides.rates, elements)
    user_unit = _USER_UNIT * _unit(slides.user_rates, 1)
    terms, user_rates = (
        _pack(factors, slides, direct, unit),
        np.zeros((2, paths, width), single),
    )
    for user in range(len(slides.user_rates)):
        for path in range(paths):
            for axis in range(2):
                user_rates[axis, path, user] = user_unit * slides.user_rates[user, path, axis]
    own_at = 2 * antennas + axes * elements
    size = own_at + (2 * width if len(slides.user_rates) else 0)
    point, limits = np.zeros(size, single), np.zeros((2, size), single)
    for index in range(2 * antennas):
        limits[0, index], limits[1, index] = -np.inf, np.inf
    _write_limits(slides.places, unit, elements, limits, 2 * antennas)
    _write_limits(slides.user_places, user_unit, width, limits, own_at)
    layout = np.zeros((2, own_at if slides.is_layout else 0), single)
    for index in range(2 * elements if slides.is_layout else 0):
        layout[0, 2 * antennas + index] = (
            slides.places[0, index % elements, index // elements] / unit
        )
    demands, scratch = np.zeros(width, single), np.zeros((2 + paths, width), single)

    value, work = np.inf, 0
    for stage in range(stages):
        norm, offset, share = np.sqrt(energy(weights)), 0.0, 0.0
        for antenna in range(antennas):
            point[antenna] = weights[antenna].real / norm
            point[antennas + antenna] = weights[antenna].imag / norm
        for user in range(users):
            demands[user] = (
                selected[user] * (scene.demands[user] + penalty * multipliers[user]) / norm
            )
            offset += selected[user] * penalty * multipliers[user] ** 2
            share += selected[user] * scene.shares[user]
        allowed = (ceiling - omission_cost(scene, share)) * share**2
        landscape = _Landscape(
            direct,
            terms,
            user_rates,
            slides.links,
            limits,
            layout,
            scene.bounds,
            axes,
            unit,
            demands,
            penalty,
            _STIFFNESS / penalty,
            scratch,
        )
        lowest, steps = _descend(landscape, point, (allowed + offset) / norm**2)
        noise, work = lowest * norm**2 - offset, work + steps
        if not noise < allowed:
            return np.inf, work

        _receive(landscape, point)
        for user in range(users):
            draft.arrivals[user] = norm * complex(
                direct.arrivals[0, user], direct.arrivals[1, user]
            )
        for antenna in range(antennas):
            weights[antenna] = norm * complex(point[antenna], point[antennas + antenna])
        # To first order, removing a violation costs its penalty once more.
        gap = update_multipliers(scene, draft, penalty)
        gap += norm**2 * _violations(landscape, point, np.zeros(size, single))
        value = omission_cost(scene, share) + (noise + gap) / share**2
        price = 8 * (1 - share) * share**2 + 2 * noise / share
        choosing = eager and stage < _CHOOSING_STAGES
        changed = not scene.everyone and reselect(scene, draft, price, choosing)
        if not changed and gap < _GAP_TOLERANCE * noise:
            break
        penalty *= _SHRINK

    _shift(slides.places, unit, elements, point[2 * antennas :])
    _shift(slides.user_places, user_unit, width, point[own_at:])
    _add_signals(terms, slides.links, direct.steering, 1.0)
    for user in range(users if elements else 0):
        for antenna in range(antennas):
            real, imag = direct.steering[0, antenna, user], direct.steering[1, antenna, user]
            channels[user, antenna] = complex(real, imag) / factors[user]
    return value, work
