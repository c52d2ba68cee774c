"""With the hardware held, interference is noise of a known covariance, and can be whitened away."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, Controls, MatrixChannel, channels_at
from channel_sim.channels.derived import original_of, traits_of, viewed_like
from channel_sim.copies import with_arrays
from channel_sim.interference.whitening import whitening
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem

_Planner = TypeVar("_Planner")
_Method = Callable[[_Planner, Problem, np.random.Generator, Plan | None], Plan]


@dataclass(frozen=True, eq=False)
class _Mixed:
    """A `source` at a held `setting`, times a `matrix`. Draws of CSI errors change its arrays."""

    gains: ComplexArray
    directions: FloatArray | None
    source: Channel
    setting: tuple[FloatArray | None, Controls]
    matrix: ComplexArray
    movable: ClassVar[bool] = False

    @property
    def users(self) -> int:
        return self.source.users

    def at(self, positions: FloatArray | None) -> ComplexArray:
        arrays = {"gains": self.gains, "directions": self.directions}
        changed = {name: array for name, array in arrays.items() if array is not None}
        channel = viewed_like(self.source, with_arrays(original_of(self.source), **changed))
        return np.asarray(channels_at(channel, *self.setting) @ self.matrix.T)


class Whitened:
    """The `problem` without interferers that has the same r as one with them, at a held setting.

    If `robust`, it keeps the imperfect CSI, and the interference is its mean over those errors.
    """

    def __init__(
        self, whole: Problem, positions: FloatArray | None, controls: Controls, robust: bool = False
    ) -> None:
        assert whole.interferers is not None
        self._whole, self._setting = whole, (positions, controls)
        errors = whole.uncertainty if robust else None
        amplitudes = whole.interferers.amplitudes(positions, controls, errors)
        self._matrices = whitening(amplitudes, whole.noise_power)
        pairs = zip(whole.rows().subcarriers, self._matrices, strict=True)
        band = [self._mixed(channel, matrix, errors is not None) for channel, matrix in pairs]
        self.problem = whole.on(band, region=None, interferers=None, uncertainty=errors)

    def _mixed(self, channel: Channel, matrix: ComplexArray, is_uncertain: bool) -> Any:
        held, traits = channels_at(channel, *self._setting), traits_of(channel)
        if not is_uncertain:
            return MatrixChannel(held @ matrix.T)
        if traits.gains is None:
            return _Mixed(held, None, MatrixChannel(held), (None, {}), matrix)
        return _Mixed(traits.gains, traits.directions, channel, self._setting, matrix)

    def restored(self, plan: Plan) -> Plan:
        """A plan for `problem` as one for the problem with interferers."""
        beams = (self._matrices @ plan.beamformers[..., None])[..., 0]
        beams /= np.linalg.norm(beams, axis=1, keepdims=True)
        positions, controls = self._setting
        moved = replace(plan, beamformer=beams, positions=positions, controls=controls)
        return self._whole.verified(moved)


def on_whitened_channel(
    layout: Callable[[Problem, np.random.Generator, Plan | None], FloatArray | None] | None = None,
) -> Callable[[_Method[_Planner]], _Method[_Planner]]:
    """Decorates the method `plan` of a baseline that knows no interference, and moves no antenna.

    Under interference it then plans on the whitened channel, at the `layout` that it would take.
    By default that is the fixed array.
    """

    def decorated(plan: _Method[_Planner]) -> _Method[_Planner]:
        @functools.wraps(plan)
        def whitened(
            self: _Planner, problem: Problem, rng: np.random.Generator, previous: Plan | None
        ) -> Plan:
            if problem.interferers is None:
                return plan(self, problem, rng, previous)
            positions = layout(problem, rng, previous) if layout else problem.fixed_layout()
            held = Whitened(problem, positions, {})
            return held.restored(plan(self, held.problem, rng, None))

        return whitened

    return decorated
