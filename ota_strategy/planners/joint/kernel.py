"""The compiled step of `joint`: basin hopping, by the kernels' relocation and descent."""

import numpy as np

from ota_strategy.planners.kernels.compiler import compiled, compiled_entry
from ota_strategy.planners.kernels.descent import UNIT, Landscape, descend, read_point, write_point
from ota_strategy.planners.kernels.relocation import PENALTY, relocate
from ota_strategy.planners.kernels.spacing import layout_penalty
from ota_strategy.planners.kernels.state import Draft, Scene, copy_draft
from ota_strategy.planners.kernels.waves import pack_paths, receive, single

_MAX_MOVED = 7
_JUMP_ODDS = 0.9


@compiled_entry
def hop(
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
    """Hop between the local minima of ||w||^2 + sum_u max(0, b_u - |z_u|)^2 / PENALTY.

    `best` is the start, with its arrivals, and becomes the lowest minimum that was accepted.
    Returns its squared violations of the layout's constraints, or infinity if none was accepted.

    Parameters
    ----------
    hops, jumps
        The number of moves, and whether they may relocate antennas. With 0 it only descends.
    value, heat
        The function at the start, and the typical rise in it that is accepted.
    stiffness
        The weight of the squared violations in the function.
    """
    current, trial = spares
    copy_draft(best, current)
    antennas, users = len(best.weights), len(best.arrivals)
    unit = UNIT * np.sqrt(antennas)
    point = np.zeros((4 if scene.movable else 2) * antennas, single)
    packed = pack_paths(scene, np.arange(users))
    demands = np.zeros(packed.arrivals.shape[1], single)
    for user in range(users):
        demands[user] = scene.demands[user]
    landscape = Landscape(packed, scene.bounds, demands, PENALTY, stiffness, unit)
    lowest, violation = np.inf, np.inf
    for _ in range(max(hops, 1)):
        copy_draft(current, trial)
        if hops:
            _disturb(scene, trial, jumps, rng)
        write_point(scene, trial, 1.0, unit, point)
        ceiling = value - heat * np.log(1 - rng.random())
        found, _ = descend(landscape, point, ceiling)
        if not found < ceiling:
            continue
        value = found
        receive(packed, point, unit)
        read_point(scene, current, 1.0, unit, point, packed.arrivals)
        if found < lowest:
            lowest, violation = found, 0.0
            copy_draft(current, best)
            if scene.movable:
                unused = np.zeros(len(point), single)
                violation = layout_penalty(scene.bounds, point, unit, 1.0, unused)
    return violation


@compiled
def _disturb(scene: Scene, draft: Draft, jumps: bool, rng: np.random.Generator) -> None:
    antennas = len(draft.weights)
    if jumps and rng.random() < _JUMP_ODDS:
        relocate(scene, draft, min(1 + int(rng.random() * _MAX_MOVED), antennas), rng)
        return
    size = 5 * rng.random() / np.sqrt(antennas)
    for antenna in range(antennas):
        draft.weights[antenna] += size * complex(rng.random() - 0.5, rng.random() - 0.5)
