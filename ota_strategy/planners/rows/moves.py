"""Jumps of the controls, chosen for all rows at once from the channel's tables if it has any."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Candidates
from channel_sim.controls.control import Value
from ota_strategy.planners.controls.space import Setting
from ota_strategy.planners.rows.goal import Goal
from ota_strategy.planners.rows.sample import Sample, State

# Tables are averaged over so many draws.
_DRAWS = 8
# The tables of all rows together may have so many entries for one element.
_MOST_ENTRIES = 8_000_000
# Luck adds noise to the candidates' scores: from a tenth of their spread up to all of it.
_LEAST_LUCK = 0.1
# The spread of the luck in the logarithm of the strength of a user's option.
_USER_LUCK = 0.25
# Jumps aim at a soft version of the goal, since taking an element out changes who is weakest.
_SOFTNESS = 3
_TINY = 1e-100


class Moves:
    """Changes the setting of states on one sample, of which `first` is one.

    Attributes
    ----------
    has_options
        Whether the channel offers `user_options`, which `strongest` and `responded` need.
    """

    def __init__(self, goal: Goal, sample: Sample, first: State, rng: np.random.Generator) -> None:
        self._goal, self._sample, self._first, self._rng = goal, sample, first, rng
        self._space = sample.space
        own = self._space.per_user
        self.has_options = len(own) == 1 and sample.offers("user_options", own)

    @cached_property
    def has_tables(self) -> bool:
        """Whether the channel offers tables of candidates, and those of all rows fit in memory."""
        sample, shared = self._sample, self._space.shared
        if len(shared) != 1 or not sample.offers("candidates", shared):
            return False
        if (own := self._space.structure("candidates")) is None:
            return True
        table = own(self._first.setting, 0, np.random.default_rng(0)).table
        return bool(table.size * sample.shape[0] * min(sample.shape[1], _DRAWS) <= _MOST_ENTRIES)

    def jumped(self, state: State) -> State:
        """The state with one element at another place. Its value is out of date."""
        if self.has_tables:
            state = self._relocated(state)
        elif self.has_options and not self._space.shared:
            state = replace(state, setting=self._with_another_option(state))
        else:
            state = replace(state, setting=self._with_random_element(state.setting))
        return replace(state, channels=self._sample.at(state.setting))

    def strongest(self) -> Setting:
        """The first setting, with each user at the option that all antennas together hear best."""
        options, strengths = self._strengths
        return self._with_options(self._first.setting, options[strengths.argmax(axis=1)])

    def responded(self, state: State) -> Setting:
        """The setting in which each user takes its best option for the state's beamformers."""
        options, gains = self._gains(state.setting, state.weights)
        return self._with_options(state.setting, options[_harmonic_mean(gains).argmax(axis=1)])

    def _relocated(self, state: State) -> State:
        """The state with a random element at a place that serves the weakest users well."""
        (name,), users, rng = self._space.shared, state.selected, self._rng
        control, value = self._space.controls[name], state.setting[name].copy()
        element, seed = int(rng.integers(len(control.elements(value)))), rng.integers(2**63)

        def candidates(_: int, row: Any, setting: Setting) -> Candidates:
            # Every row must be offered the same places.
            found: Candidates = row.candidates(setting, element, np.random.default_rng(seed))
            return found._replace(table=found.table[users], present=found.present[users])

        answers = self._sample.asked(candidates, state.setting, _DRAWS)
        first = answers[0][0]
        couplings = state.weights.conj() @ first.link
        fields = self._fields(state, answers, couplings)
        # The weight of a chain that carries this element alone can follow its phase.
        scores = (couplings @ fields).real if first.chain is None else np.abs(fields).sum(axis=0)
        luck = _LEAST_LUCK ** rng.random() * scores.std() * rng.gumbel(size=len(scores))
        is_new = (first.rows != control.elements(value)[element]).any(axis=1)
        if not (free := control.are_free(value, element, first.rows) & is_new).any():
            return state
        pick = np.where(free, scores + luck, -np.inf).argmax()
        control.elements(value)[element] = first.rows[pick]
        weights = state.weights.copy()
        if first.chain is not None:
            weights[:, first.chain] = (
                np.exp(1j * np.angle(fields[:, pick])) / len(first.link) ** 0.5
            )
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        return replace(state, setting=state.setting | {name: value}, weights=weights)

    def _fields(
        self, state: State, answers: list[list[Candidates]], couplings: ComplexArray
    ) -> ComplexArray:
        """The gain from each candidate's signal to first order, (subcarriers, candidates)."""
        scales = self._sample.scales[state.selected]
        present = np.mean([[each.present for each in rows] for rows in answers], axis=1) * scales
        rest = state.arrivals.mean(axis=1)[:, state.selected] - couplings[:, None] * present + _TINY
        _, slopes = self._goal.smoothed(np.abs(rest), state, _SOFTNESS)
        pulls = -slopes * rest.conj() / np.abs(rest) * scales
        pulls = (pulls / (np.abs(pulls).max() or 1)).astype(np.complex64)
        pairs = zip(pulls, answers, strict=True)
        return np.array([sum(pull @ each.table for each in rows) for pull, rows in pairs])

    def _with_another_option(self, state: State) -> Setting:
        """The setting with a selected user at another of its strong options."""
        (name,), (options, strengths) = self._space.per_user, self._strengths
        rows = self._space.controls[name].elements(state.setting[name]).copy()
        user = self._rng.choice(state.selected)
        scores = np.log(strengths[user]) + _USER_LUCK * self._rng.gumbel(size=len(options))
        rows[user] = options[
            np.where((options != rows[user]).any(axis=1), scores, -np.inf).argmax()
        ]
        return self._with_options(state.setting, rows)

    def _with_random_element(self, setting: Setting) -> Setting:
        """The setting with one element drawn anew, or as it is if that breaks a constraint."""
        names = list(self._space.controls)
        name = names[self._rng.integers(len(names))]
        control, value = self._space.controls[name], setting[name].copy()
        element = self._rng.integers(len(control.elements(value)))
        control.elements(value)[element] = control.elements(control.random(self._rng))[element]
        changed = self._space.feasible(setting | {name: value})
        return changed if self._space.allows(changed) else setting

    def _with_options(self, setting: Setting, rows: Value) -> Setting:
        (name,) = self._space.per_user
        return setting | {name: rows.reshape(setting[name].shape)}

    @cached_property
    def _strengths(self) -> tuple[Value, FloatArray]:
        """The users' options, and the power of each at all antennas, shape (users, options)."""
        shape, total = self._first.weights.shape, np.zeros(1)
        for antenna in np.eye(shape[1], dtype=complex):
            options, gains = self._gains(self._first.setting, np.broadcast_to(antenna, shape))
            total = total + gains
        return options, _harmonic_mean(total)

    def _gains(self, setting: Setting, beams: ComplexArray) -> tuple[Value, FloatArray]:
        """The users' options, and the power gains (subcarriers, users, options) of their means."""
        answers = self._sample.asked(
            lambda k, row, each: row.user_options(each, beams[k]), setting, _DRAWS
        )
        means = np.array([np.mean([each.arrivals for each in rows], axis=0) for rows in answers])
        return answers[0][0].rows, np.abs(means).astype(float) ** 2


def _harmonic_mean(gains: FloatArray) -> FloatArray:
    """The mean over the subcarriers that decides the noise under channel inversion."""
    return np.asarray(1 / (1 / (gains + _TINY)).mean(axis=0))
