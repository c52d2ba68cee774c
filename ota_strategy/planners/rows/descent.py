"""L-BFGS over every subcarrier's beamformer and, where the channel has slopes, its controls."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels.structure import POSITIONS, phasors
from channel_sim.geometry.penalty import squared_violation
from ota_strategy.planners.rows.goal import Goal
from ota_strategy.planners.rows.sample import Sample, State

_TINY = 1e-100
# The weight of a layout's squared violations. It lets an antenna squeeze in between others.
_STIFFNESS = 100.0


class Slide:
    """The selected users' channels as one control moves, from the `Waves` of each row.

    Attributes
    ----------
    name, start : a name, and shape (elements, axes)
        The control, and its coordinates in the state.
    base : complex, shape (subcarriers, draws, users, antennas)
        What is left of the channels without the elements' signals.
    """

    def __init__(self, sample: Sample, state: State) -> None:
        answers = sample.asked(lambda _, row, setting: row.waves(setting), state.setting)
        first, users = answers[0][0], state.selected
        self.name, self.links = first.control, np.asarray(first.links, complex)
        gains = np.array([[waves.gains[users] for waves in each] for each in answers], np.complex64)
        gains *= sample.scales[users, None, None].astype(np.float32)
        # Paths come first, so that their sum runs over whole blocks of memory.
        self._gains = np.ascontiguousarray(np.moveaxis(gains, -1, 0))
        # The rates follow the directions, which differ between draws but not between subcarriers.
        whole = (*first.gains.shape, first.rates.shape[-1])
        rates = np.array([np.broadcast_to(waves.rates, whole)[users] for waves in answers[0]])
        self._rates = np.ascontiguousarray(rates.transpose(4, 3, 0, 1, 2), np.float32)
        self.base = state.channels[:, :, users] - self._gains.sum(axis=0) @ self.links
        self._control = control = sample.space.controls[self.name]
        self._value = state.setting[self.name]
        self.start = control.elements(self._value).astype(float)
        self._region = sample.space.problem.region if self.name == POSITIONS else None
        # In this unit of length, the coordinates have about the curvature of the beamformers.
        typical = math.sqrt(float(np.square(self._rates).mean()))
        self.unit = math.sqrt(len(self.start)) / (2 * math.pi * typical) if typical else 1.0

    def limits(self) -> list[FloatArray]:
        """The least and the greatest change of each coordinate, in units."""
        ends = self._control.room(self._value)
        return [(end.ravel() - self.start.ravel()) / self.unit for end in ends]

    def setting(self, changes: FloatArray) -> dict[str, FloatArray]:
        """The control after these changes, in units."""
        return {self.name: (self.start.ravel() + self.unit * changes).reshape(self._value.shape)}

    def terms(self, changes: FloatArray) -> NDArray[np.complex64]:
        """Each path's signal, shape (paths, subcarriers, draws, users, elements)."""
        shifts = (self.unit * changes).reshape(self.start.shape).T.astype(np.float32)
        turns: Any = sum(rates * shift for rates, shift in zip(self._rates, shifts, strict=True))
        return np.asarray(self._gains * phasors(turns)[:, None])

    def slopes(self, terms: NDArray[np.complex64], pulls: ComplexArray) -> FloatArray:
        """The gradient by the changes, if the value changes by Re sum(pulls d terms)."""
        by_turns = (terms * pulls.astype(np.complex64)).imag.sum(axis=1)
        by_place = np.einsum("lmue,almue->ea", by_turns, self._rates)
        return np.asarray(-2 * math.pi * self.unit * by_place.ravel(), float)

    def penalty(self, changes: FloatArray) -> tuple[float, FloatArray]:
        """The price of a layout's broken constraints, and its gradient by the changes."""
        if self._region is None:
            return 0.0, np.zeros(len(changes))
        violation, pushes = squared_violation(self._region, self.setting(changes)[self.name])
        stiffness = _STIFFNESS / len(self.start)
        return stiffness * violation, stiffness * self.unit * pushes.ravel()


