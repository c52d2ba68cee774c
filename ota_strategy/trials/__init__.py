"""Monte Carlo trials. A trial is one channel realization, one plan, and what that plan achieves.

The plain way is trial by trial, exactly as in a round of training. Where `closed_forms` has the
planner, `block` works out thousands at once, with the same functions on arrays with one more axis.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import FloatArray
from channel_sim.schemes.whole_error import measuring_with, true_metrics
from channel_sim.trial_streams import TrialSeed, TrialStreams
from ota_strategy.aggregation.true_metrics import plan_metrics
from ota_strategy.planners import solve
from ota_strategy.scheduler import Schedule, Scheduler
from ota_strategy.threads import one_blas_thread
from ota_strategy.trials.block import Blocks

# These measure channel inversion alone.
_OF_INVERSION = ("objective", "lower_bound")
_KEPT_BYTES = 30_000_000

_Metrics = Mapping[str, ArrayLike]


def run_trials(
    scheduler: Scheduler,
    trials: range,
    samples: FloatArray,
    class_shares: FloatArray | None = None,
    batching: bool = True,
) -> dict[str, FloatArray]:
    """Each metric's value in each of these trials, for the scheduler's radio, planner and scheme.

    The users have the same `samples` and `class_shares` in all. Without `batching`, no trials are
    worked out as a block. Only trials that are taken one by one have `plan_seconds`.
    """
    streams, found = TrialStreams(scheduler.seed), defaultdict[str, list[Any]](list)
    blocks = Blocks.of(scheduler, samples) if batching else None
    measure: Callable[[TrialSeed], _Metrics]
    measure = blocks.metrics if blocks else partial(_one_trial, scheduler, samples, class_shares)
    # glibc keeps twice as much free memory as the largest array that was freed. With less, it would
    # return each block's arrays to the system, and getting them again would be slow.
    np.empty(_KEPT_BYTES, np.uint8)
    with one_blas_thread():
        for numbers in _in_blocks(trials, blocks.length) if blocks else trials:
            seed = TrialSeed.of(streams, numbers)
            for name, values in measure(seed).items():
                found[name].append(np.broadcast_to(values, seed.leading) if blocks else values)
    if uneven := [name for name in found if len(found[name]) != len(found["selected"])]:
        raise ValueError(f"the planner reports the metric {uneven[0]!r} in only some of the trials")
    names = [name for name in found if scheduler.objective_applies or name not in _OF_INVERSION]
    return {name: np.hstack(found[name], dtype=float) for name in names}


def _in_blocks(trials: range, length: int) -> Iterator[range]:
    return (trials[first : first + length] for first in range(0, len(trials), length))


def _one_trial(
    scheduler: Scheduler, samples: FloatArray, class_shares: FloatArray | None, seed: TrialSeed
) -> _Metrics:
    trial, users = scheduler.in_trial(seed), np.arange(len(samples))
    problem = trial.problem(1, users, samples, class_shares=class_shares)
    plan = solve(problem, trial.planner, seed=seed)
    schedule, chosen = Schedule(plan, users, "", 1), plan.selected
    links = trial.uplinks(1, schedule, chosen, samples[chosen], samples, class_shares)
    with measuring_with(seed):
        on_true_channel = true_metrics(trial.scheme, links)
    of_plan = plan_metrics(plan) | {"selected": len(chosen), "plan_seconds": plan.seconds}
    return of_plan | on_true_channel
