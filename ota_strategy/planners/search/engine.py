"""Runs the kernels on a state, for any hardware, band and cost. It knows no planner."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.controls.control import Value
from channel_sim.rows import Arrivals
from ota_strategy.planners.kernels.annealing import Batch, anneal
from ota_strategy.planners.kernels.arrays import SOFT_PENALTY, Draft, Targets
from ota_strategy.planners.kernels.moves import SHAKE, TURN
from ota_strategy.planners.search import recipes
from ota_strategy.planners.search.costs.protocol import Cost
from ota_strategy.planners.search.models.parts import Part, held_view, parts_of
from ota_strategy.planners.search.models.views import View, matrix_view
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.state import Setting, State, best_of, unit_rows

_MAX_DESCENTS = 3
_RIGIDITY = 30.0
_TARGETS_BY_USER = ("demands", "prices", "shares", "distortions")
_DRAFT_BY_USER = ("selected", "multipliers", "arrivals", "spreads")
# The batch that only descends to the next local optimum.
DESCENT = Batch(np.zeros(0, np.int64))


class Engine:
    """The kernels, bound to a cost and to a sample of the channel.

    Unless it `descends`, the controls only take candidates, as in alternating optimisation.

    Attributes
    ----------
    cost, sample, space, rng
        What it minimises, on what, over what, and with which random numbers.
    """

    def __init__(
        self, sample: Sample, cost: Cost, rng: np.random.Generator, descends: bool = True
    ) -> None:
        self.sample, self.space, self.cost, self.rng = sample, sample.space, cost, rng
        self._descends, self._spent = descends, 0

    @cached_property
    def parts(self) -> list[Part]:
        """How each control is changed."""
        return parts_of(self.sample, self.rng, self._descends)

    @property
    def work(self) -> int:
        """The work so far. On several subcarriers or draws, each unit takes longer."""
        return self._spent + recipes.CALL_WORK * self.sample.calls // self.sample.versions

    def recipe(self, setting: Setting) -> recipes.Recipe:
        """The recipe of the control that needs most work, as it suits the cost and the sample."""
        views = [part.views[-1](setting) if part.views else None for part in self.parts]
        each = [view.recipe if view else recipes.TABLE_WITH_RATES for view in views]
        works = [part.work or own.work for part, own in zip(self.parts, each, strict=True)]
        recipe = self.cost.suited(each[np.argmax(works)]._replace(work=math.hypot(*works)))
        if self.sample.versions == 1:
            return recipe
        size = max(view.size if view else self.sample.size for view in views)
        return recipes.on_versions(recipe, size, is_wide=self.sample.shape[0] > 1)

    def batch(self, view: View, work: int, heat: float = 0.0, last_heat: float = 0.0) -> Batch:
        """A batch of the moves that suit a view and the cost."""
        return Batch(np.array(self.cost.suited(view.recipe).menu, np.int64), work, heat, last_heat)

    def state_at(
        self,
        setting: Setting,
        weights: ComplexArray,
        selected: Value | None = None,
        keeps: bool = False,
    ) -> State:
        """The state of a setting and beamformers of any norm, as `Cost.at` gives it.

        The cost is given beamformers through which noise and interference have a power of 1.
        """
        beamformers = unit_rows(np.broadcast_to(weights, (self.sample.shape[0], weights.shape[-1])))
        beamformers = beamformers / self.sample.noise_levels(setting, beamformers)
        arrivals = self.sample.arrivals(setting, beamformers)
        return self.cost.at(setting, beamformers, arrivals, selected, keeps)

    def exact(self, state: State, keeps: bool = False) -> State:
        """The state with its exact cost; unless it `keeps` its selection, with the best one."""
        return self.state_at(state.setting, state.weights, state.selected, keeps)

    def run(self, view: View, state: State, batch: Batch = DESCENT) -> State:
        """The state after one batch in the kernels. Its value is infinite if that was given up."""
        sample, model, scales = self.sample, view.model, self.sample.norms
        aim = self.cost.aim(state, scales)
        if aim.factors is not None:
            model = model._replace(gains=model.gains * sample.padded(aim.factors, 1)[:, None])
            scales = scales / aim.factors
        if aim.work < batch.work:
            cooling = (batch.last_heat - batch.first_heat) * aim.work / batch.work
            batch = batch._replace(work=int(aim.work), last_heat=batch.first_heat + cooling)
        batch = batch._replace(ceiling=batch.ceiling / aim.unit)
        draft, (value, penalty, spent) = self._annealed(
            view._replace(model=model), aim.targets, replace(state, weights=aim.weights), batch
        )
        self._spent += spent + recipes.BATCH_WORK
        if value == math.inf or not draft.weights.any():
            return replace(state, value=math.inf)
        moved, arrivals = view.read(draft), Arrivals(draft.arrivals * scales, draft.spreads)
        setting, value = state.setting | moved if moved else state.setting, value * aim.unit
        found = State(setting, draft.weights, draft.selected, draft.multipliers, arrivals, value)
        noise = sample.noise_levels(setting, found.beamformers) if self.cost.is_smooth else 1.0
        return self.cost.judged(found, state, penalty * aim.unit, noise)

    def checked(self, view: View, state: State, batch: Batch, ceiling: float = math.inf) -> State:
        """As `run`. A result below `ceiling` gets an allowed setting, and a value that holds there.

        On a field response the kernels' value already counts what the positions' spacing lacks.
        """
        found = self.run(view, state, batch)
        if view.model.freedom.is_field or not (found.value < ceiling or self.cost.wanders(found)):
            return found
        setting = self.space.feasible(found.setting)
        if view.is_exact and setting is found.setting:
            return found
        return self.run(held_view(self.sample, setting), replace(found, setting=setting))

    def held(
        self, state: State, work: int = 0, is_rough: bool = False, ceiling: float = math.inf
    ) -> State:
        """The state after a descent, and so much work, on beamformer and selection alone.

        A cost that the kernels follow only roughly gets several descents.
        """
        view = held_view(self.sample, state.setting)
        batch = self.batch(view, work)._replace(is_rough=is_rough, ceiling=ceiling)
        best = self.run(view, state, batch)
        for _ in range(_MAX_DESCENTS - 1):
            if best.value == math.inf or self.cost.aim(state, self.sample.norms).is_exact:
                break
            state, best = best, best_of(best, self.run(view, best))
            if best is state:
                break
        return best

    def local_optimum(self, state: State, is_rough: bool = False, first: int = 0) -> State:
        """The state at a local optimum of each control in turn, after the move `first`."""
        batch = DESCENT._replace(first=first, is_rough=is_rough)
        for part in self.parts:
            for view_at in part.views if part.is_discrete else part.views[-1:]:
                trial = self.checked(view_at(state.setting), state, batch)
                state = trial if trial.value < math.inf else state
        return state if any(part.views for part in self.parts) else self.held(state, 0, is_rough)

    def per_subcarrier(self, state: State, work: int, keeps: bool = False) -> State:
        """The state after so much work on each subcarrier's beamformer alone.

        Their local optima are independent, so moves that descend on all would be wasted. Unless it
        `keeps` the selection, users who are then served anyway join.
        """
        aim, users = self.cost.aim(state, self.sample.norms), np.flatnonzero(state.selected)
        channels = self.sample.normalised(self.sample.at(state.setting))
        if aim.factors is not None:
            channels *= self.sample.padded(aim.factors, 1)[:, None, :, None]
        rows = self.sample.padded(state.selected, True)
        view, whole = matrix_view(channels[:, :, rows]), aim.targets
        menu = np.array([SHAKE] if whole.is_soft else [TURN, TURN, SHAKE], np.int64)
        batch = Batch(menu, work, is_rough=not state.multipliers.any())
        weights, multipliers = aim.weights.copy(), state.multipliers.copy()
        everyone, none = np.ones(len(users), bool), np.zeros(len(users))
        for k in range(len(weights)):
            model = view.model._replace(
                gains=view.model.gains[k : k + 1], signals=view.model.signals[k : k + 1]
            )
            demands, prices = whole.demands[k, users][None], whole.prices[k, users][None]
            targets = Targets(demands, prices, whole.shares[users], none, False, whole.is_soft)
            start = State({}, weights[[k]], everyone, multipliers[k, users][None], state.arrivals)
            draft, (value, _, _) = self._annealed(view._replace(model=model), targets, start, batch)
            if value < math.inf:
                weights[k], multipliers[k, users] = draft.weights[0], draft.multipliers[0]
        self._spent += work + recipes.BATCH_WORK
        if self.cost.is_smooth:
            return self.state_at(state.setting, weights)
        found = replace(state, weights=weights, multipliers=multipliers)
        return found if keeps else self.held(found)

    def _annealed(
        self, view: View, targets: Targets, start: State, batch: Batch
    ) -> tuple[Draft, tuple[float, float, int]]:
        """The users' part of the draft that a batch leads to, and the result of `anneal`."""
        padded, seed = self.sample.padded, int(self.rng.random() * 2**32)
        draft = draft_of(view, start.weights, padded(start.selected, 1), padded(start.multipliers))
        if not self.sample.interferers:
            return draft, anneal(view.model, targets, draft, batch, seed)
        dampings = 1 / (1 + SOFT_PENALTY * self.sample.interference)
        arrays = {name: padded(getattr(targets, name)) for name in _TARGETS_BY_USER}
        targets, users = targets._replace(dampings=dampings, **arrays), len(start.selected)
        if self.sample.interferers * self.sample.shape[1] >= start.weights.shape[1]:
            # Only the places can then null the interferers, which would outweigh their limits.
            targets = targets._replace(rigidity=_RIGIDITY)
        result = anneal(view.model, targets, draft, batch, seed)
        return draft._replace(**{k: getattr(draft, k)[..., :users] for k in _DRAFT_BY_USER}), result


def draft_of(view: View, weights: ComplexArray, selected: Value, multipliers: FloatArray) -> Draft:
    """A draft with arrays of its own, in the types and the order that the kernels are made for."""
    return Draft(
        np.array(weights, complex, order="C"),
        view.places.copy(),
        view.picks.copy(),
        selected.copy(),
        np.array(multipliers, order="C"),
        np.zeros(multipliers.shape, complex),
        np.zeros(multipliers.shape),
    )
