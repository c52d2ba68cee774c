"""The moves for each shape of control. Each changes a state's setting and channels in place."""

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Candidates
from channel_sim.channels.structure import one_chain
from channel_sim.controls.control import Value
from ota_strategy.planners.controls.goals import Aim, Goal
from ota_strategy.planners.controls.space import Setting, State
from ota_strategy.planners.controls.table_kernel import best_candidate

# So many candidates of a table are scored exactly.
_SHORTLIST = 12
# Annealing lowers each one's gain by up to this share, so that a move does not always repeat.
_LUCK = 0.18
# Without a table, so many settings are tried through the channel's `at`.
_PROBES, _GREEDY_PROBES = 6, 16
# So often, a probe is drawn from all allowed settings, and not from those nearby.
_JUMP_ODDS = 0.35
# A user changes its own setting only to gain more than this factor.
_MIN_RESPONSE = 1.0001
# The work of these steps, in the units of `Goal.work`.
_TABLE_WORK, _ENTRIES_PER_WORK = 30, 6000
_RESPONSE_WORK, _OPTIONS_PER_WORK = 30, 100
_PROBE_WORK = 40


class Moves:
    """Changes a state's controls towards a goal, with the channel's structure where it has some.

    Attributes
    ----------
    elements
        The elements of all shared controls, each as its control's name and its index.
    """

    def __init__(self, goal: Goal, rng: np.random.Generator) -> None:
        self._goal, self._space, self._rng = goal, goal.space, rng
        controls, shared = self._space.controls, self._space.shared
        self.elements = [
            (name, index)
            for name in shared
            for index in range(len(controls[name].elements(controls[name].plain)))
        ]
        self._candidates = self._space.structure("candidates", shared)
        self._user_options = self._space.structure("user_options", self._space.per_user)

    def relocate(self, state: State, chosen: list[int], is_greedy: bool = False) -> None:
        """Take the `chosen` elements out, and put each in turn where it best serves the goal.

        Unless the move `is_greedy`, the first may not return to its place, and luck has a say.
        """
        aim = self._goal.aim(state)
        if self._candidates is None:
            for name, index in (self.elements[each] for each in chosen):
                self._probe(state, aim, name, index, is_greedy)
            return
        (name,) = self._space.shared
        control, value = self._space.controls[name], state.setting[name]
        tables = [self._candidates(state.setting, index, self._rng) for index in chosen]
        for table in tables:
            # The kernel does not check its indices.
            shape = len(state.channels), len(table.rows)
            if (table.table.shape, table.table.dtype) != (shape, np.complex64):
                raise ValueError(f"the table of the channel's `candidates` is no complex64 {shape}")
            state.channels -= table.present[:, None] * table.link
        for index, table in zip(chosen, tables, strict=True):
            free = control.are_free(value, index, table.rows)
            is_banned = not is_greedy and index == chosen[0]
            pick = self._best(state, aim, table, free, is_greedy, is_banned)
            if pick is not None:
                control.elements(value)[index] = table.rows[pick]
            signal = table.present if pick is None else table.table[:, pick]
            state.channels += signal[:, None] * table.link

    def respond(self, state: State) -> bool:
        """Give each user the setting of its own that is best for the beamformer.

        Returns whether any selected user gained by that.
        """
        weights, gained = state.draft.weights, False
        for name in self._space.per_user:
            rows = self._space.controls[name].elements(state.setting[name])
            options, sizes = self._options(state, name, weights)
            best, now = sizes.argmax(axis=1), np.abs(state.channels @ weights.conj())
            better = np.flatnonzero(sizes[np.arange(len(rows)), best] > _MIN_RESPONSE * now)
            if len(better):
                rows[better] = options[better if len(options) > 1 else 0, best[better]]
                state.channels = self._space.at(state.setting)
                gained |= bool(state.draft.selected[better].any())
        return gained

    def _options(self, state: State, name: str, weights: ComplexArray) -> tuple[Value, FloatArray]:
        """Rows (users or 1, options, entries) for a per-user control, and |w^H h_u| under each."""
        if self._user_options is not None:
            rows, arrivals = self._user_options(state.setting, weights)
            self._goal.work += _RESPONSE_WORK + arrivals.size // _OPTIONS_PER_WORK
            return rows[None], np.abs(arrivals)
        control, value = self._space.controls[name], state.setting[name]
        tries = [self._nearby(name, value) for _ in range(_PROBES)]
        sizes = [np.abs(self._at(state.setting | {name: each}) @ weights.conj()) for each in tries]
        return np.stack([control.elements(each) for each in tries], axis=1), np.transpose(sizes)

    def _best(
        self,
        state: State,
        aim: Aim,
        table: Candidates,
        free: Value,
        is_greedy: bool,
        is_banned: bool = False,
    ) -> int | None:
        """The best free candidate for an element that is out of the channels. Sets its weight."""
        weights = state.draft.weights
        coupling = 0j if table.chain is not None else complex(np.vdot(weights, table.link))
        luck = np.ones(_SHORTLIST) if is_greedy else 1 - _LUCK * self._rng.random(_SHORTLIST)
        pick, coupling = best_candidate(
            table.table.view(np.float32),
            free,
            state.channels @ weights.conj(),
            *aim,
            coupling,
            luck,
            table.present * is_banned,
        )
        self._goal.work += _TABLE_WORK + table.table.size // _ENTRIES_PER_WORK
        if pick >= 0 and table.chain is not None and coupling != 0:
            weights[table.chain] = coupling.conjugate()
        return pick if pick >= 0 else None

    def _probe(self, state: State, aim: Aim, name: str, index: int, is_greedy: bool) -> None:
        """Try a few rows for one element through the channel's `at`, and take the best."""
        control, value = self._space.controls[name], state.setting[name]
        settings = [state.setting] if is_greedy else []
        for _ in range(_GREEDY_PROBES if is_greedy else _PROBES):
            changed = value.copy()
            control.elements(changed)[index] = control.elements(self._nearby(name, value))[index]
            setting = state.setting | {name: changed}
            if not control.violation(changed) and self._space.allows(setting):
                settings.append(setting)
        if not settings:
            return
        tried, weights = np.array([self._at(setting) for setting in settings]), state.draft.weights
        # If the element feeds one chain alone, that chain's weight can follow its phase.
        differences = np.abs(tried - state.channels).max(axis=(0, 1))
        chains = np.flatnonzero(differences > 1e-5 * differences.max())
        if len(chains) == 1 and len(weights) > 1:
            chain = int(chains[0])
            state.channels[:, chain] = 0
            columns = np.ascontiguousarray(tried[:, :, chain].T, np.complex64)
            table = Candidates(
                value, columns, tried[0, :, 0], one_chain(chain, len(weights)), chain
            )
            pick = self._best(state, aim, table, np.ones(len(tried), bool), True) or 0
        else:
            deficits = np.maximum(aim.targets - aim.factors * np.abs(tried @ weights.conj()), 0)
            pick = int(np.square(deficits).sum(axis=1).argmin())
        state.setting, state.channels = settings[pick], tried[pick]

    def _nearby(self, name: str, value: Value) -> Value:
        """A random setting of one control, at a distance from tiny to as far as its limits."""
        control, rng = self._space.controls[name], self._rng
        if rng.random() < _JUMP_ODDS:
            return control.random(rng)
        low, high = control.limits(value)
        reach = (high - low) * 10 ** rng.uniform(-0.7 if control.is_discrete else -2.3, 0)
        moved = control.coordinates(value) + reach * rng.uniform(-1, 1, low.shape)
        return control.nearest(moved) if control.is_discrete else np.clip(moved, low, high)

    def _at(self, setting: Setting) -> ComplexArray:
        self._goal.work += _PROBE_WORK
        return self._space.at(setting)
