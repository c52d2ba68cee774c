"""Works out a block of trials at once, for a planner that has a closed form."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import ComplexArray, FloatArray, Mask
from channel_sim.channels import channels_at, peak_gains
from channel_sim.hardware import Movable
from channel_sim.hardware.ports import Ports
from channel_sim.hardware.user_ports import UserPorts
from channel_sim.propagation.links import through, unknown_turns
from channel_sim.schemes import (
    ChannelInversion,
    CoherentPower,
    MinimumError,
    NoRadio,
    TruncatedInversion,
    Uplink,
)
from channel_sim.schemes.protocol import states_its_error
from channel_sim.schemes.whole_error import error_and_gain
from channel_sim.trial_streams import TrialSeed
from ota_strategy.objective.scheme_error import block_errors
from ota_strategy.objective.selection import best_threshold, objective_of
from ota_strategy.planners.exact_ports import best_ports, stray_of
from ota_strategy.planners.registry import PLANNERS
from ota_strategy.problem import Problem
from ota_strategy.scheduler import Scheduler
from ota_strategy.trials.closed_forms import ClosedForm, closed_form

# These are written for arrays with an axis of trials. A subclass of one need not be.
_HARDWARE = (Movable, Ports, UserPorts)
_SCHEMES = (ChannelInversion, TruncatedInversion, CoherentPower, MinimumError, NoRadio)
# A block's arrays have about so many entries, which the processor's cache holds.
_ENTRIES = 50_000


@dataclass(frozen=True)
class Blocks:
    """Trials whose problems differ from `problem` only in their channel."""

    scheduler: Scheduler
    problem: Problem
    form: ClosedForm

    @classmethod
    def of(cls, scheduler: Scheduler, samples: FloatArray) -> Self | None:
        """The blocks of the scheduler's trials, or None if these must be taken one by one."""
        radio = scheduler.radio
        is_drawn = radio.file is None and not radio.has_own_source and radio.band.subcarriers == 1
        is_listed = type(radio.hardware) in _HARDWARE and type(scheduler.scheme) in _SCHEMES
        is_listed = is_listed and radio.interference is None
        if not (is_drawn and is_listed and PLANNERS.name_of(scheduler.planner)):
            return None
        problem = scheduler.problem(1, np.arange(len(samples)), samples)
        form = closed_form(scheduler.planner, problem)
        return None if form is None else cls(scheduler, problem, form)

    @property
    def length(self) -> int:
        """The number of trials in a block."""
        radio, problem = self.scheduler.radio, self.problem
        sizes = radio.hardware.drawn_sizes(radio.channel, radio.array).values()
        entries = math.prod(sizes, start=problem.users * problem.antennas)
        return max(_ENTRIES // entries, 1)

    def metrics(self, seed: TrialSeed) -> dict[str, ArrayLike]:
        """The metrics of a block. Each has a value for each trial, or one for all."""
        problem, radio = self.problem, self.scheduler.radio.in_trials(seed)
        (true,), (known,), _ = radio.knowledge(1, problem.users)
        goal, spread = self.form.ports_by, self.form.spread
        setting = problem.fixed_layout(), goal and best_ports(problem, known, goal, spread)
        channels = channels_at(known, *setting)
        beamformers = self.form.beamformer(channels, problem) if problem.antennas > 1 else None
        links = _links(beamformers, channels)
        amplitudes = np.abs(links)
        chosen = self._selected(amplitudes)
        # The transmitters undo the phase that they know of, so with exact CSI none is left.
        arriving: Any = amplitudes
        turns = unknown_turns(radio.channel, radio.band, 1, problem.user_ids)
        if true is not known or turns is not None:
            arriving = _links(beamformers, channels_at(true, *setting)) * amplitudes / links
            arriving = arriving if turns is None else arriving * turns[0]

        found: dict[str, ArrayLike] = {"selected": chosen.sum(axis=-1), "error_true": 0.0}
        if not isinstance(scheme := self.scheduler.scheme, NoRadio):
            known_links: Any = amplitudes
            powers = problem.samples * chosen, problem.noise_power, problem.max_power
            uplink = Uplink(arriving, known_links, *powers, distortion=problem.distortion)
            found["error_true"], found["gain_true"] = error_and_gain(scheme, uplink)
        if isinstance(scheme, MinimumError) and arriving is amplitudes and chosen.all():
            # Its design objective is then the MSE itself.
            found["error"] = found["error_true"]
        elif states_its_error(scheme):
            found["error"] = block_errors(problem, scheme, amplitudes * chosen, spread)
        if self.scheduler.objective_applies:
            found["objective"] = values = self._objectives(amplitudes, chosen)
            found["lower_bound"] = np.minimum(self._lower_bounds(known), values)
        return found

    def _selected(self, amplitudes: FloatArray) -> Mask:
        """Who transmits, shape (trials, users); or (users,) if everyone always does."""
        if self.form.selection == "everyone":
            return np.ones(self.problem.users, bool)
        if self.form.selection == "least_gain":
            strongest = amplitudes.max(axis=-1, keepdims=True)
            return np.asarray(amplitudes >= np.minimum(self.form.least_gain**0.5, strongest))
        gains = self._gains(amplitudes)
        weakest, _ = best_threshold(gains, self.problem.shares, self._stray)
        return np.asarray(gains >= weakest[:, None])

    def _objectives(self, amplitudes: FloatArray, chosen: Mask) -> FloatArray:
        gains = self._gains(amplitudes) if self.problem.noise_power else amplitudes + np.inf
        return objective_of(gains, self.problem.shares, chosen, self._stray)

    def _lower_bounds(self, channel: Any) -> FloatArray | float:
        problem = self.problem
        floor = problem.distortion**2 / problem.users
        if not problem.noise_power:
            return floor
        peaks = peak_gains(channel, problem.antennas) * problem.scales**2
        return best_threshold(peaks, problem.shares)[1] + floor

    def _gains(self, amplitudes: FloatArray) -> FloatArray:
        return np.square(amplitudes * self.problem.scales)

    @property
    def _stray(self) -> float:
        return stray_of(self.problem, self.form.spread)


def _links(beamformers: ComplexArray | None, channels: ComplexArray) -> ComplexArray:
    return channels[..., 0] if beamformers is None else through(beamformers, channels)
