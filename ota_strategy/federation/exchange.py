"""One round trip: who was asked, which of their replies can be used, and why the rest cannot."""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy.strategy_utils import aggregate_metricrecords

from channel_sim.arrays import FloatArray
from ota_strategy.aggregation.metrics import count_in, scalar_in, weighted_means
from ota_strategy.aggregation.records import (
    Arrays,
    Records,
    decoded_record,
    records_in,
    reply_arrays,
)
from ota_strategy.aggregation.screening import unusable_arrays
from ota_strategy.errors import FederationError, UnusableReplyError
from ota_strategy.federation.open_roster import OpenRoster
from ota_strategy.federation.replies import check_workers, failure_of
from ota_strategy.federation.roster import Roster

_SILENT_ROUNDS = 3

log = logging.getLogger("ota_strategy")


@dataclass
class Exchange:
    """The outcome of one round trip. Each dict is by user, in user order, whoever answered first.

    Attributes
    ----------
    replies, samples, metrics, arrays
        The usable replies, their sample counts, their metrics and, after training, their arrays.
    dropouts
        For each user who was asked but has no usable reply, the reason.
    answered
        How many replies had any content.
    """

    replies: dict[int, Message] = field(default_factory=dict)
    samples: dict[int, float] = field(default_factory=dict)
    arrays: dict[int, Arrays] = field(default_factory=dict)
    dropouts: dict[int, str] = field(default_factory=dict)
    metrics: dict[int, Records] = field(default_factory=dict)
    answered: int = 0

    def counts(self, users: Iterable[int]) -> FloatArray:
        """The sample counts of `users`."""
        return np.array([self.samples[user] for user in users], dtype=float)

    def counts_under(self, key: str, users: Iterable[int]) -> dict[int, float]:
        """Each user's metric `key`, or its sample count if its reply has no such metric."""
        found = {user: scalar_in(self.metrics[user], key) for user in users}
        return {user: self.samples[user] if n is None else n for user, n in found.items()}

    def forget_arrays(self, but_of: int) -> None:
        """Let go of the arrays, and of all the replies but that of one user."""
        self.arrays, self.replies = {}, {but_of: self.replies[but_of]}

    def mean_metrics(
        self,
        users: Collection[int],
        count_key: str,
        function: Callable[[list[RecordDict], str], MetricRecord] = aggregate_metricrecords,
    ) -> MetricRecord:
        """The metrics of `users`, combined by a strategy's own `function`, or else averaged."""
        if function is not aggregate_metricrecords:
            contents = [self.replies[user].content for user in users]
            return function(contents, count_key) or MetricRecord()
        # Flower's default would go wrong for a metric that only some clients report.
        return weighted_means([self.metrics[user] for user in users], self.counts(users), count_key)


class EmptyRounds:
    """Counts the rounds in a row with no usable update, and ends the run at the `limit`.

    With no limit given, an open federation does as FedAvg does: it outlasts any number of rounds
    in which clients fail, but stops if the first replies are all malformed.
    """

    def __init__(self, limit: int | None, closed: bool) -> None:
        self._like_fedavg = limit is None and not closed
        self._limit = 1 if self._like_fedavg else limit or _SILENT_ROUNDS
        self._rounds = 0

    def note(self, exchange: Exchange, heard: bool) -> None:
        """Count one round, in which a user was `heard` or not. Raises FederationError."""
        if heard:
            self._rounds = 0
            self._limit = _SILENT_ROUNDS if self._like_fedavg else self._limit
        elif exchange.answered or not self._like_fedavg:
            self._rounds += 1
        if not heard and self._rounds >= self._limit:
            causes = [f"user {user}: {reason}" for user, reason in exchange.dropouts.items()]
            since = f"for {self._rounds} rounds in a row" if self._rounds > 1 else "in this round"
            raise FederationError(
                f"nobody sent a usable update {since} "
                f"({causes[0] if causes else 'no node is present'})"
            )


def sort_replies(
    server_round: int,
    asked: Sequence[int],
    replies: Iterable[Message],
    roster: Roster | OpenRoster,
    count_key: str,
    model: ArrayRecord | None = None,
    are_weights: bool = True,
) -> Exchange:
    """Check the replies of the nodes `asked`, log those that are dropped, and tell `roster`.

    With a `model`, the replies are updates to it, and their arrays are checked too.
    """
    by_user, nodes = _by_user(asked, list(replies), roster, trained=model is not None)
    exchange = Exchange()
    for user, reply in by_user.items():
        try:
            if reply is None or not reply.has_content():
                raise failure_of(reply)
            content = reply.content
            exchange.answered += 1
            exchange.metrics[user] = metrics = records_in(content, MetricRecord)
            exchange.samples[user] = count_in(metrics, count_key)
            if model is not None:
                exchange.arrays[user] = reply_arrays(content)
        except UnusableReplyError as error:
            exchange.dropouts[user] = str(error)
    if model is not None:
        exchange.dropouts |= unusable_arrays(decoded_record(model), exchange.arrays, are_weights)
    for user, reply in by_user.items():
        if reply is not None and user not in exchange.dropouts:
            exchange.replies[user] = reply
            if model is not None:
                roster.note_update(user, exchange.samples[user])
            continue
        if model is not None or not roster.is_open:
            (roster.note_absent if reply is None else roster.note_unusable)(user)
        who = f"user {user} (node {nodes[user]})" if user >= 0 else f"node {nodes[user]}"
        log.warning("Round %d goes on without %s: %s", server_round, who, exchange.dropouts[user])
    exchange.dropouts = dict(sorted(exchange.dropouts.items()))
    return exchange


def _by_user(
    asked: Sequence[int], replies: list[Message], roster: Roster | OpenRoster, trained: bool
) -> tuple[dict[int, Message | None], dict[int, int]]:
    """Each user's reply and node. A node that has no user number yet gets one below zero."""
    # Flower reports a dead node in a reply from another id, so go by who was asked.
    by_node: dict[int, Message | None] = dict.fromkeys(asked)
    for reply in replies:
        node = reply.metadata.src_node_id
        if by_node.get(node) is not None:
            log.warning("A second reply from node %d is dropped", node)
        elif node in by_node or (reply.has_content() and node in roster.nodes):
            by_node[node] = reply
        elif reply.has_content():
            log.warning("A reply from node %d is dropped: it is not in the federation", node)
    if not roster.is_open:
        check_workers(replies)
    if trained:
        roster.identify(by_node)
    users = zip(by_node, map(roster.user_of, by_node), strict=True)
    nodes = {-1 - n if u is None else u: node for n, (node, u) in enumerate(users)}
    return {user: by_node[nodes[user]] for user in sorted(nodes)}, nodes
