"""The loop over a run's rounds, which a run that trains shares with one that only plans."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from channel_sim.arrays import FloatArray
from ota_strategy.aggregation.true_metrics import plan_metrics
from ota_strategy.scheduler import Schedule, Scheduler
from server.progress import OnRound
from server.storage.checkpoint import Checkpoint
from server.storage.recorder import Recorder


class Planned(NamedTuple):
    """A round's plan, and what the planner was told about the users of its `schedule`.

    Attributes
    ----------
    samples : shape (users,)
    class_shares : shape (users, classes), or None
    """

    schedule: Schedule
    samples: FloatArray
    class_shares: FloatArray | None


@dataclass(frozen=True)
class Outcome:
    """What came of a round.

    Attributes
    ----------
    metrics
        Its cells of metrics.csv. They take the place of the plan's, which a lack of energy changes.
    dropouts
        For each user whose reply was not used, the reason.
    checkpoint
        The state after it, if the run can be resumed from there.
    error
        Why the run ends with this round, if it does.
    """

    metrics: Mapping[str, Any]
    dropouts: Mapping[int, str] = field(default_factory=dict)
    checkpoint: Checkpoint | None = None
    error: Exception | None = None


class Rounds(Protocol):
    """The rounds of one seed. Each is planned, and is then played before the next is asked for."""

    seed: int
    scheduler: Scheduler

    def plans(self) -> Iterator[tuple[int, Planned | None]]:
        """Each round's number and plan. Round 0 has none, nor has one with nobody to ask."""
        ...

    def play(self, round_number: int, planned: Planned | None) -> Outcome:
        """Do the rest of the round."""
        ...


def record_rounds(
    rounds: Rounds,
    recorder: Recorder,
    before: Schedule | None = None,
    on_round: OnRound = lambda row: None,
) -> None:
    """Plan, play and record each round. A resumed run gives the schedule from `before` them."""
    for round_number, planned in rounds.plans():
        row: dict[str, Any] = {"round": round_number}
        if planned is not None:
            schedule = planned.schedule
            if schedule.made_in == round_number:
                recorder.add_plan(rounds.scheduler.with_rows_for_all(schedule), rounds.seed)
            if before is None and recorder.draws == 1:
                radio, users = rounds.scheduler.radio, schedule.users
                problem = radio.problem(round_number, users, planned.samples, None)
                recorder.add_problem(replace(problem, class_shares=planned.class_shares))
            row |= plan_metrics(schedule.plan)
            row |= {"selected": len(schedule.selected), "travel": schedule.travel_since(before)}
            before = schedule
        outcome = rounds.play(round_number, planned)
        row |= outcome.metrics
        of_planner = planned.schedule.plan.metrics if planned else {}
        recorder.add_columns([*of_planner, *row.keys() & {"data_rate"}])
        recorder.add_round(row, rounds.seed, outcome.dropouts, outcome.checkpoint)
        if outcome.error is not None:
            raise outcome.error
        on_round(row)
