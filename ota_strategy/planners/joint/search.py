"""Race several starts under annealing. `pdd`'s kernels make the moves, and the scheme judges."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import PathChannel
from channel_sim.geometry import Region
from ota_strategy.planners.joint.kernel import PENALTY, hop
from ota_strategy.planners.joint.landscape import Landscape, Point
from ota_strategy.planners.joint.surrogate import Surrogate, fitted
from ota_strategy.planners.kernels.relocation import HOLE
from ota_strategy.planners.kernels.scene import bounds_of
from ota_strategy.planners.kernels.state import Draft, Scene

_HEAT = 0.12
_STIFFNESS = 12.0
# The kernel may take so many moves unjudged where the surrogate is the error itself.
_BATCH = 24
# A move that the scheme must judge takes about as long as so many that it need not.
_JUDGED_COST = 6
_STRIDE, _STRIDE_COST = 6, 10
_MEMORY = 15
_WALK_HEAT = 0.01
_SETTLING_HOPS = 2
_ROOT = math.sqrt(PENALTY)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """`cost` is the error, and about what it will rise by when the layout is made feasible."""

    point: Point
    arrivals: ComplexArray
    slopes: FloatArray
    shares: FloatArray
    breach: float
    cost: float

    @cached_property
    def surrogate(self) -> Surrogate | None:
        return fitted(np.abs(self.arrivals), self.slopes, self.shares)


class Search:
    def __init__(self, landscape: Landscape, antennas: int, rng: np.random.Generator) -> None:
        self._landscape, self._rng = landscape, rng
        channel, region = landscape.channel, landscape.region
        self._bounds = bounds_of(region or Region(), antennas)
        self._can_jump = region is not None and (region.anchor is None or region.max_travel > HOLE)
        self._gains = np.ascontiguousarray(channel.gains, dtype=complex)
        self._directions = np.zeros((channel.users, 1, 2))
        if isinstance(channel, PathChannel):
            self._directions = np.array(channel.directions, dtype=float, order="C")
        self._spares = self._draft(antennas), self._draft(antennas)

    def race(self, starts: list[Point], hops: int) -> list[Point]:
        """Successive halving: each round's equal budget goes to half as many. Best first."""
        runners = [self._settled(start) for start in starts]
        if not any(runner.surrogate and runner.surrogate.is_exact for runner in runners):
            runners.sort(key=lambda runner: runner.cost)
            runners[0] = self._walked(runners[0], hops // _STRIDE_COST)
            return [runner.point for runner in runners]
        rounds = len(runners).bit_length()
        for halvings in range(rounds):
            field = len(runners) >> halvings
            runners[:field] = [self._annealed(r, hops // (rounds * field)) for r in runners[:field]]
            runners.sort(key=lambda runner: runner.cost)
        return [runner.point for runner in runners]

    def _settled(self, start: Point) -> _Candidate:
        arrivals = self._landscape.channel.at(start.positions) @ start.beamformer.conj()
        best = self._judged(start.beamformer, start.positions, arrivals, 0.0)
        for _ in range(_SETTLING_HOPS):
            trial = self._hopped(best, 0, 1e9)
            best = trial if trial and trial.cost < best.cost else best
        return best

    def _annealed(self, best: _Candidate, hops: int) -> _Candidate:
        current, done = best, 0
        while done < hops and (surrogate := current.surrogate):
            heat = _HEAT * (1 - done / hops)
            trial = self._hopped(current, _BATCH if surrogate.is_exact else 1, heat)
            done += _BATCH if surrogate.is_exact else _JUDGED_COST
            if trial and trial.cost < current.cost * (1 + heat * self._rng.standard_exponential()):
                current = trial
                best = current if current.cost < best.cost else best
        return best

    def _walked(self, best: _Candidate, strides: int) -> _Candidate:
        """For an error that no surrogate fits. Its slopes may swing, so each stride follows their
        running mean, and is taken whether it helps or not.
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
        scene = Scene(
            self._gains * scales[:, None],
            self._directions,
            surrogate.targets * scales,
            start.shares,
            positions is not None,
            True,
            self._bounds,
        )
        draft = self._draft(len(beamformer))
        draft.weights[:], draft.arrivals[:] = beamformer, start.arrivals * scales
        if positions is not None:
            draft.positions[:] = positions
        value = surrogate.value(np.abs(start.arrivals)) + _STIFFNESS * start.breach
        heat *= error / surrogate.price
        walk = hops, self._can_jump, value, heat, _STIFFNESS
        breach = hop(scene, draft, self._spares, *walk, self._rng)
        if breach == math.inf or not (norm := np.linalg.norm(draft.weights)) > 0:
            return None
        positions = None if positions is None else draft.positions
        return self._judged(draft.weights / norm, positions, draft.arrivals / scales / norm, breach)

    def _draft(self, antennas: int) -> Draft:
        users = len(self._gains)
        layout, everyone = np.zeros((antennas, 2)), np.ones(users, bool)
        return Draft(
            np.zeros(antennas, complex), layout, everyone, np.zeros(users), np.zeros(users, complex)
        )

    def _judged(
        self,
        beamformer: ComplexArray,
        positions: FloatArray | None,
        arrivals: ComplexArray,
        breach: float,
    ) -> _Candidate:
        amplitudes = np.abs(arrivals)
        error, slopes = self._landscape.error(amplitudes)
        cost = error + _STIFFNESS * breach * abs(float(slopes @ amplitudes))
        point = Point(beamformer, positions, error)
        return _Candidate(point, arrivals, slopes, self._landscape.shares, breach, cost)
