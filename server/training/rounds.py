"""The rounds of a run that trains: ask the users, aggregate over the air, and evaluate."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message
from flwr.serverapp import Grid

from channel_sim.schemes.protocol import SchemeTraits
from client.app import (
    BATCHED_KEY,
    BUFFERS_KEY,
    FLIPPED_KEY,
    LOSS_KEY,
    PROCESSED_KEY,
    RATE_FACTOR_KEY,
    SETTINGS_KEY,
    WEIGHTS_KEY,
    record_of,
)
from client.encoding import decoded, encoded
from client.learner.model_state import Vector
from ota_strategy.aggregation.optimizers import Adjusted
from ota_strategy.attacks.kinds import LabelFlip
from ota_strategy.errors import FederationError, WorkerDiedError
from ota_strategy.strategy import OtaStrategy
from server.memory import make_room_for
from server.notes.of_rounds import EXHAUSTED_NOTE, forgotten_note
from server.outcomes import DivergedError, TrainingError
from server.parts import Parts
from server.progress import Row
from server.rounds import Outcome, Planned
from server.storage.checkpoint import TALLY_COLUMNS, Checkpoint
from server.storage.recorder import Recorder
from server.training.empty_rounds import empty_metrics
from server.training.failures import check_no_failure, check_no_overflow, overflow_as_divergence
from server.training.polling import prompt_replies
from server.training.side_link import (
    Arrays,
    check_nothing_is_told,
    mean_buffers,
    take_flipped_updates,
    take_side_replies,
    with_weight_changes,
)
from server.training.train_loss import is_quicker_than_messages, train_loss


class TrainingRounds:
    """The `Rounds` after the checkpoint `start`, or all of them, on the nodes of `grid`.

    `train` says what follows if the users are `simulated`, and if they are `in_process`.
    """

    def __init__(
        self,
        parts: Parts,
        grid: Grid,
        recorder: Recorder,
        start: Checkpoint | None,
        simulated: bool,
        in_process: bool,
    ) -> None:
        experiment, evaluator = parts.experiment, parts.evaluator
        self._experiment = experiment
        self._grid, self._simulated, self._in_process = grid, simulated, in_process
        self._optimizer, self._rate_factors = parts.optimizer, parts.rate_factors
        self._evaluator = evaluator
        self._recorder = recorder
        self._config = ConfigRecord({SETTINGS_KEY: evaluator.client_settings.model_dump_json()})
        # The messages, the strategy and the checkpoint all share this one copy of the weights.
        self._model = encoded(evaluator.learner.initial_weights)
        self._buffers: Arrays = evaluator.learner.state.initial_buffers
        self._tally = np.zeros((experiment.users, len(TALLY_COLUMNS)))
        self._absent: set[int] = set()
        self._max_loss = experiment.faults.max_loss
        if not (evaluator.client_settings.classes or evaluator.client_settings.position_classes):
            # A regression's loss has the units of its targets.
            self._max_loss *= max(1, evaluator.test(self._weights)["test_loss"])
        self._label_flip: LabelFlip | None = None
        if (attackers := parts.attackers) and isinstance(attackers.attack, LabelFlip):
            self._label_flip, attackers.attack.updates = attackers.attack, {}
            self._config[FLIPPED_KEY] = attackers.among(range(experiment.users), experiment.seed)
        self._strategy = OtaStrategy(
            planner=parts.scheduler.planner,
            transmission=parts.scheduler.scheme,
            radio=parts.scheduler.radio,
            optimizer=parts.optimizer,
            clients_return="gradients",
            replan_every=experiment.replan_every,
            seed=experiment.seed,
            query=ConfigRecord(dict(self._config)),
            users=experiment.users,
            connect_timeout=experiment.faults.connect_timeout_s,
            max_silent_rounds=experiment.faults.max_silent_rounds,
            # An experiment's noise is its subject, and the report shows it.
            warn_above_db=None,
            rounds=experiment.rounds,
            attack=attackers,
            costs=experiment.costs if experiment.costs.are_counted else None,
        )
        self.seed, self.scheduler = experiment.seed, self._strategy.scheduler
        self._asks: list[Message] = []
        self._first_round = start.round_number + 1 if start else 0
        recorder.add_columns(experiment.evaluation.metrics)
        if start is not None:
            self._resume(start)

    def plans(self) -> Iterator[tuple[int, Planned | None]]:
        """Wait for the nodes, and have the strategy plan each round for those who are present."""
        rounds = range(self._first_round, self._experiment.rounds + 1)
        if rounds:
            self._strategy.summary()
            with self._timed("connecting"):
                self._strategy.assemble(self._grid)
            for user, member in self._strategy.roster.present.items():
                self._tally[user, 0] = member.samples
        for round_number in rounds:
            yield round_number, self._plan(round_number) if round_number else None

    def play(self, round_number: int, planned: Planned | None) -> Outcome:
        """Train with the selected users, and evaluate the model. Round 0 only evaluates."""
        row: dict[str, Any] = {}
        dropouts: dict[int, str] = {}
        silence: Exception | None = None
        if round_number > 0:
            try:
                row |= self._step(round_number, planned)
            except WorkerDiedError:
                raise
            except DivergedError as error:
                return Outcome({"test_loss": math.nan}, error=error)
            except FederationError as error:
                silence = error
            dropouts |= self._strategy.dropouts
            silence = silence or self._never_heard(round_number, dropouts)
        evaluation = self._experiment.evaluation
        with self._timed("evaluation"):
            if not np.isfinite(self._weights).all():
                # A user's model or loss may raise an error on such weights.
                row["test_loss"] = math.nan
            elif evaluation.tests_in(round_number, self._experiment.rounds) or silence:
                row |= self._evaluator.test(self._weights, self._buffers, round_number)
            if silence or not row.get("test_loss", 0) <= self._max_loss:
                cause = silence or _divergence(round_number, row, self._max_loss)
                return Outcome(row, dropouts, error=cause)
            if evaluation.train_loss_every and round_number % evaluation.train_loss_every == 0:
                loss, late = self._train_loss(round_number)
                row |= loss
                dropouts = {user: f"in evaluation, {why}" for user, why in late.items()} | dropouts
        tally, absent = self._tally.copy(), tuple(sorted(self._absent))
        state = Checkpoint(
            round_number, self._weights, self._strategy.state, tally, absent, self._buffers
        )
        return Outcome(row, dropouts, state)

    def model(self) -> Arrays:
        """The model's state dict, as it is now."""
        return self._evaluator.learner.named_arrays(self._weights, self._buffers)

    @property
    def _weights(self) -> Vector:
        return decoded(self._model)

    def _resume(self, start: Checkpoint) -> None:
        self._model, self._buffers = encoded(start.weights), start.buffers
        self._tally, self._absent = start.tally.copy(), set(start.absent)
        self._strategy.state = start.strategy
        evaluation = self._experiment.evaluation
        if not evaluation.tests_in(start.round_number, self._experiment.rounds):
            # It may have been tested as the last round, which it no longer is.
            tested = "test_loss", "test_accuracy", *evaluation.metrics
            self._recorder.clear_cells(start.round_number, tested)

    def _plan(self, round_number: int) -> Planned | None:
        strategy, roster = self._strategy, self._strategy.roster
        self._set_rate(float(self._rate_factors[round_number - 1]))
        with self._timed("planning"):
            asks = strategy.configure_train(round_number, self._arrays(), self._config, self._grid)
        self._asks = list(asks)
        self._absent |= set(range(self._experiment.users)) - roster.present.keys()
        if not self._asks or (schedule := strategy.state.schedule) is None:
            return None
        members = {user: roster.present[user] for user in schedule.users.tolist()}
        samples = np.array([member.samples for member in members.values()], dtype=float)
        self._tally[schedule.users, 0] = samples
        if not SchemeTraits(self.scheduler.scheme).needs_class_shares:
            return Planned(schedule, samples, None)
        nodes = {user: member.node_id for user, member in members.items()}
        return Planned(schedule, samples, roster.class_shares.of(nodes))

    def _step(self, round_number: int, planned: Planned | None) -> dict[str, Any]:
        strategy = self._strategy
        with self._timed("clients"):
            make_room_for(self._weights.nbytes)
            replies = self._exchange(self._asks, round_number)
        with self._timed("aggregation"):
            make_room_for(self._weights.nbytes)
            metrics = self._aggregate(round_number, replies)
        facts = self._recorder.facts
        facts["batched"] = bool(metrics.pop(BATCHED_KEY, 0)) or facts.get("batched", False)
        metrics.pop(PROCESSED_KEY, None)
        replied = list(strategy.energies)
        self._tally[replied, 1:3] += 1
        self._tally[replied, 3] += list(strategy.energies.values())
        self._tally[list(strategy.dropouts), 1] += 1
        owners: dict[str, Mapping[str, Any]] = {
            "the planner": planned.schedule.plan.metrics if planned else {},
            "the scheme": strategy.scheme_metrics,
            "evaluation.metrics": self._experiment.evaluation.metrics,
        }
        for first, second in itertools.combinations(owners, 2):
            if twice := owners[first].keys() & owners[second].keys():
                raise TrainingError(
                    f"both {first} and {second} have a metric {min(twice)!r}: rename one"
                )
        self._recorder.add_columns(strategy.scheme_metrics)
        everyone = np.arange(self._experiment.users)
        if len(self.scheduler.able(everyone, strategy.state.ledger)) < len(everyone):
            self._recorder.add_note(EXHAUSTED_NOTE)
        if replied:
            return metrics
        if planned is None:
            # No antenna has moved, and the updates of the whole federation are lost.
            asked, metrics = everyone, metrics | {"travel": 0.0}
        else:
            asked = planned.schedule.selected
        return empty_metrics(strategy, self._tally[asked, 0], self._recorder.last_row) | metrics

    def _aggregate(self, round_number: int, replies: list[Message]) -> dict[str, Any]:
        """Step the model from the replies, which are taken out of their list to free memory."""
        strategy = self._strategy
        side_replies = take_side_replies(replies)
        if self._label_flip:
            flipped, present = take_flipped_updates(replies), strategy.roster.present
            nodes = {user: member.node_id for user, member in present.items()}
            self._label_flip.updates = {u: flipped[n] for u, n in nodes.items() if n in flipped}
        check_no_overflow(replies, strategy.roster.user_of, round_number)
        handed = (replies.pop(0) for _ in range(len(replies)))
        with overflow_as_divergence(round_number):
            arrays, metrics = strategy.aggregate_train(round_number, handed)
        if arrays is not None:
            self._model = arrays[WEIGHTS_KEY]
        if side_replies:
            if strategy.states_epsilon:
                check_nothing_is_told(side_replies.values())
            present = strategy.roster.present
            side = [side_replies[present[user].node_id] for user in strategy.heard]
            built = self._evaluator.learner.state.built_buffers
            self._buffers = mean_buffers(self._buffers, built, side)
            if any(reply.weight_change for reply in side):
                self._model = encoded(with_weight_changes(self._weights, side))
            if forgotten := sorted({name for reply in side for name in reply.forgotten}):
                self._recorder.add_note(forgotten_note(forgotten))
        return dict(metrics or {})

    def _set_rate(self, factor: float) -> None:
        """Put the schedule's factor on the server's step and on the users' local ones."""
        self._config[RATE_FACTOR_KEY] = factor
        decay, plain = self._experiment.training.weight_decay, self._optimizer
        self._strategy.optimizer = Adjusted(plain, decay, factor) if decay or factor != 1 else plain

    def _never_heard(self, round_number: int, dropouts: dict[int, str]) -> TrainingError | None:
        """The error for a run that ends with every update failed, before the strategy gives up."""
        if round_number < self._experiment.rounds or not dropouts or self._tally[:, 2].any():
            return None
        user, reason = next(iter(dropouts.items()))
        return TrainingError(f"nobody sent a usable update in any round (user {user}: {reason})")

    def _train_loss(self, round_number: int) -> tuple[Row, dict[int, str]]:
        """The round's `train_loss`, if anyone tells it, and why each user who does not is out."""
        strategy, state = self._strategy, self._evaluator.process_state
        if self._in_process or (self._simulated and is_quicker_than_messages(state)):
            return {"train_loss": train_loss(state, self._weights, self._buffers, round_number)}, {}
        asks = strategy.configure_evaluate(round_number, self._arrays(), self._config, self._grid)
        metrics = strategy.aggregate_evaluate(round_number, self._exchange([*asks], round_number))
        row = {"train_loss": metrics[LOSS_KEY]} if metrics and LOSS_KEY in metrics else {}
        return row, strategy.dropouts

    def _exchange(self, messages: list[Message], round_number: int) -> list[Message]:
        """The replies to `messages`, which may be taken out of their list to free memory."""
        if not messages:
            return []
        if self._buffers:
            buffers = record_of(self._buffers)
            for message in messages:
                message.content[BUFFERS_KEY] = buffers
        timeout = self._experiment.faults.reply_timeout_s
        if not self._simulated:
            return list(self._grid.send_and_receive(messages, timeout=timeout))
        replies = prompt_replies(self._grid, messages, timeout)
        check_no_failure(replies, self._strategy.roster.user_of, round_number)
        return replies

    def _arrays(self) -> ArrayRecord:
        return ArrayRecord({WEIGHTS_KEY: self._model})

    @contextlib.contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._recorder.seconds[stage] += time.perf_counter() - started


def _divergence(round_number: int, row: Row, max_loss: float) -> DivergedError:
    return DivergedError(
        f"training diverged in round {round_number}: the test loss is {row['test_loss']:.3g} "
        f"(faults.max_loss allows {max_loss:g}), and the aggregation error was "
        f"{row.get('mse_measured', math.nan):.3g} per entry. Lower the learning rate or the noise"
    )
