"""The expected error under coherent power control, and the moves that lower it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, MatrixChannel, PathChannel
from channel_sim.geometry import Region
from channel_sim.schemes.coherent import least_error
from ota_strategy.planners.coherent.places import grid_axes, room, squared_breach

# The search runs with soft constraints, so that an antenna can squeeze in between others.
SOFT, _HARD = 100.0, 30_000.0
_FINAL_STEPS = 100


class Point(NamedTuple):
    """A unit beamformer, a layout, and the expected error there over v^2."""

    beamformer: ComplexArray
    positions: FloatArray | None
    error: float


@dataclass(frozen=True)
class Landscape:
    """The expected error as a function of q and p, and the moves that lower it."""

    channel: Channel
    shares: FloatArray
    heterogeneity: float
    region: Region | None

    def point(self, beamformer: ComplexArray, positions: FloatArray | None) -> Point:
        beamformer = beamformer / np.linalg.norm(beamformer)
        error, _ = self._error(self.channel.at(positions) @ beamformer.conj())
        return Point(beamformer, positions, error)

    def slopes(
        self, beamformer: ComplexArray, positions: FloatArray | None
    ) -> tuple[float, ComplexArray, FloatArray | None]:
        """log(error), and its gradients by (Re q + j Im q) and by p, for q of any norm."""
        norm = np.linalg.norm(beamformer)
        unit = beamformer / norm
        if positions is None or not isinstance(self.channel, PathChannel):
            channels = self.channel.at(None)
            error, pulls = self._error(channels @ unit.conj())
            by_unit, by_positions = pulls @ channels, None
        else:
            directions = self.channel.directions
            paths = self.channel.gains[..., None] * np.exp(2j * np.pi * (directions @ positions.T))
            error, pulls = self._error(paths.sum(axis=1) @ unit.conj())
            pulled = (pulls[:, None, None] * paths).reshape(-1, len(unit))
            by_unit = pulled.sum(axis=0)
            by_positions = -2 * np.pi * (pulled * unit.conj()).imag.T @ directions.reshape(-1, 2)
        return math.log(error), (by_unit - np.vdot(unit, by_unit).real * unit) / norm, by_positions

    def descended(self, point: Point, steps: int, stiffness: float) -> Point:
        """L-BFGS over q and p together, with the region's constraints as a penalty."""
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
            breach, pushes = squared_breach(self.region, positions)
            by_positions = (by_positions + stiffness / antennas * pushes) * length
            gradient = np.concatenate([by_beamformer.view(float), by_positions.ravel()])
            return value + stiffness / antennas * breach, gradient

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

    def relocated(self, point: Point, rng: np.random.Generator) -> Point:
        """Take each antenna out in turn, and put it where it helps the others most.

        To first order, an antenna at p adds |sum_u pull_u h_u(p)|. The steering factors split
        into x and y, so a whole grid of places is one matrix product.
        """
        channel, region = self.channel, self.region
        assert isinstance(channel, PathChannel) and region and point.positions is not None
        beamformer, positions = point.beamformer.copy(), point.positions.copy()
        channels, grid = channel.at(positions), None
        for antenna in rng.permutation(len(positions)):
            if grid is None or region.anchor is not None:
                grid = grid_axes(channel, region, antenna, rng)
            (x, along_x), (y, along_y) = grid
            others = np.arange(len(positions)) != antenna
            rest = channels[:, others] @ beamformer[others].conj()
            # A lone antenna has no others to agree with.
            _, pulls = self._error(rest if rest.any() else channels[:, antenna])
            weights = (-pulls[:, None] * channel.gains).ravel().astype(np.complex64)
            field = (along_x.T * weights) @ along_y
            scores = np.abs(field) * room(region, x, y, positions[others], antenna)
            column, row = np.unravel_index(scores.argmax(), scores.shape)
            if scores[column, row] > 0:
                positions[antenna] = x[column], y[row]
                channels[:, antenna] = channel.at(positions[antenna, None])[:, 0]
                size = np.linalg.norm(beamformer) / math.sqrt(len(positions))
                beamformer[antenna] = size * np.exp(1j * np.angle(field[column, row]))
        return self.point(beamformer, positions)

    def _error(self, arrivals: ComplexArray) -> tuple[float, ComplexArray]:
        """The error for z_u = `arrivals`, and the pulls: d log(error) = Re sum_u pull_u dz_u."""
        error, slopes = least_error(np.abs(arrivals), self.shares, 0.5, self.heterogeneity)
        return error, slopes / error * np.exp(-1j * np.angle(arrivals))
