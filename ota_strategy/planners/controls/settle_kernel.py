"""The compiled descent over the beamformer and all continuous controls, for a channel's `Waves`."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry
from ota_strategy.planners.kernels.moves import disturb
from ota_strategy.planners.kernels.settling import reselect, update_multipliers
from ota_strategy.planners.kernels.slides import (
    SlideLandscape,
    descend_slides,
    receive_slides,
    violations,
)
from ota_strategy.planners.kernels.state import (
    Draft,
    Scene,
    SingleArray,
    energy,
    omission_cost,
)
from ota_strategy.planners.kernels.waves import (
    PackedPaths,
    pack_paths,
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

    def fit(self, users: int, antennas: int) -> bool:
        """Whether the arrays' shapes agree with each other, and with these counts."""
        (_, elements, axes), paths = self.places.shape, self.gains.shape[-1]
        shapes = self.user_rates.shape, self.user_places.shape
        return (
            self.gains.shape == (users, elements, paths)
            and self.links.shape == (elements, antennas)
            and (self.rates.ndim, self.rates.shape[-1]) == (4, min(axes, 2))
            and axes <= 2
            and (len(self.user_rates) == 0 or shapes == ((users, paths, 2), (3, users, 2)))
        )


class Step(NamedTuple):
    """What `settle` does: a move of `kernels.moves`, and then so many stages from this penalty.

    `ceiling` and `eager` are as for `kernels.settling.settle`.
    """

    move: int
    penalty: float
    stages: int
    ceiling: float = np.inf
    eager: bool = False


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
    step: Step,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Make a move, and then do as `kernels.settling.settle` does.

    Returns about the draft's r, which is infinite if it passes the ceiling, and the evaluations
    used. Otherwise `draft`, `slides` and the `channels` (users, antennas) are updated in place.
    `factors` scale each user's channel to that of the scene, whose gains are only scratch.
    """
    weights, _, selected, multipliers, _ = draft
    move, penalty, stages, ceiling, eager = step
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
        landscape = SlideLandscape(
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
        lowest, steps = descend_slides(landscape, point, (allowed + offset) / norm**2)
        noise, work = lowest * norm**2 - offset, work + steps
        if not noise < allowed:
            return np.inf, work

        receive_slides(landscape, point)
        for user in range(users):
            draft.arrivals[user] = norm * complex(
                direct.arrivals[0, user], direct.arrivals[1, user]
            )
        for antenna in range(antennas):
            weights[antenna] = norm * complex(point[antenna], point[antennas + antenna])
        # To first order, removing a violation costs its penalty once more.
        gap = update_multipliers(scene, draft, penalty)
        gap += norm**2 * violations(landscape, point, np.zeros(size, single))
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
