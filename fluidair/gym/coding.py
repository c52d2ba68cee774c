"""How a problem becomes an agent's observation, and its action a setting and a beamformer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Controls
from channel_sim.channels.protocol import ChannelTraits, control_violation
from channel_sim.channels.structure import POSITIONS
from channel_sim.controls import Control, Positions
from ota_strategy.problem import Problem

Setting = dict[str, NDArray[Any]]

# Observations lie within this, which only a channel without noise reaches.
LIMIT = 30.0


class Coding:
    """The vectors of one problem. They have the same layout for every problem of its config."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._controls: dict[str, Control] = dict(problem.controls)
        self._ranges = {name: each.limits(each.plain) for name, each in self._controls.items()}
        if (region := problem.region) is not None:
            self._controls[POSITIONS] = Positions(region, problem.antennas)
            corner = np.zeros((problem.antennas, 2))
            self._ranges[POSITIONS] = corner, corner + region.size
        self._beams = len(problem.subcarriers) or 1, problem.antennas

    @property
    def plain(self) -> Setting:
        """The setting before the first action."""
        return {name: control.plain for name, control in self._controls.items()}

    @property
    def action_size(self) -> int:
        """The length of an action."""
        return sum(low.size for low, _ in self._ranges.values()) + 2 * int(np.prod(self._beams))

    def channels(self, setting: Setting) -> ComplexArray:
        """The scaled channels (subcarriers, users, antennas) at a setting."""
        return self._problem.rows().at(*split(setting))[:, 0] * self._problem.scales[:, None]

    def observation(self, setting: Setting) -> NDArray[np.float32]:
        """The channels at the present setting, the paths if there are any, and that setting."""
        problem = self._problem
        parts = [_squashed(self.channels(setting))]
        if (others := problem.interferers) is not None:
            received = others.amplitudes(*split(setting), None)
            parts += [_squashed(received / problem.noise_power**0.5)]
        paths = ChannelTraits(problem.channel)
        if paths.directions is not None and paths.gains is not None:
            parts += [_squashed(paths.gains * problem.scales[:, None]), paths.directions]
        for name, (low, high) in self._ranges.items():
            places = self._controls[name].coordinates(setting[name])
            parts.append((2 * places - low - high) / np.where(high > low, high - low, 1))
        flat = np.concatenate([np.ravel(part) for part in parts])
        return np.asarray(np.clip(flat, -LIMIT, LIMIT), np.float32)

    def decoded(self, action: ArrayLike, present: Setting) -> tuple[Setting, ComplexArray]:
        """The nearest allowed setting, and the unit beamformers (subcarriers, antennas).

        If that setting breaks a rule of the channel's own, the `present` controls stay.
        """
        values = np.asarray(action, dtype=float)
        if values.shape != (self.action_size,) or not np.isfinite(values).all():
            raise ValueError(
                f"an action is {self.action_size} finite numbers, and this has shape {values.shape}"
                + " and is not finite" * (not np.isfinite(values).all())
            )
        values, setting, start = np.clip(values, -1, 1), {}, 0
        for name, (low, high) in self._ranges.items():
            part = values[start : (start := start + low.size)].reshape(low.shape)
            setting[name] = self._controls[name].nearest((low + high + part * (high - low)) / 2)
        channel = self._problem.channel
        if ChannelTraits(channel).violation and control_violation(channel, split(setting)[1]):
            setting |= split(present)[1]
        beams = np.ascontiguousarray(values[start:]).view(complex).reshape(self._beams)
        beams[~beams.any(axis=1)] = 1
        return setting, beams / np.linalg.norm(beams, axis=1, keepdims=True)


def split(setting: Setting) -> tuple[FloatArray | None, Controls]:
    """The positions, and the other controls."""
    return setting.get(POSITIONS), {k: value for k, value in setting.items() if k != POSITIONS}


def _squashed(channels: ComplexArray) -> FloatArray:
    """Real and imaginary parts in turn. Sizes above 1 grow only as their logarithm."""
    sizes = np.abs(channels)
    shrunk = channels * (np.arcsinh(sizes) / np.where(sizes > 0, sizes, 1))
    return np.ascontiguousarray(shrunk).view(float)
