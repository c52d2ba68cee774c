"""Drafts to start a search from."""

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import PathChannel
from channel_sim.geometry import Region
from ota_strategy.objective.selection import best_selection, objective
from ota_strategy.planners.kernels.scene import blank_draft
from ota_strategy.planners.kernels.state import Draft, Scene


def random_drafts(
    scene: Scene, region: Region | None, count: int, rng: np.random.Generator
) -> list[Draft]:
    """Starts that serve different numbers of the strongest users, with random phases."""
    order = np.argsort(scene.demands, kind="stable")
    sizes = _selection_sizes(scene, order, count, rng)
    return [_draft_serving(scene, region, order[:size], rng) for size in sizes]


def optimistic_draft(
    scene: Scene, region: Region | None, rng: np.random.Generator, layout: FloatArray | None = None
) -> Draft:
    """A start with the selection that would be best if every user had the full array gain."""
    users = best_selection(scene.demands**-2, scene.shares).users
    users = np.arange(len(scene.shares)) if scene.everyone else users
    return _draft_serving(scene, region, users, rng, layout)


def given_draft(scene: Scene, beamformer: ComplexArray, positions: FloatArray | None) -> Draft:
    """The draft of a unit beamformer and a layout, with the best selection for them."""
    draft = blank_draft(scene)
    if positions is not None:
        draft.positions[:] = positions
    arrivals = _channels(scene, draft.positions) @ beamformer.conj()
    # A user in an exact null would make w infinite.
    levels = np.maximum(np.abs(arrivals), 1e-6) / scene.demands
    users = slice(None) if scene.everyone else best_selection(levels**2, scene.shares).users
    draft.selected[users] = True
    draft.weights[:] = beamformer / levels[users].min()
    return draft


def _draft_serving(
    scene: Scene,
    region: Region | None,
    users: IntArray,
    rng: np.random.Generator,
    layout: FloatArray | None = None,
) -> Draft:
    draft = blank_draft(scene)
    if layout is not None:
        draft.positions[:] = layout
    elif region is not None:
        draft.positions[:] = region.starting_layout(len(draft.weights), rng)
    wanted = scene.demands[users] * np.exp(2j * np.pi * rng.random(len(users)))
    draft.weights[:] = wanted @ _channels(scene, draft.positions)[users]
    draft.selected[users] = True
    return draft


def _channels(scene: Scene, positions: FloatArray) -> ComplexArray:
    if not scene.movable:
        return scene.gains
    return PathChannel(scene.gains, scene.directions).at(positions)


def _selection_sizes(
    scene: Scene, order: IntArray, count: int, rng: np.random.Generator
) -> IntArray:
    """Selection sizes spread over all that look plausible, since r has optima at several."""
    if scene.everyone:
        return np.full(count, len(order))
    # Serving each user with a beam of its own costs the sum of b_u^2; a shared beam, a part of it.
    needs = scene.demands[order] ** 2
    noise = np.maximum(needs, np.cumsum(needs) * (0.2 if scene.movable else 0.5))
    guesses = objective(np.cumsum(scene.shares[order]), 1 / noise)
    odds = np.cumsum((guesses.min() / guesses) ** 2 / np.arange(1, len(order) + 1))
    quantiles = (np.arange(count) + rng.random()) / count
    return np.asarray(1 + np.searchsorted(odds, quantiles * odds[-1]))
