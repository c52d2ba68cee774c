"""The one compiled step of `joint`, made of `pdd`'s relocation and descent."""

import numpy as np

from ota_strategy.planners.kernels.compiler import compiled, compiled_entry
from ota_strategy.planners.kernels.descent import Landscape, descend
from ota_strategy.planners.kernels.relocation import relocate
from ota_strategy.planners.kernels.spacing import trespass
from ota_strategy.planners.kernels.state import Draft, Scene, copy_draft
from ota_strategy.planners.kernels.waves import bundle_of, receive, single

# The penalty that relocation takes the users' shortfalls to have.
PENALTY = 0.55
_UNIT = 0.23
_MAX_MOVED = 7
_JUMP_ODDS = 0.9


def _hop(
    scene: Scene,
    best: Draft,
    spares: tuple[Draft, Draft],
    hops: int,
    jumps: bool,
    value: float,
    heat: float,
    stiffness: float,
    rng: np.random.Generator,
) -> float:
    """Walk among the local minima of ||w||^2 + sum_u max(0, b_u - |z_u|)^2 / PENALTY.

    `best` is the start, with its arrivals, and becomes the lowest minimum that was accepted.
    Returns that layout's squared violations, which `stiffness` weighs; infinity if there is none.

    Parameters
    ----------
    hops, jumps
        How many moves, and whether they may relocate antennas. 0 descends from the start alone.
    value, heat
        The function at the start, and the typical rise in it that is accepted.
    """
    current, trial = spares
    copy_draft(best, current)
    antennas, users = len(best.weights), len(best.arrivals)
    unit = _UNIT * np.sqrt(antennas)
    point = np.zeros((4 if scene.movable else 2) * antennas, single)
    bundle = bundle_of(scene, np.arange(users))
    demands = np.zeros(bundle.arrivals.shape[1], single)
    for user in range(users):
        demands[user] = scene.demands[user]
    landscape = Landscape(bundle, scene.bounds, demands, PENALTY, stiffness, unit)
    lowest, breach = np.inf, np.inf
    for _ in range(max(hops, 1)):
        copy_draft(current, trial)
        if hops:
            _disturb(scene, trial, jumps, rng)
        weights, positions = trial.weights, trial.positions
        for antenna in range(antennas):
            point[antenna], point[antennas + antenna] = weights[antenna].real, weights[antenna].imag
            for axis in range(2 * scene.movable):
                point[(2 + axis) * antennas + antenna] = positions[antenna, axis] / unit
        ceiling = value - heat * np.log(1 - rng.random())
        found, _ = descend(landscape, point, ceiling)
        if not found < ceiling:
            continue
        value = found
        receive(bundle, point, unit)
        for user in range(users):
            current.arrivals[user] = complex(bundle.arrivals[0, user], bundle.arrivals[1, user])
        for antenna in range(antennas):
            current.weights[antenna] = complex(point[antenna], point[antennas + antenna])
            for axis in range(2 * scene.movable):
                current.positions[antenna, axis] = unit * point[(2 + axis) * antennas + antenna]
        if found < lowest:
            lowest, breach = found, 0.0
            copy_draft(current, best)
            if scene.movable:
                breach = trespass(scene.bounds, point, unit, 1.0, np.zeros(len(point), single))
    return breach


@compiled
def _disturb(scene: Scene, draft: Draft, jumps: bool, rng: np.random.Generator) -> None:
    antennas = len(draft.weights)
    if jumps and rng.random() < _JUMP_ODDS:
        relocate(scene, draft, min(1 + int(rng.random() * _MAX_MOVED), antennas), rng)
        return
    size = 5 * rng.random() / np.sqrt(antennas)
    for antenna in range(antennas):
        draft.weights[antenna] += size * complex(rng.random() - 0.5, rng.random() - 0.5)


hop = compiled_entry(_hop, first_use=f"{__package__}:load_kernel")
