"""The class shares that users report once, for a scheme that asks for them."""

from collections.abc import Mapping, Sequence

import numpy as np
from flwr.app import Message, MetricRecord

from channel_sim.arrays import FloatArray
from ota_strategy.errors import FederationError
from ota_strategy.federation.records import records_in

CLASS_SHARES_KEY = "class-shares"


class ClassShares:
    """By node. Counts serve as well as shares."""

    def __init__(self) -> None:
        self._reported: dict[int, object] = {}

    def note(self, node: int, reply: Message) -> None:
        for record in records_in(reply.content, MetricRecord):
            if CLASS_SHARES_KEY in record:
                self._reported[node] = record[CLASS_SHARES_KEY]

    def of(self, nodes: Mapping[int, int]) -> FloatArray:
        """A row for each user in `nodes`. Raises FederationError for a missing or unusable one."""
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
