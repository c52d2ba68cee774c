"""The part of OtaStrategy that deals with the nodes and needs no radio."""

import math
from collections.abc import Iterable
from itertools import count, islice
from typing import Any

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg, Result, Strategy

from channel_sim.streams import random_stream
from ota_strategy.federation.exchange import Exchange, sort_replies
from ota_strategy.federation.open_roster import OpenRoster
from ota_strategy.federation.roster import Roster


class RosterFedAvg(FedAvg):
    """FedAvg with a roster of its users. It waits for them, asks them, and lets them evaluate.

    `OtaStrategy` adds the training, and documents the arguments.
    """

    def __init__(
        self,
        seed: int,
        query: ConfigRecord | None,
        users: int | None,
        connect_timeout: float,
        *fedavg_args: Any,
        **fedavg_options: Any,
    ) -> None:
        super().__init__(*fedavg_args, **fedavg_options)
        self._seed = seed
        self._query = query
        self._users = users
        self._connect_timeout = connect_timeout
        self._reply_timeout = math.inf
        # The number of rounds, while `start` runs them.
        self._started_rounds: int | None = None
        self._asked: list[int] = []
        # Another strategy, if evaluation is left to one.
        self._evaluating_strategy: Strategy | None = None

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord,
        num_rounds: int = 3,
        timeout: float = 3600,
        *args: Any,
        **options: Any,
    ) -> Result:
        """Run the rounds, as FedAvg does. `timeout` also bounds the wait after a `query`."""
        self._reply_timeout = math.inf if timeout is None else timeout
        self._started_rounds = num_rounds
        try:
            return super().start(grid, initial_arrays, num_rounds, timeout, *args, **options)
        finally:
            self._started_rounds = None

    def assemble(self, grid: Grid) -> None:
        """Wait for the users. Call it before round 1 to let them evaluate the first model."""
        self.roster.patience = min(self._connect_timeout, self._reply_timeout)
        self.roster.refresh(grid, None if self._query is None else self._greeting)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Make messages for `fraction_evaluate` of the nodes. Evaluation does not use the radio."""
        self._asked = []
        if self.fraction_evaluate == 0:
            return []
        if self._evaluating_strategy is not None:
            return self._evaluating_strategy.configure_evaluate(server_round, arrays, config, grid)
        if self.roster.is_open:
            self.assemble(grid)
        chosen = self._sample(
            "evaluate", server_round, self.fraction_evaluate, self.min_evaluate_nodes
        )
        return self._ask(chosen, MessageType.EVALUATE, server_round, arrays, config)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """The mean of the usable replies' metrics, or None if there are no such replies."""
        if self._evaluating_strategy is not None:
            return self._evaluating_strategy.aggregate_evaluate(server_round, replies)
        exchange = self._receive(server_round, replies)
        users, function = exchange.replies.keys(), self.evaluate_metrics_aggr_fn
        return exchange.mean_metrics(users, self.weighted_by_key, function) if users else None

    def _sample(self, purpose: str, server_round: int, fraction: float, least: int) -> list[int]:
        """As many random nodes as FedAvg would take, drawn from the seed."""
        nodes = self.roster.nodes
        order = random_stream(self._seed, purpose, server_round).permutation(len(nodes))
        size = max(int(len(nodes) * fraction), least)
        return [nodes[place] for place in np.sort(order[:size]).tolist()]

    def _forget_nodes(self) -> None:
        needed = self._users or max(self.min_available_nodes, self.min_train_nodes, 1)
        timeout, key = self._connect_timeout, self.weighted_by_key
        closed = bool(self._users) and self._query is not None
        self.roster: Roster | OpenRoster = (
            Roster(needed, True, timeout, key) if closed else OpenRoster(needed, timeout, key)
        )
        self.dropouts: dict[int, str] = {}
        self._asked = []
        self._met: set[int] = set()

    def _all_users(self) -> set[int]:
        """The users so far. One that has not yet told its number gets the lowest that is free."""
        nodes = self.roster.nodes
        self._met |= {user for user in map(self.roster.user_of, nodes) if user is not None}
        unmet = max(len(nodes), self._users or 0) - len(self._met)
        return self._met.union(islice((n for n in count() if n not in self._met), max(unmet, 0)))

    def _query_config(self) -> ConfigRecord:
        return ConfigRecord(dict(self._query or {}))

    def _greeting(self, node: int) -> Message:
        content = RecordDict({self.configrecord_key: self._query_config()})
        return Message(content, node, MessageType.QUERY)

    def _ask(
        self,
        nodes: list[int],
        kind: str,
        server_round: int,
        arrays: ArrayRecord,
        config: ConfigRecord,
    ) -> list[Message]:
        self._asked, config["server-round"] = nodes, server_round
        content = RecordDict({self.arrayrecord_key: arrays, self.configrecord_key: config})
        # This method is private to FedAvg, but a user's subclass may have overridden it.
        return list(self._construct_messages(content, nodes, kind))

    def _receive(
        self,
        server_round: int,
        replies: Iterable[Message],
        model: ArrayRecord | None = None,
        are_weights: bool = True,
    ) -> Exchange:
        asked, key = self._asked, self.weighted_by_key
        exchange = sort_replies(server_round, asked, replies, self.roster, key, model, are_weights)
        self.dropouts = exchange.dropouts
        return exchange
