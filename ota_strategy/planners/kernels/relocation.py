"""Relocation: remove some antennas, and put each where it best serves the weakest users."""

import numpy as np

from channel_sim.arrays import ComplexArray, IntArray
from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.state import (
    BoolArray,
    Draft,
    Scene,
    SingleArray,
    energy,
    members,
    modulus,
    power,
)
from ota_strategy.planners.kernels.waves import LANES, channel_at, phasor, single

# Places are sought on a grid with this pitch, in wavelengths.
_PITCH = 0.25
# In a larger region each search sees a random window of this many grid lines.
_MAX_LINES = 96
# No antenna may land within this many wavelengths of where the first one stood. Otherwise they
# would all return to their old places.
MIN_JUMP = 0.35
# A near miss of the spacing rule only lowers a place's score, by this times the squared overlap.
_CROWDING = 11.0
# The penalty parameter that weighs the users' deficits against ||w||^2 in choosing a place.
PENALTY = 0.55


@compiled
def relocate(scene: Scene, draft: Draft, count: int, rng: np.random.Generator) -> None:
    """Move `count` antennas to new places, preferring those with small weights."""
    weights, positions, selected, multipliers, arrivals = draft
    users, norm = members(selected), np.sqrt(energy(weights))
    is_removed, removed = np.zeros(len(weights), np.bool_), np.zeros(count, np.int64)
    for turn in range(count):
        lowest = np.inf
        for antenna in range(len(weights)):
            score = power(weights[antenna]) * (rng.random() + 0.45)
            if not is_removed[antenna] and score < lowest:
                lowest, removed[turn] = score, antenna
        antenna = removed[turn]
        is_removed[antenna] = True
        for user in users:
            channel = channel_at(scene, user, positions, antenna)
            arrivals[user] -= weights[antenna].conjugate() * channel

    vacated = complex(positions[removed[0], 0], positions[removed[0], 1])
    pulls, channels = np.zeros(len(selected), np.complex128), np.zeros(len(selected), np.complex128)
    for turn in range(count):
        antenna = removed[turn]
        for user in users:
            size = modulus(arrivals[user])
            pull = max(multipliers[user] + (scene.demands[user] - size) / PENALTY, 0.0)
            pulls[user] = arrivals[user].conjugate() * (pull / size / norm)
        _move_to_peak(scene, draft, antenna, is_removed, pulls, vacated, rng)
        field, load = 0j, 1.0
        for user in users:
            channels[user] = channel_at(scene, user, positions, antenna)
            field += pulls[user] * channels[user]
            load += (pulls[user] != 0) * power(channels[user]) / PENALTY
        weights[antenna], is_removed[antenna] = field * (norm / load), False
        for user in users:
            arrivals[user] += weights[antenna].conjugate() * channels[user]


@compiled
def _move_to_peak(
    scene: Scene,
    draft: Draft,
    antenna: int,
    is_removed: BoolArray,
    pulls: ComplexArray,
    vacated: complex,
    rng: np.random.Generator,
) -> None:
    """Put `antenna` on a free place where |sum_u pull_u h_u(p)| is about the largest."""
    bounds, positions = scene.bounds, draft.positions
    lines, counts = _free_lines(scene, draft, antenna, is_removed, rng)
    field = _field(scene, pulls, lines[0], counts[0], counts[1])
    home = complex(bounds.anchor[antenna, 0], bounds.anchor[antenna, 1])
    best = 0.0
    for row in range(counts[0]):
        for column in range(counts[1]):
            score = field[0, row, column] ** 2 + field[1, row, column] ** 2
            score *= lines[1, 0, row] * lines[1, 1, column]
            if score <= best:
                continue
            place = complex(float(lines[0, 0, row]), float(lines[0, 1, column]))
            if modulus(place - vacated) < MIN_JUMP or modulus(place - home) > bounds.max_travel:
                continue
            score *= 1 - 0.18 * rng.random()
            for other in range(0 if bounds.per_axis else len(positions)):
                if not is_removed[other]:
                    distance = modulus(place - complex(positions[other, 0], positions[other, 1]))
                    score *= max(1 - _CROWDING * max(bounds.spacing[0] - distance, 0.0) ** 2, 0.0)
            if score > best:
                best, positions[antenna, 0], positions[antenna, 1] = score, place.real, place.imag


@compiled
def _free_lines(
    scene: Scene, draft: Draft, antenna: int, is_removed: BoolArray, rng: np.random.Generator
) -> tuple[SingleArray, IntArray]:
    """The lines of a randomly shifted grid, without those that `per_axis` spacing blocks.

    Returns their coordinates and score factors, shape (2, axes, lines), and their count per axis.
    """
    bounds = scene.bounds
    lines, counts = np.zeros((2, 2, _MAX_LINES), single), np.zeros(2, np.int64)
    for axis in range(2):
        low = max(bounds.anchor[antenna, axis] - bounds.max_travel, 0.0)
        high = min(bounds.anchor[antenna, axis] + bounds.max_travel, bounds.size[axis])
        low += rng.random() * max(high - low - _PITCH * _MAX_LINES, 0.0) - rng.random() * _PITCH
        for line in range(min(int((high - low) / _PITCH) + 2, _MAX_LINES)):
            place, room = min(max(low + line * _PITCH, 0.0), high), 1.0
            for other in range(len(is_removed) if bounds.per_axis else 0):
                overlap = max(bounds.spacing[axis] - abs(place - draft.positions[other, axis]), 0.0)
                room -= 0.0 if is_removed[other] else _CROWDING * overlap**2
            if room > 0.4:
                lines[0, axis, counts[axis]], lines[1, axis, counts[axis]] = place, room
                counts[axis] += 1
    return lines, counts


@compiled
def _field(
    scene: Scene, pulls: ComplexArray, lines: SingleArray, rows: int, columns: int
) -> SingleArray:
    """Re and Im of sum_u pull_u h_u(p) on a grid. Each path is a factor in x times one in y."""
    width = -(-columns // LANES) * LANES
    field, factors = np.zeros((2, rows, width), single), np.zeros((4, _MAX_LINES), single)
    for user in range(len(pulls)):
        for path in range(scene.directions.shape[1] if pulls[user] != 0 else 0):
            gain = pulls[user] * scene.gains[user, path]
            gain_real, gain_imag = single(gain.real), single(gain.imag)
            slope_x = single(scene.directions[user, path, 0])
            slope_y = single(scene.directions[user, path, 1])
            for line in range(-(-max(rows, columns) // LANES) * LANES):
                cosine, sine = phasor(slope_x * lines[0, line])
                factors[0, line] = gain_real * cosine - gain_imag * sine
                factors[1, line] = gain_real * sine + gain_imag * cosine
                factors[2, line], factors[3, line] = phasor(slope_y * lines[1, line])
            for row in range(rows):
                real, imag = factors[0, row], factors[1, row]
                for column in range(width):
                    field[0, row, column] += real * factors[2, column] - imag * factors[3, column]
                    field[1, row, column] += real * factors[3, column] + imag * factors[2, column]
    return field
