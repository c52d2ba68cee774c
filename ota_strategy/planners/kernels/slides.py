"""The landscape of `descent` for any hardware that gives its `Waves`, with its slopes."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_sums
from ota_strategy.planners.kernels.descent import descent_on, penalise_deficits
from ota_strategy.planners.kernels.spacing import layout_penalty
from ota_strategy.planners.kernels.state import (
    Bounds,
    SingleArray,
)
from ota_strategy.planners.kernels.waves import (
    PackedPaths,
    phasor,
    pull_back,
    receive,
    single,
)


class SlideLandscape(NamedTuple):
    """The function of `descent.Landscape`, at [Re w, Im w, the slides' changes in their units].

    Row k * paths + l of `terms` is path l at element k. Its planes are Re and Im of the gain, the
    two rates, and Re and Im of the signal. `direct` is the part of the channel that stays.
    `limits` bound each entry of the argument. If the elements are antennas in a region, row 0 of
    `layout` holds their places at no change; otherwise it is empty.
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
def receive_slides(landscape: SlideLandscape, point: SingleArray) -> None:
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
def _evaluate(landscape: SlideLandscape, point: SingleArray, gradient: SingleArray) -> float:
    """The landscape's value at `point`. Fills `gradient`."""
    terms, user_rates, links = landscape.terms, landscape.user_rates, landscape.links
    (elements, antennas), (_, paths, width) = links.shape, user_rates.shape
    pulls, weights = landscape.direct.arrivals, 2 * antennas
    receive_slides(landscape, point)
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
    return float(total) + violations(landscape, point, gradient)


@compiled
def _pull_users(
    landscape: SlideLandscape,
    row: np.uint64,
    path: int,
    real: single,
    imag: single,
    own: SingleArray,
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
def violations(landscape: SlideLandscape, point: SingleArray, gradient: SingleArray) -> float:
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


descend_slides = descent_on(_evaluate)