class Landscape:
    """The logarithm of a goal's smoothed value near a state, and its gradient.

    A point holds the beamformers' real and imaginary parts, and then the changes of a `slide`.
    """

    def __init__(self, goal: Goal, state: State, slide: Slide | None) -> None:
        self._goal, self._state, self._slide = goal, state, slide
        self._base = state.channels[:, :, state.selected] if slide is None else slide.base
        self._prices = goal.spread_prices(state) if state.channels.shape[1] > 1 else None
        self._size = 2 * state.weights.size

    def start(self) -> FloatArray:
        """The state's own point."""
        weights = self._state.weights / math.sqrt(len(self._state.weights))
        changes = np.zeros(0 if self._slide is None else self._slide.start.size)
        return np.concatenate([weights.ravel().view(float), changes])

    def state_at(self, point: FloatArray) -> State:
        """The state at a point. If a control has moved, its channels are out of date."""
        moved = {} if self._slide is None else self._slide.setting(point[self._size :])
        weights, _ = self._weights(point)
        return replace(self._state, setting=self._state.setting | moved, weights=weights)

    def __call__(self, point: FloatArray, sharpness: float) -> tuple[float, FloatArray]:
        """The function, and its gradient."""
        (weights, norms), changes, slide = self._weights(point), point[self._size :], self._slide
        channels = self._base
        if slide is not None:
            terms = slide.terms(changes)
            signals = terms.sum(axis=0).reshape(-1, len(slide.links))
            channels = channels + (signals @ slide.links).reshape(channels.shape)
        rows = channels.reshape(len(weights), -1, weights.shape[1])
        arrivals = (rows @ weights.conj()[..., None]).reshape(channels.shape[:3])
        value, pulls = self._pulls(arrivals, sharpness)
        by_weights = (pulls.reshape(len(weights), 1, -1) @ rows)[:, 0]
        along = (weights.conj() * by_weights).real.sum(axis=1, keepdims=True)
        gradient = ((by_weights - along * weights) / norms).ravel().view(float)
        if slide is None:
            return value, gradient
        couplings = (weights.conj() @ slide.links.T)[:, None, None]
        penalty, pushes = slide.penalty(changes)
        by_changes = slide.slopes(terms, pulls[..., None] * couplings) + pushes
        return value + penalty, np.concatenate([gradient, by_changes])

    def _weights(self, point: FloatArray) -> tuple[ComplexArray, FloatArray]:
        weights = point[: self._size].view(complex).reshape(self._state.weights.shape)
        norms = np.linalg.norm(weights, axis=1, keepdims=True)
        return weights / norms, norms

    def _pulls(self, arrivals: ComplexArray, sharpness: float) -> tuple[float, ComplexArray]:
        """The logarithm of the value, and `pulls` by which it changes by Re sum(pulls dz)."""
        means = arrivals.mean(axis=1) + _TINY
        value, slopes = self._goal.smoothed(np.abs(means), self._state, sharpness)
        pulls = (slopes * means.conj() / np.abs(means))[:, None]
        if self._prices is not None:
            ratios = arrivals / means[:, None]
            strays = ratios.real - 1
            value += float((self._prices * np.square(strays).mean(axis=1)).sum())
            through_mean = (strays * ratios).mean(axis=1, keepdims=True)
            pulls = pulls + (2 * self._prices / means)[:, None] * (strays - through_mean)
        return math.log(value + _TINY), pulls / (arrivals.shape[1] * (value + _TINY))


def descended(
    goal: Goal, state: State, sharpness: tuple[float, ...], steps: int, slide: Slide | None = None
) -> State:
    """The state after so many `steps` at each `sharpness`. Its value is not worked out."""
    landscape, bounds = Landscape(goal, state, slide), None
    point = landscape.start()
    if slide is not None:
        (low, high), free = slide.limits(), np.full(2 * state.weights.size, np.inf)
        bounds = Bounds(np.append(-free, np.minimum(low, 0)), np.append(free, np.maximum(high, 0)))
    options: Any = {"maxiter": steps, "maxfun": 2 * steps}
    for stage in sharpness:
        found = minimize(
            landscape, point, (stage,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        )
        point = found.x if np.isfinite(found.x).all() else point
    return landscape.state_at(point)
