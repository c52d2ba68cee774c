"""Quick solves at a fixed layout, for baselines that try thousands of layouts or selections."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.planners.kernels.moves import anneal
from ota_strategy.planners.kernels.scene import blank_draft
from ota_strategy.planners.kernels.starts import given_draft, optimistic_draft
from ota_strategy.planners.kernels.state import Bounds, Draft, Scene
from ota_strategy.planners.pdd.recipe import fixed_menu

# No channel counts as weaker than this times the strongest, so that every demand is finite.
_FLOOR = 1e-15


class Settled(NamedTuple):
    """A quick solve's result. `estimate` is r to about 0.5%; under `everyone`, its noise term."""

    estimate: float
    scene: Scene
    draft: Draft

    @property
    def beamformer(self) -> ComplexArray:
        """The unit beamformer q."""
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
        draft = optimistic_draft(scene, None, rng)
    else:
        draft = given_draft(scene, beamformer, None)
    spares = blank_draft(scene), blank_draft(scene)
    menu = np.array(fixed_menu(everyone), np.int64)
    estimate = anneal(scene, draft, np.inf, spares, True, menu, work, 0.0, rng)
    if not (np.isfinite(estimate) and draft.weights.any()):
        draft.weights[:], estimate = 1, np.inf
    return Settled(estimate, scene, draft)
