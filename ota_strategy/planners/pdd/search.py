"""The search around PDD: anneal several starts, drop the worse ones, and run PDD from the best."""

import math
from dataclasses import dataclass, replace

import numpy as np

from channel_sim.arrays import ComplexArray
from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.moves import anneal
from ota_strategy.planners.kernels.scene import blank_draft, draft_objective, make_scene
from ota_strategy.planners.kernels.starts import given_draft, optimistic_draft, random_drafts
from ota_strategy.planners.kernels.state import Draft, Scene
from ota_strategy.planners.pdd.local_solve import finish, plan_of
from ota_strategy.planners.pdd.recipe import Recipe
from ota_strategy.planners.warm_start import carried_over, pinned_layout
from ota_strategy.problem import Problem

# A search with a warm start first gets this share of the usual work, at half the usual heat.
_WARM_PART_FIXED, _WARM_PART_MOVABLE = 0.055, 0.085
# If that lowers r much, the channel has changed, and a second search follows. Its share of the
# usual work rises from 0 to 1 between these two factors.
_STALE = (1.5, 2.5)
# PDD also runs from the second and third best, if their estimates beat the plan by this factor.
_PROMISE = 1.01


@dataclass
class _Candidate:
    draft: Draft
    rough: bool = True
    estimate: float = math.inf

    def advance(self, scene: Scene, recipe: Recipe, work: int, rng: np.random.Generator) -> None:
        spares, menu = (blank_draft(scene), blank_draft(scene)), np.array(recipe.menu, np.int64)
        self.estimate = anneal(
            scene, self.draft, self.estimate, spares, self.rough, menu, work, recipe.heat, rng
        )


class _Progress:
    """The lowest estimate of r against the evaluations budgeted so far, from `start` on."""

    def __init__(self, scene: Scene, start: float) -> None:
        # If everyone is selected, the kernels leave this constant out of r.
        self._omitted = float(4 * (1 - scene.shares.sum()) ** 2) if scene.everyone else 0.0
        self.trace = [(0, start)]

    def note(self, work: int, estimate: float) -> None:
        spent, lowest = self.trace[-1]
        self.trace.append((spent + work, min(lowest, estimate + self._omitted)))


def search(
    problem: Problem, rng: np.random.Generator, previous: Plan | None, recipe: Recipe
) -> Plan:
    """The best plan found. It is no worse than `previous` is on this problem."""
    region = problem.region
    if (pinned := pinned_layout(region)) is not None:
        return replace(search(problem.held_at(pinned), rng, previous, recipe), positions=pinned)

    scene = make_scene(problem, recipe.everyone)
    carried = carried_over(previous, problem.antennas, region)
    if carried is None:
        candidates = _random_starts(problem, scene, recipe, rng)
        first = candidates[0].draft
        start = plan_of(problem, scene, first).objective if first.weights.any() else math.inf
        progress = _Progress(scene, start)
        _successive_halving(scene, candidates, recipe, rng, progress)
        plan = _finish_best(problem, scene, candidates, recipe)
        return replace(plan, search_trace=tuple(progress.trace))

    warm = _Candidate(given_draft(scene, *carried), rough=False)
    stale, stale_estimate = plan_of(problem, scene, warm.draft), draft_objective(scene, warm.draft)
    part = _WARM_PART_MOVABLE if problem.movable else _WARM_PART_FIXED
    short = replace(recipe, starts=1, heat=recipe.heat / 2, work=round(part * recipe.work))
    # A layout stays matched to its users' paths as their gains fade. The warm start can then look
    # good although another selection has become much better, so that selection gets a start too.
    extra = [_Candidate(optimistic_draft(scene, region, rng))] if problem.movable else []
    candidates = [warm, *extra, *_random_starts(problem, scene, short, rng)]
    progress = _Progress(scene, stale.objective)
    _successive_halving(scene, candidates, short, rng, progress)
    if part := float(np.interp(stale_estimate / candidates[0].estimate, _STALE, (0, 1))):
        long = replace(recipe, starts=round(part * recipe.starts), work=round(part * recipe.work))
        candidates = [candidates[0], *_random_starts(problem, scene, long, rng)]
        _successive_halving(scene, candidates, long, rng, progress)
    plan = _finish_best(problem, scene, candidates, recipe)
    if stale.objective < plan.objective:
        plan = finish(problem, scene, given_draft(scene, *carried))
    return replace(plan, search_trace=tuple(progress.trace))


def refine(problem: Problem, beamformer: ComplexArray, rng: np.random.Generator) -> Plan:
    """The plan after one descent from `beamformer` on a fixed array, about 0.5% off its optimum."""
    recipe = Recipe(starts=0, work=0, menu=(), heat=0.0, everyone=problem.noise_power == 0)
    scene = make_scene(problem, recipe.everyone)
    draft = given_draft(scene, beamformer / np.linalg.norm(beamformer), None)
    _Candidate(draft, rough=False).advance(scene, recipe, 0, rng)
    return plan_of(problem, scene, draft)


def _random_starts(
    problem: Problem, scene: Scene, recipe: Recipe, rng: np.random.Generator
) -> list[_Candidate]:
    return [_Candidate(draft) for draft in random_drafts(scene, problem.region, recipe.starts, rng)]


def _successive_halving(
    scene: Scene,
    candidates: list[_Candidate],
    recipe: Recipe,
    rng: np.random.Generator,
    progress: _Progress,
) -> None:
    """Anneal in rounds of equal work, each on the better half. Sorts the best to the front."""
    rounds = len(candidates).bit_length()
    for halvings in range(rounds):
        kept = len(candidates) >> halvings
        for candidate in candidates[:kept]:
            candidate.advance(scene, recipe, work := recipe.work // (rounds * kept), rng)
            progress.note(work, candidate.estimate)
        candidates.sort(key=lambda candidate: candidate.estimate)


def _finish_best(
    problem: Problem, scene: Scene, candidates: list[_Candidate], recipe: Recipe
) -> Plan:
    plans = [finish(problem, scene, candidates[0].draft) for _ in range(recipe.passes)]
    best = min(plans, key=lambda plan: plan.objective)
    for candidate in candidates[1:3]:
        if candidate.estimate * _PROMISE < best.objective:
            plan = finish(problem, scene, candidate.draft)
            best = min(best, plan, key=lambda plan: plan.objective)
    return best
