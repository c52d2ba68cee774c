"""The class shares that users report once, for a scheme that asks for them."""

from collections.abc import Mapping, Sequence

import numpy as np
from flwr.app import Message, MetricRecord

from channel_sim.arrays import FloatArray
from ota_strategy.aggregation.records import records_in
from ota_strategy.errors import FederationError

CLASS_SHARES_KEY = "class-shares"


class ClassShares:
    """What each node has reported: a share, or a count, of every class."""

    def __init__(self) -> None:
        self._reported: dict[int, object] = {}

    def note(self, node: int, reply: Message) -> None:
        """Keep the class shares in the `reply` of `node`, if it has any."""
        for record in records_in(reply.content, MetricRecord):
            if CLASS_SHARES_KEY in record:
                self._reported[node] = record[CLASS_SHARES_KEY]

    def of(self, nodes: Mapping[int, int]) -> FloatArray:
        """The shares of the users in `nodes`, which maps each to its node; shape (users, classes).

        Raises FederationError if a user's are missing or unusable.
        """
        rows: list[FloatArray] = []
        for user, node in nodes.items():
            reported = self._reported.get(node)
            row = np.array(reported if isinstance(reported, Sequence) else [], dtype=float)
            fits = not rows or len(row) == len(rows[0])
            if not (fits and 0 < row.sum() < np.inf and row.min() >= 0):
                raise FederationError(
                    f"the scheme needs each user's class shares, and user {user} reports "
                    f"{'none' if reported is None else 'unusable ones'}: its first reply needs the "
                    f"metric {CLASS_SHARES_KEY!r}, a list with a share or count for every class"
                )
            rows.append(row / row.sum())
        return np.array(rows)
