"""The search around PDD: race several starts under annealing, and let PDD solve from the best."""

import math
from dataclasses import dataclass, replace

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.moves import anneal
from ota_strategy.planners.kernels.scene import make_scene
from ota_strategy.planners.kernels.state import Draft, Scene
from ota_strategy.planners.pdd.finish import finish, plan_of
from ota_strategy.planners.pdd.recipe import Recipe
from ota_strategy.planners.pdd.starts import blank_draft, given_draft, hopeful_draft, random_drafts
from ota_strategy.problem import Problem

# A warm search first gets this part of a cold one's work, half its heat, and a fresh rival.
_WARM_PART_FIXED, _WARM_PART_MOVABLE = 0.055, 0.085
# If that lowers r by these factors, the channel has changed much, and it gets none to all again.
_STALE = (1.5, 2.5)
# A runner-up is finished too if its estimate beats the best plan so far by this factor.
_PROMISE = 1.01


@dataclass
class _Runner:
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
        # The kernels leave this constant out.
        self._omitted = float(4 * (1 - scene.shares.sum()) ** 2) if scene.everyone else 0.0
        self.trace = [(0, start)]

    def note(self, work: int, estimate: float) -> None:
        spent, lowest = self.trace[-1]
        self.trace.append((spent + work, min(lowest, estimate + self._omitted)))


def search(
    problem: Problem, rng: np.random.Generator, previous: Plan | None, recipe: Recipe
) -> Plan:
    """The best plan found, and none worse than `previous` is on this problem."""
    region = problem.region
    if region is not None and region.anchor is not None and region.max_travel == 0:
        held = search(problem.held_at(region.anchor), rng, previous, recipe)
        return replace(held, positions=region.anchor.copy())

    scene = make_scene(problem, recipe.everyone)
    carried = _carried_over(problem, previous)
    if carried is None:
        runners = _fresh(problem, scene, recipe, rng)
        progress = _Progress(scene, _starting_objective(problem, scene, runners[0].draft))
        plan = _finish_best(problem, scene, _race(scene, runners, recipe, rng, progress), recipe)
        return replace(plan, search_trace=tuple(progress.trace))

    warm = _Runner(given_draft(scene, *carried), rough=False)
    stale, stale_estimate = plan_of(problem, scene, warm.draft), _estimate(scene, warm.draft)
    part = _WARM_PART_MOVABLE if problem.movable else _WARM_PART_FIXED
    short = replace(recipe, starts=1, heat=recipe.heat / 2, work=round(part * recipe.work))
    # A layout stays matched to its users' paths as their gains fade, so it can look fine when
    # quite another selection has become better.
    rivals = [_Runner(hopeful_draft(scene, region, rng))] if problem.movable else []
    runners = [warm, *rivals, *_fresh(problem, scene, short, rng)]
    runners = _race(scene, runners, short, rng, progress := _Progress(scene, stale.objective))
    if part := float(np.interp(stale_estimate / runners[0].estimate, _STALE, (0, 1))):
        long = replace(recipe, starts=round(part * recipe.starts), work=round(part * recipe.work))
        runners = [runners[0], *_fresh(problem, scene, long, rng)]
        runners = _race(scene, runners, long, rng, progress)
    plan = _finish_best(problem, scene, runners, recipe)
    if stale.objective < plan.objective:
        plan = finish(problem, scene, given_draft(scene, *carried))
    return replace(plan, search_trace=tuple(progress.trace))


def refine(problem: Problem, beamformer: ComplexArray, rng: np.random.Generator) -> Plan:
    """One descent from `beamformer` on a fixed array: no search and no PDD, so 0.5% or so off."""
    recipe = Recipe(starts=0, work=0, menu=(), heat=0.0, everyone=problem.noise_power == 0)
    scene = make_scene(problem, recipe.everyone)
    runner = _Runner(given_draft(scene, beamformer / np.linalg.norm(beamformer), None), rough=False)
    runner.advance(scene, recipe, 0, rng)
    return plan_of(problem, scene, runner.draft)


def _estimate(scene: Scene, draft: Draft) -> float:
    """r of a draft that meets its demands, counted as the kernels count it."""
    share = scene.shares[draft.selected].sum()
    noise = np.linalg.norm(draft.weights) ** 2 / share**2
    return float(noise if scene.everyone else 4 * (1 - share) ** 2 + noise)


def _carried_over(
    problem: Problem, previous: Plan | None
) -> tuple[ComplexArray, FloatArray | None] | None:
    """The last plan's beamformer and nearest allowed layout, if they suit this array."""
    if previous is None or len(previous.beamformer) != problem.antennas:
        return None
    if problem.region is None:
        return previous.beamformer, None
    if previous.positions is None:
        return None
    return previous.beamformer, problem.region.project(previous.positions)


def _fresh(
    problem: Problem, scene: Scene, recipe: Recipe, rng: np.random.Generator
) -> list[_Runner]:
    return [_Runner(draft) for draft in random_drafts(scene, problem.region, recipe.starts, rng)]


def _starting_objective(problem: Problem, scene: Scene, draft: Draft) -> float:
    return plan_of(problem, scene, draft).objective if draft.weights.any() else math.inf


def _race(
    scene: Scene,
    runners: list[_Runner],
    recipe: Recipe,
    rng: np.random.Generator,
    progress: _Progress,
) -> list[_Runner]:
    """Successive halving: each round's equal budget goes to half as many. The best comes first."""
    rounds = len(runners).bit_length()
    for halvings in range(rounds):
        field = len(runners) >> halvings
        for runner in runners[:field]:
            runner.advance(scene, recipe, work := recipe.work // (rounds * field), rng)
            progress.note(work, runner.estimate)
        runners.sort(key=lambda runner: runner.estimate)
    return runners


def _finish_best(problem: Problem, scene: Scene, runners: list[_Runner], recipe: Recipe) -> Plan:
    plans = [finish(problem, scene, runners[0].draft) for _ in range(recipe.passes)]
    best = min(plans, key=lambda plan: plan.objective)
    for runner in runners[1:3]:
        if runner.estimate * _PROMISE < best.objective:
            best = min(best, finish(problem, scene, runner.draft), key=lambda plan: plan.objective)
    return best
