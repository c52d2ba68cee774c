"""A scheme's error as a function of beamformer and layout, and L-BFGS on it in double precision."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, MatrixChannel, arrays_of
from channel_sim.geometry import Region
from channel_sim.geometry.penalty import squared_violation
from ota_strategy.plan import Plan
from ota_strategy.planners.warm_start import carried_over

# The weights of the layout's penalty. The soft one lets an antenna squeeze in between others.
SOFT, _HARD = 100.0, 30_000.0
_FINAL_STEPS = 60
_TINY = 1e-300


class Point(NamedTuple):
    """A unit beamformer, a layout, and the scheme's expected error there, for v_u = 1."""

    beamformer: ComplexArray
    positions: FloatArray | None
    error: float


@dataclass(frozen=True)
class Landscape:
    """The error to minimise over beamformers and over the layouts in `region`.

    `error` takes each user's |q^H h_u| on `channel`, and returns the error and its slope in each.
    """

    channel: Channel
    shares: FloatArray
    error: Callable[[FloatArray], tuple[float, FloatArray]]
    region: Region | None

    def point(self, beamformer: ComplexArray, positions: FloatArray | None) -> Point:
        """The point of a beamformer of any norm and a layout."""
        beamformer = beamformer / np.linalg.norm(beamformer)
        error, _ = self._error(self.channel.at(positions) @ beamformer.conj())
        return Point(beamformer, positions, error)

    def carried_over(self, previous: Plan | None, antennas: int) -> Point | None:
        """The point nearest to the last plan, or None if that plan is of no use here."""
        if (carried := carried_over(previous, antennas, self.region)) is None:
            return None
        point = self.point(*carried)
        return point if math.isfinite(point.error) else None

    def slopes(
        self, beamformer: ComplexArray, positions: FloatArray | None
    ) -> tuple[float, ComplexArray, FloatArray | None]:
        """log(error), and its gradients by (Re q + j Im q) and by p, for q of any norm."""
        norm = np.linalg.norm(beamformer)
        unit = beamformer / norm
        gains, directions = arrays_of(self.channel)
        if positions is None or directions is None:
            error, pulls = self._error(gains @ unit.conj())
            by_unit, by_positions = pulls @ gains, None
        else:
            paths = gains[..., None] * np.exp(2j * np.pi * (directions @ positions.T))
            error, pulls = self._error(paths.sum(axis=1) @ unit.conj())
            pulled = (pulls[:, None, None] * paths).reshape(-1, len(unit))
            by_unit = pulled.sum(axis=0)
            by_positions = -2 * np.pi * (pulled * unit.conj()).imag.T @ directions.reshape(-1, 2)
        return math.log(error), (by_unit - np.vdot(unit, by_unit).real * unit) / norm, by_positions

    def descended(self, point: Point, steps: int, stiffness: float) -> Point:
        """The point after `steps` of L-BFGS, with violations penalised by `stiffness`."""
        antennas = len(point.beamformer)
        # This unit of length gives q and p about the same curvature.
        length = math.sqrt(antennas) / (math.pi * math.sqrt(2))

        def unpacked(values: FloatArray) -> tuple[ComplexArray, FloatArray | None]:
            layout = values[2 * antennas :].reshape(-1, 2) * length
            return values[: 2 * antennas].view(complex), layout if layout.size else None

        def cost(values: FloatArray) -> tuple[float, FloatArray]:
            beamformer, positions = unpacked(values)
            value, by_beamformer, by_positions = self.slopes(beamformer, positions)
            if positions is None or by_positions is None or self.region is None:
                return value, by_beamformer.view(float)
            violation, pushes = squared_violation(self.region, positions)
            by_positions = (by_positions + stiffness / antennas * pushes) * length
            gradient = np.concatenate([by_beamformer.view(float), by_positions.ravel()])
            return value + stiffness / antennas * violation, gradient

        layout = np.zeros(0) if point.positions is None else point.positions.ravel() / length
        start = np.concatenate([point.beamformer.view(float), layout])
        found = minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": steps})
        beamformer, positions = unpacked(found.x)
        return Point(beamformer / np.linalg.norm(beamformer), positions, math.exp(found.fun))

    def finished(self, point: Point) -> Point:
        """The nearest local optimum that obeys every constraint exactly."""
        point, region = self.descended(point, _FINAL_STEPS, SOFT), self.region
        if region is None:
            return point
        # Projection under a travel limit puts antennas back in their old order on each axis.
        # Stopping just short of the limit, and mending the spacing first, leaves it nothing to do.
        inner = replace(self, region=replace(region, max_travel=0.99 * region.max_travel))
        point = inner.descended(point, _FINAL_STEPS, _HARD)
        assert point.positions is not None
        positions = region.project(replace(region, anchor=None).project(point.positions))
        held = replace(self, channel=MatrixChannel(self.channel.at(positions)), region=None)
        return held.finished(held.point(point.beamformer, None))._replace(positions=positions)

    def _error(self, arrivals: ComplexArray) -> tuple[float, ComplexArray]:
        """The error at z_u = `arrivals`, and `pulls` with d log(error) = Re sum_u pull_u dz_u."""
        error, slopes = self.error(np.abs(arrivals))
        error += _TINY
        return error, slopes / error * np.exp(-1j * np.angle(arrivals))
