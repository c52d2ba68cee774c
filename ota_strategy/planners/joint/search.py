"""The global search of `joint`.

The compiled kernel makes moves on a surrogate of the scheme's error. Their results are then
evaluated by the scheme itself, in Python.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.geometry import Region
from ota_strategy.planners.joint.kernel import hop
from ota_strategy.planners.joint.landscape import Landscape, Point
from ota_strategy.planners.joint.surrogate import Surrogate, fitted
from ota_strategy.planners.kernels.relocation import PENALTY
from ota_strategy.planners.kernels.scene import blank_draft, bounds_of, can_relocate, kernel_arrays
from ota_strategy.planners.kernels.state import Scene

_HEAT = 0.12
_STIFFNESS = 12.0
# Where the surrogate is exact, the kernel makes this many moves before the scheme is asked.
_BATCH = 24
# A move that the scheme evaluates takes about as long as this many that it does not.
_EVALUATED_COST = 6
# The moves in a step of `_walked`, and the time that the step takes, counted in moves.
_STRIDE, _STRIDE_COST = 6, 10
# The walk follows the mean of the slopes over about this many steps.
_MEMORY = 15
_WALK_HEAT = 0.01
_SETTLING_HOPS = 2
_ROOT = math.sqrt(PENALTY)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A point in the search. `cost` is its error, plus about what making it feasible will add."""

    point: Point
    arrivals: ComplexArray
    slopes: FloatArray
    shares: FloatArray
    violation: float
    cost: float

    @cached_property
    def surrogate(self) -> Surrogate | None:
        return fitted(np.abs(self.arrivals), self.slopes, self.shares)


class Search:
    """Basin hopping over beamformers and layouts, for the lowest error on a landscape."""

    def __init__(self, landscape: Landscape, antennas: int, rng: np.random.Generator) -> None:
        self._landscape, self._rng = landscape, rng
        channel, region = landscape.channel, landscape.region
        self._can_jump = can_relocate(region)
        bounds, shares = bounds_of(region or Region(), antennas), landscape.shares
        # Each hop scales the gains and sets the demands, from its surrogate.
        self._scene = Scene(*kernel_arrays(channel), shares, shares, bool(region), True, bounds)
        self._spares = blank_draft(self._scene), blank_draft(self._scene)

    def race(self, starts: list[Point], hops: int) -> list[Point]:
        """Improve the starts with `hops` moves in all, by successive halving. The best is first."""
        candidates = [self._settled(start) for start in starts]
        if not any(each.surrogate and each.surrogate.is_exact for each in candidates):
            candidates.sort(key=lambda each: each.cost)
            candidates[0] = self._walked(candidates[0], hops // _STRIDE_COST)
            return [each.point for each in candidates]
        rounds = len(candidates).bit_length()
        for halvings in range(rounds):
            kept = len(candidates) >> halvings
            share = hops // (rounds * kept)
            candidates[:kept] = [self._annealed(each, share) for each in candidates[:kept]]
            candidates.sort(key=lambda each: each.cost)
        return [each.point for each in candidates]

    def _settled(self, start: Point) -> _Candidate:
        arrivals = self._landscape.channel.at(start.positions) @ start.beamformer.conj()
        best = self._evaluated(start.beamformer, start.positions, arrivals, 0.0)
        for _ in range(_SETTLING_HOPS):
            trial = self._hopped(best, 0, 1e9)
            best = trial if trial and trial.cost < best.cost else best
        return best

    def _annealed(self, best: _Candidate, hops: int) -> _Candidate:
        current, done = best, 0
        while done < hops and (surrogate := current.surrogate):
            heat = _HEAT * (1 - done / hops)
            trial = self._hopped(current, _BATCH if surrogate.is_exact else 1, heat)
            done += _BATCH if surrogate.is_exact else _EVALUATED_COST
            if trial and trial.cost < current.cost * (1 + heat * self._rng.standard_exponential()):
                current = trial
                best = current if current.cost < best.cost else best
        return best

    def _walked(self, best: _Candidate, strides: int) -> _Candidate:
        """The best point of a walk, for an error that no surrogate fits exactly.

        Its slopes may swing, so each step follows their running mean, and is always accepted.
        """
        current, mean = best, np.zeros(len(best.slopes))
        for done in range(strides):
            if not 0 < (error := current.point.error) < math.inf:
                break
            mean += (current.slopes / error - mean) / min(done + 1, _MEMORY)
            guide = replace(current, slopes=mean * error)
            current = self._hopped(guide, _STRIDE, _WALK_HEAT * (1 - done / strides)) or current
            best = current if current.cost < best.cost else best
        return best

    def _hopped(self, start: _Candidate, hops: int, heat: float) -> _Candidate | None:
        """A minimum of the surrogate. `heat` is the typical relative rise that is accepted."""
        if (surrogate := start.surrogate) is None:
            return None
        beamformer, positions, error = start.point
        scales = surrogate.scales * _ROOT
        gains, demands = self._scene.gains * scales[:, None], surrogate.targets * scales
        scene = self._scene._replace(gains=gains, demands=demands)
        draft = blank_draft(scene)
        draft.weights[:], draft.arrivals[:] = beamformer, start.arrivals * scales
        draft.selected[:] = True
        if positions is not None:
            draft.positions[:] = positions
        value = surrogate.value(np.abs(start.arrivals)) + _STIFFNESS * start.violation
        heat *= error / surrogate.price
        walk = hops, self._can_jump, value, heat, _STIFFNESS
        violation = hop(scene, draft, self._spares, *walk, self._rng)
        if violation == math.inf or not (norm := np.linalg.norm(draft.weights)) > 0:
            return None
        positions = None if positions is None else draft.positions
        return self._evaluated(
            draft.weights / norm, positions, draft.arrivals / scales / norm, violation
        )

    def _evaluated(
        self,
        beamformer: ComplexArray,
        positions: FloatArray | None,
        arrivals: ComplexArray,
        violation: float,
    ) -> _Candidate:
        amplitudes = np.abs(arrivals)
        error, slopes = self._landscape.error(amplitudes)
        cost = error + _STIFFNESS * violation * abs(float(slopes @ amplitudes))
        point = Point(beamformer, positions, error)
        return _Candidate(point, arrivals, slopes, self._landscape.shares, violation, cost)
