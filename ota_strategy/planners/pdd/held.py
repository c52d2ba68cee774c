"""Quick solves with the antennas held, for baselines that try thousands of layouts or users."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.planners.kernels.moves import anneal
from ota_strategy.planners.kernels.state import Bounds, Draft, Scene
from ota_strategy.planners.pdd.recipe import fixed_menu
from ota_strategy.planners.pdd.starts import blank_draft, given_draft, hopeful_draft

# A channel this far below the strongest is taken to be this strong, so that it has a demand.
_FLOOR = 1e-15


class Settled(NamedTuple):
    """`estimate` is r to about 0.5%, or its noise term alone if the scene selects everyone."""

    estimate: float
    scene: Scene
    draft: Draft

    @property
    def beamformer(self) -> ComplexArray:
        return np.asarray(self.draft.weights / np.linalg.norm(self.draft.weights))


def settled(
    channels: ComplexArray,
    shares: FloatArray,
    beamformer: ComplexArray | None,
    rng: np.random.Generator,
    *,
    work: int,
    everyone: bool = False,
) -> Settled:
    """Descend from a unit `beamformer` or a random one, and then try moves for `work` evaluations.

    `channels` (users, antennas) are scaled as `Problem.scaled_channel` is.
    """
    norms = np.linalg.norm(channels, axis=1)
    norms = np.maximum(norms, _FLOOR * norms.max() or 1)
    bounds = Bounds((0.0, 0.0), (0.0, 0.0), True, np.inf, np.zeros((channels.shape[1], 2)))
    gains = np.ascontiguousarray(channels / norms[:, None], dtype=complex)
    scene = Scene(gains, np.zeros((len(gains), 1, 2)), 1 / norms, shares, False, everyone, bounds)
    if beamformer is None:
        draft = hopeful_draft(scene, None, rng)
    else:
        draft = given_draft(scene, beamformer, None)
    spares = blank_draft(scene), blank_draft(scene)
    menu = np.array(fixed_menu(everyone), np.int64)
    estimate = anneal(scene, draft, np.inf, spares, True, menu, work, 0.0, rng)
    if not (np.isfinite(estimate) and draft.weights.any()):
        draft.weights[:], estimate = 1, np.inf
    return Settled(estimate, scene, draft)
