"""A run that only plans: it records the plans that training would use, and what they achieve."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes import NoRadio, Scheme
from channel_sim.schemes.protocol import SchemeTraits, planned_for
from channel_sim.streams import random_stream
from client.holdings import load_holding
from configs.schema import Experiment
from configs.sources import Sources
from ota_strategy.aggregation.true_metrics import TrueMetrics
from ota_strategy.attacks.adversary import Attacked
from ota_strategy.files.plan_file import plan_to_dict
from ota_strategy.memory.ledger import Ledger
from ota_strategy.planners.protocol import PlannerTraits
from ota_strategy.scheduler import Schedule
from server.notes.ignored_settings import ignored_without_updates
from server.preflight import (
    check_attack,
    check_classes,
    client_settings,
    data_hashes,
    sample_counts,
    scheme_of,
)
from server.rounds import Outcome, Planned, record_rounds
from server.storage.files import locked
from server.storage.recorder import Recorder
from server.storage.run_folder import RunFolder


def check_without_updates(experiment: Experiment, flag: str = "--plan-only") -> None:
    """Raise ValueError if a setting makes the plans depend on updates, of which none are sent."""
    planner = PlannerTraits(experiment.planner.build())
    scheme = planned_for(scheme_of(experiment))
    is_free = type(scheme) is NoRadio and not planner.energy_aware
    if experiment.channel.energy_budget is not None and not is_free:
        raise ValueError(
            f"{flag} cannot account for channel.energy_budget, since it sends no updates and "
            "so spends no energy. Train, or set channel.energy_budget to null"
        )
    period = 1 if planner.every_round else experiment.replan_every
    if planner.by_update and 0 < period < experiment.rounds:
        raise ValueError(
            f"{flag} cannot account for planner.by_update, since it has no updates whose "
            "sizes to plan by. Train, or set planner.by_update to false"
        )
    check_attack(experiment)
    adversary = experiment.adversary()
    if adversary and "error_true" in adversary.unmeasured(scheme_of(experiment)):
        raise ValueError(
            f"{flag} cannot account for the attack label_flip, nor for any attack under the scheme "
            "private, since those depend on real updates. Train, or set attack.name to null"
        )


def as_attacked(experiment: Experiment, scheme: Scheme) -> Scheme:
    """The scheme on which `error_true` is measured: with the experiment's attack, if it has one."""
    adversary = experiment.adversary()
    return Attacked(adversary, inner=scheme) if adversary else scheme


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
    rounds = _PlanningRounds(experiment)
    with locked(folder.path):
        recorder = Recorder(folder, experiment, rounds.scheduler, sources, draws=draws)
        recorder.keep_notes(ignored_without_updates(experiment, rounds.scheduler))
        with recorder.recording():
            for seed in range(experiment.seed, experiment.seed + draws):
                if draws > 1:
                    renew()
                    rounds = _PlanningRounds(experiment.model_copy(update={"seed": seed}))
                record_rounds(rounds, recorder)
                recorder.seconds["planning"] += rounds.seconds


class _PlanningRounds:
    """The `Rounds` of one draw, in which all users are present and none sends an update."""

    def __init__(self, experiment: Experiment) -> None:
        self.seed, self.scheduler = experiment.seed, experiment.scheduler()
        self.seconds = 0.0
        self._experiment, self._true = experiment, TrueMetrics()
        self._users, self._samples = np.arange(experiment.users), sample_counts(experiment)
        self._classes = class_shares_for(experiment, self.scheduler.scheme)
        self._measured = as_attacked(experiment, self.scheduler.scheme)
        self._is_trusted = experiment.planner.name in experiment.planner.registry.built_in

    def plans(self) -> Iterator[tuple[int, Planned]]:
        """The plan of each round; only the first if neither the channel nor the plan can change."""
        for round_number, schedule in enumerate(self._schedules(), start=1):
            yield round_number, Planned(schedule, self._samples, self._classes)

    def play(self, round_number: int, planned: Planned | None) -> Outcome:
        """Work out what the plan achieves on the true channel."""
        assert planned is not None
        schedule, samples, classes = planned
        chosen, scheduler = schedule.selected, self.scheduler
        links = scheduler.uplinks(round_number, schedule, chosen, samples[chosen], samples, classes)
        return Outcome(self._true.metrics(self._measured, links))

    def _schedules(self) -> Iterator[Schedule]:
        rounds, replan_every = self._experiment.rounds, self._experiment.replan_every
        is_static = not self.scheduler.radio.changes(len(self._users))
        first = last = self._schedule(1, None)
        yield first
        # A repeated schedule is held back until it is known that the run has a second one.
        given = 1
        for round_number in range(2, rounds + 1):
            schedule = self._schedule(round_number, last)
            if schedule is not last:
                yield from [*[last] * (round_number - 1 - given), schedule]
                last, given = schedule, round_number
            # The scheduler has passed up a turn to plan again, and will meet the same problem.
            elif is_static and round_number - given >= replan_every:
                break
        if not is_static or last is not first:
            yield from [last] * (rounds - given)

    def _schedule(self, round_number: int, last: Schedule | None) -> Schedule:
        known = self._users, self._samples, last, self._classes
        plan_with = partial(self.scheduler.schedule, round_number, *known)
        schedule = plan_with(None)
        if schedule.made_in == round_number:
            self.seconds += schedule.plan.seconds
            if last is not None and not self._is_trusted:
                _check_ignores_ledger(schedule, plan_with)
                self._is_trusted = True
        return schedule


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


def class_shares_for(experiment: Experiment, scheme: Scheme) -> FloatArray | None:
    """Each class's share of each user's samples, if the scheme needs those."""
    if not SchemeTraits(scheme).needs_class_shares:
        return None
    clients = client_settings(experiment)
    check_classes(clients)
    held = (load_holding(clients, user, None).labels for user in range(experiment.users))
    counts = np.array([np.bincount(labels, minlength=len(clients.classes)) for labels in held])
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
