"""A run that only plans: it records the plans that training would use, and what they achieve."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes import NoRadio
from channel_sim.schemes.protocol import needs_class_shares, planned_for
from channel_sim.streams import random_stream
from client.holdings import load_holding
from configs.schema import Experiment
from configs.sources import Sources
from ota_strategy.aggregation.trials import Trials
from ota_strategy.files.plan_file import plan_to_dict
from ota_strategy.memory.ledger import Ledger
from ota_strategy.scheduler import Schedule, Scheduler
from server.preflight import check_classes, client_settings, data_hashes, sample_counts, scheme_of
from server.storage.files import locked, write_text
from server.storage.recorder import Recorder
from server.storage.run_folder import RunFolder


class _Draw(NamedTuple):
    experiment: Experiment
    scheduler: Scheduler
    samples: FloatArray
    classes: FloatArray | None

    @classmethod
    def of(cls, experiment: Experiment) -> "_Draw":
        scheduler = experiment.scheduler()
        classes = _class_shares(experiment) if needs_class_shares(scheduler.scheme) else None
        return cls(experiment, scheduler, sample_counts(experiment), classes)


def check_without_updates(experiment: Experiment) -> None:
    """Raise ValueError if a setting makes the plans depend on updates, of which none are sent."""
    planner = experiment.planner.build()
    scheme = planned_for(scheme_of(experiment))
    is_free = type(scheme) is NoRadio and not getattr(planner, "energy_aware", False)
    if experiment.channel.energy_budget is not None and not is_free:
        raise ValueError(
            "--plan-only cannot account for channel.energy_budget, since it sends no updates and "
            "so spends no energy. Train, or set channel.energy_budget to null"
        )
    period = 1 if getattr(planner, "every_round", False) else experiment.replan_every
    if getattr(planner, "by_update", False) and 0 < period < experiment.rounds:
        raise ValueError(
            "--plan-only cannot account for planner.by_update, since it has no updates whose "
            "sizes to plan by. Train, or set planner.by_update to false"
        )


def record_plans(
    experiment: Experiment,
    folder: RunFolder,
    draws: int = 1,
    renew: Callable[[], None] = lambda: None,
) -> None:
    """Plan so many `draws` from the experiment's seed on, and write a run folder without a model.

    The rows of several draws have a `seed`, and their plans share one file. `renew` is called
    before each of them, to undo what the last one did to the user's objects.
    """
    sources = Sources.of(experiment).with_files(data_hashes(experiment, plan_only=True))
    draw, lines = _Draw.of(experiment), []
    with locked(folder.path):
        recorder = Recorder(folder, experiment, draw.scheduler, sources, draws=draws)
        recorder.begin()
        if draws == 1:
            first = draw.scheduler.radio.problem(1, np.arange(experiment.users), draw.samples, None)
            recorder.add_problem(replace(first, class_shares=draw.classes))
            for schedule in _new_plans(draw, recorder, {}):
                recorder.add_plan(schedule)
        else:
            for seed in range(experiment.seed, experiment.seed + draws):
                renew()
                draw = _Draw.of(experiment.model_copy(update={"seed": seed}))
                for schedule in _new_plans(draw, recorder, {"seed": seed}):
                    plan = plan_to_dict(replace(schedule.plan, selected=schedule.selected))
                    line = {"seed": seed, "round": schedule.made_in, "plan": plan}
                    lines.append(json.dumps(line) + "\n")
            write_text(folder.plans_of_draws, "".join(lines))
        recorder.save()
        recorder.write_summary("completed")


def _new_plans(draw: _Draw, recorder: Recorder, cells: dict[str, int]) -> Iterator[Schedule]:
    """Record each round's row, with these further `cells`, and yield the plans as they are made."""
    experiment, scheduler, samples, classes = draw
    before, trials = None, Trials()
    for round_number, schedule in enumerate(_schedules(*draw), start=1):
        if schedule.made_in == round_number:
            yield schedule
            recorder.add_timing(schedule, experiment.seed)
            recorder.seconds["planning"] += schedule.plan.seconds
        chosen = schedule.selected
        links = scheduler.uplinks(round_number, schedule, chosen, samples[chosen], samples, classes)
        row = {
            "round": round_number,
            "selected": len(schedule.selected),
            "objective": schedule.plan.objective,
            "lower_bound": schedule.plan.lower_bound,
            "travel": schedule.travel_since(before),
            **trials.metrics(scheduler.scheme, links),
        } | ({} if schedule.plan.error is None else {"error": schedule.plan.error})
        recorder.add_round(row | cells, {}, state=None)
        before = schedule


def _schedules(
    experiment: Experiment, scheduler: Scheduler, samples: FloatArray, classes: FloatArray | None
) -> Iterator[Schedule]:
    """The schedule of each round; only the first if neither the channel nor the plan can change."""
    users = np.arange(experiment.users)
    is_static = not scheduler.radio.changes(experiment.users)
    first = last = scheduler.schedule(1, users, samples, None, classes)
    yield first
    repeats, is_trusted = 0, experiment.planner.name in experiment.planner.registry.built_in
    for round_number in range(2, experiment.rounds + 1):
        schedule = scheduler.schedule(round_number, users, samples, last, classes)
        if schedule.made_in == round_number and not is_trusted:
            again = partial(scheduler.schedule, round_number, users, samples, last, classes)
            _check_ignores_ledger(schedule, again)
            is_trusted = True
        if schedule is last:
            repeats += 1
            # The scheduler has passed up a turn to plan again, and will meet the same problem.
            if is_static and repeats >= experiment.replan_every:
                break
        else:
            yield from [*[last] * repeats, schedule]
            last, repeats = schedule, 0
    else:
        round_number = experiment.rounds
    if not is_static or last is not first:
        yield from [last] * (repeats + experiment.rounds - round_number)


def _check_ignores_ledger(made: Schedule, again: Callable[[Ledger | None], Schedule]) -> None:
    """Raise ValueError if a user's planner plans otherwise once updates have been sent."""

    def differs(ledger: Ledger | None) -> bool:
        plans = made.plan, again(ledger).plan
        first, second = (plan_to_dict(replace(plan, seconds=0.0)) for plan in plans)
        return first != second

    # Sizes and energies in a random order, so that a ranking by either differs from that by id.
    sizes, energies = random_stream(0, "trial ledger").lognormal(size=(2, len(made.users)))
    # A planner that never repeats itself shows nothing by differing.
    if differs(Ledger(sizes, energies)) and not differs(None):
        raise ValueError(
            "--plan-only cannot account for a planner that goes by problem.energy_spent or "
            "problem.update_rms, since it sends no updates. Train to compare this planner"
        )


def _class_shares(experiment: Experiment) -> FloatArray:
    clients = client_settings(experiment)
    check_classes(clients)
    held = (load_holding(clients, user, None).labels for user in range(experiment.users))
    counts = np.array([np.bincount(labels, minlength=len(clients.classes)) for labels in held])
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
