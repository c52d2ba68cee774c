"""A problem's controls as one space to search."""

from dataclasses import replace
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.channels import Channel, Controls, controls_of, of_users, peak_gains
from channel_sim.channels.derived import for_all_users, traits_of
from channel_sim.channels.protocol import control_violation
from channel_sim.channels.structure import POSITIONS
from channel_sim.controls import Control, Positions
from ota_strategy.plan import Plan
from ota_strategy.planners.search.state import Setting, State
from ota_strategy.planners.warm_start import pinned_layout
from ota_strategy.problem import Problem

_RANDOM_TRIES = 100


class Space:
    """All that a plan can set besides the beamformer and the selection.

    Parameters
    ----------
    robust
        Whether to plan for the problem's imperfect CSI, if it has any.
    held
        The values of the controls that the search must leave alone, as a plan has them.

    Attributes
    ----------
    users, channel
        The users whose channel is not always zero, and their channel.
    controls
        That channel's free controls by name, the antennas' positions among them.
    has_own_rule
        Whether the channel has a constraint of its own, which may tie its controls together.
    """

    def __init__(self, problem: Problem, robust: bool = False, held: Setting | None = None) -> None:
        self.problem, self.robust = problem, robust and problem.uncertainty is not None
        self.users: IntArray = np.flatnonzero(peak_gains(problem.scaled_channel, problem.antennas))
        if len(self.users) == 0:
            raise ValueError("every user's channel is zero, so nobody can transmit")
        self.channel: Channel = of_users(problem.channel, self.users)
        self.has_own_rule = traits_of(problem.channel).violation is not None
        every: dict[str, Control] = dict(controls_of(self.channel))
        if problem.region is not None:
            every[POSITIONS] = Positions(problem.region, problem.antennas)
        pinned = pinned_layout(problem.region)
        self.held = ({} if pinned is None else {POSITIONS: pinned}) | (held or {})
        self.controls = {name: each for name, each in every.items() if name not in self.held}
        self._held_rows = {
            name: value[self.users] if every[name].per_user else value
            for name, value in self.held.items()
        }

    def arguments(self, setting: Setting) -> tuple[FloatArray | None, Setting]:
        """The positions and the other controls, held ones too, as `channel.at` takes them."""
        controls = self._held_rows | setting
        return controls.pop(POSITIONS, None), controls

    def for_plan(self, setting: Setting) -> tuple[FloatArray | None, Controls]:
        """As `arguments`, with rows for all the problem's users."""
        controls = dict(for_all_users(self.problem.channel, self.users, setting)) | self.held
        return controls.pop(POSITIONS, None), controls

    def plan(self, state: State, **record: Any) -> Plan:
        """The plan of a state that has an allowed setting, and all the problem's subcarriers."""
        problem, (positions, controls) = self.problem, self.for_plan(state.setting)
        beamformer = state.beamformers if problem.subcarriers else state.beamformers[0]
        users, record = self.users[state.selected], record | {"robust": self.robust}
        return problem.plan(beamformer, positions, users, controls=controls, **record)

    def allows(self, setting: Setting) -> bool:
        """Whether the setting keeps the channel's own rule."""
        if not self.has_own_rule:
            return True
        return control_violation(self.channel, self.arguments(setting)[1]) is None

    def random(self, rng: np.random.Generator) -> Setting:
        """A random allowed setting."""
        for _ in range(_RANDOM_TRIES):
            setting = {name: control.random(rng) for name, control in self.controls.items()}
            if self.allows(setting):
                return setting
        return setting | {name: self.controls[name].plain for name in setting if name != POSITIONS}

    def feasible(self, setting: Setting) -> Setting:
        """The setting with each control that breaks a constraint moved to the nearest allowed.

        If none does, it is the very same object.
        """
        mended = {
            name: control.nearest(control.coordinates(setting[name]))
            for name, control in self.controls.items()
            if control.violation(setting[name])
        }
        return setting | mended if mended else setting

    def carried_over(self, previous: Plan | None) -> Setting | None:
        """The last plan's setting as far as it fits this problem, or None if it is of no use."""
        if previous is None or previous.beamformers.shape[1] != self.problem.antennas:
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

    def with_less_freedom(self) -> list["Space"]:
        """The spaces in which one control, or every one, is held at its plain setting."""
        plain = {
            name: self.problem.controls[name].plain for name in self.controls.keys() - {POSITIONS}
        }
        if POSITIONS in self.controls and (layout := self._resting_layout()) is not None:
            plain[POSITIONS] = layout
        choices = [{name: plain[name]} for name in self.controls if name in plain]
        choices += [plain] if len(plain) > 1 else []
        return [Space(self.problem, self.robust, self.held | held) for held in choices]

    def _resting_layout(self) -> FloatArray | None:
        """Where the antennas may be held: as the fixed array, or else where they stand.

        A robust plan may take the fixed array against the rule `per_axis`, under which no other
        layout is compact. It must still lie in the region, and keep the antennas far enough apart.
        """
        region, fixed = self.problem.region, self.controls[POSITIONS].plain
        assert region is not None
        rules = replace(region, rule="euclidean") if self.robust else region
        return region.anchor if rules.violation(fixed) else fixed
