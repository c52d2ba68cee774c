"""The rounds of a run: train over the air, evaluate, and record."""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message
from flwr.serverapp import Grid

from channel_sim.arrays import FloatArray
from channel_sim.schemes.protocol import needs_class_shares
from client.app import LOSS_KEY, SETTINGS_KEY, WEIGHTS_KEY
from ota_strategy.errors import FederationError, WorkerDiedError
from ota_strategy.scheduler import Schedule
from ota_strategy.strategy import OtaStrategy
from server.outcomes import DivergedError
from server.parts import Parts
from server.progress import OnRound, Row
from server.storage.checkpoint import TALLY_COLUMNS, Checkpoint
from server.storage.recorder import Recorder


class Rounds:
    def __init__(self, parts: Parts, grid: Grid, recorder: Recorder) -> None:
        experiment, evaluator = parts.experiment, parts.evaluator
        self._experiment = experiment
        self._grid = grid
        self._evaluator = evaluator
        self._recorder = recorder
        self._config = ConfigRecord({SETTINGS_KEY: evaluator.client_settings.model_dump_json()})
        self._weights = evaluator.learner.initial_weights
        self._tally = np.zeros((experiment.users, len(TALLY_COLUMNS)))
        self._absent: set[int] = set()
        self._max_loss = experiment.faults.max_loss
        if not evaluator.client_settings.classes:
            # A regression's loss has the units of its targets.
            self._max_loss *= max(1, evaluator.test(self._weights)["test_loss"])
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
        )

    def run(self, start: Checkpoint | None, on_round: OnRound) -> None:
        if start is not None:
            if start.weights.shape != self._weights.shape:
                raise ValueError("the model has changed size since the checkpoint was made")
            self._weights, self._tally = start.weights, start.tally.copy()
            self._strategy.state, self._absent = start.strategy, set(start.absent)
        rounds = range(start.round_number + 1 if start else 0, self._experiment.rounds + 1)
        if rounds:
            self._strategy.summary()
            with self._timed("connecting"):
                self._strategy.assemble(self._grid)
        for round_number in rounds:
            on_round(self._round(round_number))
        self._recorder.write_model(self._evaluator.learner.named_arrays(self._weights))

    def _round(self, round_number: int) -> Row:
        row: dict[str, Any] = {"round": round_number}
        dropouts: dict[int, str] = {}
        silence = None
        if round_number > 0:
            try:
                row |= self._step(round_number)
            except WorkerDiedError:
                raise
            except FederationError as error:
                silence = error
            dropouts |= self._strategy.dropouts
        with self._timed("evaluation"):
            row |= self._evaluator.test(self._weights)
            sound = row["test_loss"] <= self._max_loss and not silence
            every = self._experiment.evaluation.train_loss_every
            if sound and every and round_number % every == 0:
                row |= self._train_loss(round_number)
                late = self._strategy.dropouts.items()
                dropouts = {user: f"in evaluation, {why}" for user, why in late} | dropouts
        tally, absent = self._tally.copy(), tuple(sorted(self._absent))
        state = Checkpoint(round_number, self._weights, self._strategy.state, tally, absent)
        self._recorder.add_round(row, dropouts, state if sound else None)
        if not sound:
            raise silence or _divergence(row, self._max_loss)
        return row

    def _step(self, round_number: int) -> dict[str, Any]:
        strategy, before = self._strategy, self._strategy.state.schedule
        with self._timed("planning"):
            asks = strategy.configure_train(round_number, self._arrays(), self._config, self._grid)
        self._absent |= set(range(self._experiment.users)) - strategy.roster.present.keys()
        schedule = strategy.state.schedule
        if schedule is not None and schedule.made_in == round_number:
            self._store(schedule, is_first=before is None)
        with self._timed("clients"):
            replies = self._exchange(asks)
        with self._timed("aggregation"):
            arrays, metrics = strategy.aggregate_train(round_number, replies)
        if arrays is not None:
            self._weights = arrays[WEIGHTS_KEY].numpy()
        heard = list(strategy.energies)
        self._tally[heard, 1:3] += 1
        self._tally[heard, 3] += list(strategy.energies.values())
        self._tally[list(strategy.dropouts), 1] += 1
        return {**(metrics or {}), "travel": schedule.travel_since(before) if schedule else 0.0}

    def _train_loss(self, round_number: int) -> dict[str, Any]:
        strategy = self._strategy
        asks = strategy.configure_evaluate(round_number, self._arrays(), self._config, self._grid)
        metrics = strategy.aggregate_evaluate(round_number, self._exchange(asks))
        return {"train_loss": metrics[LOSS_KEY]} if metrics and LOSS_KEY in metrics else {}

    def _store(self, schedule: Schedule, is_first: bool) -> None:
        self._recorder.add_plan(schedule)
        samples = [self._strategy.roster.present[user].samples for user in schedule.users]
        self._tally[schedule.users, 0] = samples
        if is_first:
            scheduler, roster = self._strategy.scheduler, self._strategy.roster
            counts: FloatArray = np.array(samples, dtype=float)
            problem = scheduler.radio.problem(schedule.made_in, schedule.users, counts, None)
            if needs_class_shares(scheduler.scheme):
                nodes = {user: roster.present[user].node_id for user in schedule.users.tolist()}
                problem = replace(problem, class_shares=roster.class_shares.of(nodes))
            self._recorder.add_problem(problem)

    def _exchange(self, messages: Iterable[Message]) -> list[Message]:
        if not messages:
            return []
        timeout = self._experiment.faults.reply_timeout_s
        return list(self._grid.send_and_receive(messages, timeout=timeout))

    def _arrays(self) -> ArrayRecord:
        return ArrayRecord({WEIGHTS_KEY: Array(self._weights)})

    @contextlib.contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._recorder.seconds[stage] += time.perf_counter() - started


def _divergence(row: Row, max_loss: float) -> DivergedError:
    return DivergedError(
        f"training diverged in round {row['round']}: the test loss is {row['test_loss']:.3g} "
        f"(faults.max_loss allows {max_loss:g}), and the aggregation error was "
        f"{row.get('mse_measured', math.nan):.3g} per entry. Lower the learning rate or the noise"
    )
