"""L-BFGS in double precision on a smooth cost itself, over the beamformers and the positions."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels.structure import POSITIONS
from channel_sim.geometry import Region
from channel_sim.geometry.penalty import squared_violation
from ota_strategy.planners.search.costs.smooth import SmoothCost
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.state import Setting, State

_TINY = 1e-150


class Landscape:
    """The logarithm of a cost near a state, and its gradient.

    A point holds the beamformers' real and imaginary parts. If there is a `region`, the channel is
    a field response, the layout follows, and its squared violations count `stiffness` times.
    """

    def __init__(
        self,
        sample: Sample,
        cost: SmoothCost,
        state: State,
        region: Region | None = None,
        stiffness: float = 0.0,
    ) -> None:
        self._sample, self._cost, self._state, self._region = sample, cost, state, region
        (subcarriers, antennas), self._prices = state.weights.shape, cost.prices(state.arrivals)
        # This unit of length gives q and p about the same curvature.
        self._unit, self._stiffness = math.sqrt(antennas / 2) / math.pi, stiffness / antennas
        self._held = sample.path_gains(state.setting) if region else sample.at(state.setting)
        layout = state.setting[POSITIONS].ravel() / self._unit if region else np.zeros(0)
        self.start = np.append((state.beamformers / math.sqrt(subcarriers)).view(float), layout)

    def unpacked(self, point: FloatArray) -> tuple[Setting, ComplexArray]:
        """The setting and the weights of a point."""
        size, setting = 2 * self._state.weights.size, self._state.setting
        moved = {POSITIONS: point[size:].reshape(-1, 2) * self._unit} if self._region else {}
        return setting | moved, point[:size].view(complex).reshape(self._state.weights.shape)

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        """The function and its gradient."""
        (setting, weights), channels, field = self.unpacked(point), self._held, self._sample.field
        norms = np.linalg.norm(weights, axis=1, keepdims=True)
        beams = weights / norms
        if self._region and field:
            steering = np.exp(2j * np.pi * (field.directions @ setting[POSITIONS].T))
            channels = (self._held[..., None, :] @ steering)[..., 0, :]
        value, pulls = self._pulls((channels @ beams.conj()[:, None, :, None])[..., 0])
        by_beams = (pulls[:, :, None] @ channels).sum(axis=(1, 2))
        along = (beams.conj() * by_beams).real.sum(axis=1, keepdims=True)
        gradient = ((by_beams - along * beams) / norms).ravel().view(float)
        if not (self._region and field):
            return value, gradient
        pulled = (pulls[..., None] * self._held)[..., None] * field.directions
        terms = steering.reshape(len(steering), -1, weights.shape[1])
        moments = terms.swapaxes(1, 2) @ pulled.reshape(len(beams), -1, 2)
        by_positions = -2 * np.pi * (moments * beams.conj()[..., None]).imag.sum(axis=0)
        violation, pushes = squared_violation(self._region, setting[POSITIONS])
        by_positions = (by_positions + self._stiffness * pushes) * self._unit
        return value + self._stiffness * violation, np.append(gradient, by_positions)

    def _pulls(self, arrivals: ComplexArray) -> tuple[float, ComplexArray]:
        """The logarithm of the cost, and `pulls` by which it changes by Re sum(pulls dz)."""
        means = arrivals.mean(axis=1) + _TINY
        value, gradients = self._cost.on_band(np.abs(means))
        pulls = (gradients * means.conj() / np.abs(means))[:, None]
        if arrivals.shape[1] > 1:
            ratios = arrivals / means[:, None]
            errors = ratios.real - 1
            value += float((self._prices * np.square(errors).mean(axis=1)).sum())
            through_mean = (errors * ratios).mean(axis=1, keepdims=True)
            pulls = pulls + (2 * self._prices / means)[:, None] * (errors - through_mean)
        return math.log(value + _TINY), pulls / (arrivals.shape[1] * (value + _TINY))


def descended(landscape: Landscape, steps: int) -> tuple[Setting, ComplexArray]:
    """The setting and the weights after so many steps from the landscape's start."""
    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-6}
    found = minimize(landscape, landscape.start, jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
    return landscape.unpacked(found.x if np.isfinite(found.x).all() else landscape.start)


def with_margin(region: Region) -> Region:
    """The region with a travel limit that is a little shorter.

    Projection under a travel limit puts antennas back in their old order on each axis. Stopping
    just short of the limit, and mending the spacing first, leaves it nothing to do.
    """
    return replace(region, max_travel=0.99 * region.max_travel)
