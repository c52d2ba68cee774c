"""A problem's controls as one space to search, and a point in it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, Controls, controls_of, of_users
from channel_sim.channels.derived import declares, for_all_users, original_of
from channel_sim.channels.protocol import control_violation
from channel_sim.channels.structure import POSITIONS
from channel_sim.controls import Control, Positions
from channel_sim.controls.control import Value
from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.scene import heard_users
from ota_strategy.planners.kernels.state import Draft
from ota_strategy.problem import Problem

# A value for every control, with the antennas' positions under POSITIONS if they move.
Setting = dict[str, Value]

_RANDOM_TRIES = 100


@dataclass
class State:
    """A candidate plan: a setting, the unscaled channels there, a draft, and the goal's value."""

    setting: Setting
    channels: ComplexArray
    draft: Draft
    value: float = np.inf
    # What the goal has worked out about this state, and needs again for its neighbours.
    memo: Any = None

    def copy(self) -> Self:
        """A copy that can be changed in place."""
        setting = {name: value.copy() for name, value in self.setting.items()}
        weights, positions, selected, multipliers, arrivals = self.draft
        draft = Draft(
            weights.copy(), positions, selected.copy(), multipliers.copy(), arrivals.copy()
        )
        return type(self)(setting, self.channels.copy(), draft, self.value, self.memo)


class Space:
    """All that a plan can set besides the beamformer and the selection.

    Attributes
    ----------
    users, channel
        The users whose channel is not always zero, and their unscaled channel.
    controls
        The controls of that channel by name, the antennas' positions among them.
    shared, per_user
        The names of the controls that act on all users, and of those with a row for each.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.users = problem, heard_users(problem)
        if len(self.users) == 0:
            raise ValueError("every user's channel is zero, so nobody can transmit")
        self.channel: Channel = of_users(problem.channel, self.users)
        self.controls: dict[str, Control] = dict(controls_of(self.channel))
        if problem.region is not None:
            self.controls[POSITIONS] = Positions(problem.region, problem.antennas)
        # A rule of the channel's own may tie users and elements together, so each change is tried.
        self._has_own_rule = hasattr(original_of(problem.channel), "violation")
        self.per_user = [
            name for name, each in self.controls.items() if each.per_user and not self._has_own_rule
        ]
        self.shared = [name for name in self.controls if name not in self.per_user]

    def structure(self, method: str, controls: list[str] | None = None) -> Any:
        """The channel's `method` if it has one, and `controls` is just one control; else None."""
        if not declares(self.channel, method) or len(controls or [0]) > 1 or self._has_own_rule:
            return None
        return getattr(self.channel, method)

    def at(self, setting: Setting) -> ComplexArray:
        """The unscaled channels (users, antennas)."""
        controls = dict(setting)
        channels = self.channel.at(controls.pop(POSITIONS, None), **controls)
        return np.array(channels, complex, order="C")

    def allows(self, setting: Setting) -> bool:
        """Whether the setting keeps the channel's own rule, which may tie its controls together."""
        return not (self._has_own_rule and control_violation(self.channel, _others(setting)))

    def random(self, rng: np.random.Generator) -> Setting:
        """A random allowed setting."""
        for _ in range(_RANDOM_TRIES):
            setting = {name: control.random(rng) for name, control in self.controls.items()}
            if self.allows(setting):
                return setting
        return setting | {name: self.controls[name].plain.copy() for name in _others(setting)}

    def feasible(self, setting: Setting) -> Setting:
        """The setting, with each control that breaks a constraint moved to the nearest allowed."""
        return {
            name: control.nearest(control.coordinates(setting[name]))
            if control.violation(setting[name])
            else setting[name]
            for name, control in self.controls.items()
        }

    def shaken(self, setting: Setting, size: float, rng: np.random.Generator) -> Setting:
        """An allowed setting near this one. Its coordinates move by up to `size` of their range."""
        moved = {}
        for name, control in self.controls.items():
            low, high = control.limits(setting[name])
            noise = size * (high - low) * rng.uniform(-1, 1, low.shape)
            moved[name] = control.nearest(control.coordinates(setting[name]) + noise)
        return moved

    def carried_over(self, previous: Plan | None) -> Setting | None:
        """The last plan's setting as far as it fits this problem, or None if it is of no use."""
        if previous is None or len(previous.beamformer) != self.problem.antennas:
            return None
        setting = {}
        for name, control in self.controls.items():
            whole = self.problem.controls.get(name, control).plain
            value = previous.positions if name == POSITIONS else previous.controls.get(name)
            fits = value is not None and np.size(value) == whole.size
            if not (fits or control.per_user):
                return None
            value = np.array(value if fits else whole, whole.dtype).reshape(whole.shape)
            setting[name] = value[self.users] if control.per_user else value
            if name != POSITIONS and control.violation(setting[name]):
                setting[name] = control.plain.copy()
        setting = self.feasible(setting)
        return setting if self.allows(setting) else None

    def from_plan(self, positions: FloatArray | None, controls: Controls) -> Setting:
        """The inverse of `for_plan`, for the controls that are given."""
        setting = {
            name: value[self.users] if self.controls[name].per_user else value
            for name, value in controls.items()
        }
        return setting if positions is None else setting | {POSITIONS: positions}

    def for_plan(self, setting: Setting) -> tuple[FloatArray | None, Setting]:
        """The positions, and the other controls with rows for all the problem's users."""
        controls = for_all_users(self.problem.channel, self.users, _others(setting))
        return setting.get(POSITIONS), dict(controls)


def _others(setting: Setting) -> Setting:
    return {name: value for name, value in setting.items() if name != POSITIONS}
