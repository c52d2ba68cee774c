"""The roster of a federation whose nodes may come, go and fail as under FedAvg."""

import logging
import time
from collections.abc import Mapping
from itertools import count

from flwr.app import Message
from flwr.serverapp import Grid

from channel_sim.limits import MAX_USERS
from ota_strategy.errors import FederationError, UnusableReplyError
from ota_strategy.federation.class_shares import ClassShares
from ota_strategy.federation.replies import reply_metric, sample_count
from ota_strategy.federation.roster import POLL_SECONDS, USER_KEY, Greeting, Member

log = logging.getLogger("ota_strategy")


class OpenRoster:
    """A roster that learns each node's sample count and `partition-id` from its replies.

    It has the interface of `Roster`, but never gives up on a node: `nodes` are all that are
    connected, and `present` those among them whose sample count is known. A node with no id, or
    with an id that is taken, gets the lowest free user number.
    """

    is_open = True

    def __init__(self, needed: int, timeout: float, samples_key: str) -> None:
        self.nodes: list[int] = []
        self.present: dict[int, Member] = {}
        self.class_shares = ClassShares()
        self.patience = timeout
        self._needed = needed
        self._timeout = timeout
        self._samples_key = samples_key
        self._started = False
        self._user_of: dict[int, int] = {}
        self._samples: dict[int, float] = {}

    def refresh(self, grid: Grid, greeting: Greeting | None) -> None:
        """Wait for enough nodes. At the start, `greeting` asks each for its sample count."""
        self._wait(grid)
        if greeting is not None and not self._started:
            answers = grid.send_and_receive(list(map(greeting, self.nodes)), timeout=self.patience)
            self.identify({answer.metadata.src_node_id: answer for answer in answers})
        self._started = True
        self._list_present()

    def user_of(self, node: int) -> int | None:
        """The node's user number, or None if it has never been asked."""
        return self._user_of.get(node)

    def identify(self, replies: Mapping[int, Message | None]) -> None:
        """Give each of these nodes a user number, and note the sample counts that were unknown."""
        newcomers = {}
        for node in sorted(replies.keys() - self._samples.keys()):
            if (reply := replies[node]) is not None:
                try:
                    self._samples[node] = sample_count(reply, self._samples_key)
                except UnusableReplyError:
                    continue
                newcomers[node] = reply_metric(reply, USER_KEY)
                self.class_shares.note(node, reply)
        holders = {user: node for node, user in self._user_of.items()}
        for node, stated in newcomers.items():
            if stated is not None and 0 <= stated < MAX_USERS and stated == int(stated):
                self._claim(node, int(stated), holders, replies)
        free = (user for user in count() if user not in holders)
        for node in sorted(replies.keys() - self._user_of.keys()):
            self._user_of[node] = next(free)
        self._list_present()

    def note_update(self, user: int, samples: float) -> None:
        """Note that `user` has sent a usable update, made from so many samples."""
        if member := self.present.get(user):
            self.present[user] = Member(member.node_id, samples)
            self._samples[member.node_id] = samples

    def note_unusable(self, user: int) -> None:
        """Leave `user` out of the plans until it answers. As under FedAvg, it is asked again."""
        if member := self.present.pop(user, None):
            del self._samples[member.node_id]

    note_absent = note_unusable

    def _claim(
        self, node: int, user: int, holders: dict[int, int], replies: Mapping[int, Message | None]
    ) -> None:
        holder = holders.get(user, node)
        # A restarted node may return before its old id is missed.
        if holder != node and holder in self._samples and replies.get(holder) is not None:
            clash = f"Nodes {holder} and {node} both have {USER_KEY} {user}"
            log.warning("%s, so the second gets a free user's channel", clash)
            return
        if holder != node:
            del self._user_of[holder]
            self._samples.pop(holder, None)
        if node in self._user_of:
            del holders[self._user_of[node]]
        self._user_of[node], holders[user] = user, node

    def _list_present(self) -> None:
        known = [node for node in self.nodes if node in self._samples]
        self.present = {self._user_of[node]: Member(node, self._samples[node]) for node in known}

    def _wait(self, grid: Grid) -> None:
        deadline = time.monotonic() + self._timeout
        self.nodes = sorted(grid.get_node_ids())
        if len(self.nodes) < self._needed:
            logging.getLogger("flwr").info("Waiting for %d nodes to connect", self._needed)
        while len(self.nodes) < self._needed:
            if time.monotonic() > deadline:
                shortfall = f"only {len(self.nodes)} of {self._needed} users are ready"
                if not (self._started and self.nodes):
                    raise FederationError(f"{shortfall}: no more connected in {self._timeout:g} s")
                log.warning("The round goes on, though %s", shortfall)
                return
            time.sleep(POLL_SECONDS)
            self.nodes = sorted(grid.get_node_ids())
