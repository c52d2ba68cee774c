"""Who is asked to train in one round, and whose updates are then added up."""

import logging
from collections.abc import Mapping

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.protocol import SchemeTraits
from ota_strategy.federation.exchange import Exchange
from ota_strategy.federation.open_roster import OpenRoster
from ota_strategy.federation.roster import Roster
from ota_strategy.scheduler import Schedule, Scheduler, StrategyState


class Participants:
    """The users of one round, and its plan.

    A plan needs the users' sample counts. If they are known, it is made before anyone is asked;
    otherwise it is made from the replies. Until then, `schedule` is None. It stays None if no user
    has energy left, and `is_exhausted` is then true.
    """

    def __init__(
        self,
        server_round: int,
        scheduler: Scheduler,
        state: StrategyState,
        roster: Roster | OpenRoster,
        entries: int,
    ) -> None:
        self.schedule: Schedule | None = None
        self._round = server_round
        self._scheduler = scheduler
        self._state, self._entries, self.is_exhausted = state, entries, False
        self._roster = roster
        self._class_shares: FloatArray | None = None
        self._counts = np.zeros(0)

    def to_ask(self, nodes: list[int]) -> list[int]:
        """Those `nodes` that are selected or whose count is unknown; all, if one is new."""
        offered, roster = set(nodes), self._roster
        known = {user: m.samples for user, m in roster.present.items() if m.node_id in offered}
        users = list(map(roster.user_of, nodes))
        if not known or None in users:
            return nodes
        self._plan(known)
        left_out = known.keys() - set(self.selected)
        return [node for node, user in zip(nodes, users, strict=True) if user not in left_out]

    def to_add(self, exchange: Exchange) -> list[int]:
        """The selected users that have replied. A reply from outside the plan brings a new plan."""
        able = self._scheduler.able(np.array([*exchange.replies], int), self._state.ledger)
        planned = self.schedule.users if self.schedule else able[:0]
        if len(np.setdiff1d(able, planned)) or (exchange.replies and self.schedule is None):
            self._plan({user: exchange.samples[user] for user in exchange.replies})
        selected = set(self.selected)
        if unused := [user for user in exchange.replies if user not in selected]:
            logging.getLogger("flwr").info("The plan leaves out the replies of users %s", unused)
        return [user for user in exchange.replies if user in selected]

    def uplinks(self, users: list[int], samples: FloatArray) -> list[Uplink]:
        """The links of `users`, who are in the plan, on each subcarrier."""
        assert self.schedule is not None
        known = self._counts, self._class_shares
        return self._scheduler.uplinks(self._round, self.schedule, np.array(users), samples, *known)

    @property
    def selected(self) -> list[int]:
        """The users that the plan selects; none before there is a plan."""
        return self.schedule.selected.tolist() if self.schedule else []

    def _plan(self, samples: Mapping[int, float]) -> None:
        users = self._scheduler.able(np.array(sorted(samples)), self._state.ledger)
        self.is_exhausted = not len(users)
        if self.is_exhausted:
            return
        self._counts = np.array([samples[user] for user in users], dtype=float)
        if SchemeTraits(self._scheduler.scheme).needs_class_shares:
            nodes = {user: self._roster.present[user].node_id for user in users.tolist()}
            self._class_shares = self._roster.class_shares.of(nodes)
        last, record = self._state.schedule, (self._state.ledger, self._entries)
        self.schedule = self._scheduler.schedule(
            self._round, users, self._counts, last, self._class_shares, *record
        )
