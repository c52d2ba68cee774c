"""The roster of a federation whose nodes answer a query before they train."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from flwr.app import Message
from flwr.serverapp import Grid

from ota_strategy.errors import FederationError, UnusableReplyError
from ota_strategy.federation.class_shares import ClassShares
from ota_strategy.federation.replies import check_workers, reply_metric, sample_count

USER_KEY = "partition-id"
POLL_SECONDS = 0.2
_MAX_FAILURES = 2

# A function that makes the greeting for a node id: a `query` message for its sample count.
Greeting = Callable[[int], Message]

log = logging.getLogger("ota_strategy")


class Member(NamedTuple):
    """A user who is present: its Flower node, and its number of samples."""

    node_id: int
    samples: float


class Roster:
    """A roster that greets every new node, to learn its sample count and any `partition-id`.

    Nodes without an id become users in the order of their node ids. After the start a greeting
    is never waited for, so a dead node cannot hold up a round twice.

    At the start it waits for `needed` users, for at most `timeout` seconds. If it is `closed`,
    the users are exactly 0 to `needed` - 1.

    Attributes
    ----------
    present
        The users that a plan may count on, by user number.
    patience
        Seconds to wait for connected nodes to answer a greeting.
    """

    is_open = False

    def __init__(self, needed: int, closed: bool, timeout: float, samples_key: str) -> None:
        self.present: dict[int, Member] = {}
        self.class_shares = ClassShares()
        self.patience = timeout
        self._needed = needed
        self._closed = closed
        self._timeout = timeout
        self._samples_key = samples_key
        self._started = False
        self._user_of: dict[int, int] = {}
        self._greeted: dict[str, int] = {}
        self._failures: dict[int, str] = {}
        self._displaced: set[int] = set()
        self._barred: set[int] = set()
        self._bad_replies: Counter[int] = Counter()

    @property
    def nodes(self) -> list[int]:
        """The nodes of the users who are present, in user order."""
        return [self.present[user].node_id for user in sorted(self.present)]

    def user_of(self, node: int) -> int | None:
        """The node's user number, or None if it has not answered a greeting."""
        return self._user_of.get(node)

    def refresh(self, grid: Grid, greeting: Greeting | None) -> list[Message]:
        """Bring `present` up to date. The first call returns the answers to its greetings."""
        assert greeting is not None
        if not self._started:
            answers = self._assemble(grid, greeting)
            self._started = True
            return answers
        connected = set(grid.get_node_ids())
        for user in [u for u, member in self.present.items() if member.node_id not in connected]:
            log.warning("User %d has left, and is out of the plan until it returns", user)
            del self.present[user]
        self._greeted = {key: node for key, node in self._greeted.items() if node in connected}
        self._collect(grid)
        self._greet(grid, greeting, connected)
        deadline = time.monotonic() + self.patience
        while not self.present and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
            self._collect(grid)
            self._greet(grid, greeting, set(grid.get_node_ids()) - set(self._failures))
        return []

    def identify(self, replies: Mapping[int, Message | None]) -> None:
        """Do nothing: unlike an `OpenRoster`, this one knows each node before it trains."""

    def note_update(self, user: int, samples: float) -> None:
        """Note that `user` has sent a usable update, made from so many samples."""
        self.present[user] = Member(self.present[user].node_id, samples)
        self._bad_replies.pop(user, None)

    def note_unusable(self, user: int) -> None:
        """Count an unusable reply. A user who keeps sending them is treated as absent."""
        self._bad_replies[user] += 1
        if self._bad_replies[user] >= _MAX_FAILURES:
            self.note_absent(user)

    def note_absent(self, user: int) -> None:
        """Leave `user` out until a node answers a greeting in its name."""
        self.present.pop(user, None)

    def _assemble(self, grid: Grid, greeting: Greeting) -> list[Message]:
        deadline = time.monotonic() + self._timeout
        answers: list[Message] = []
        while True:
            connected = set(grid.get_node_ids())
            if len(connected) >= self._needed:
                deadline = min(deadline, time.monotonic() + self.patience)
            self._greet(grid, greeting, connected - set(self._failures))
            answers += self._collect(grid)
            enough = len(self.present) >= self._needed
            settled = not self._greeted and set(grid.get_node_ids()) <= connected
            late = time.monotonic() > deadline
            if enough and (settled or late):
                return answers
            if late or (settled and self._failures and len(connected) >= self._needed):
                raise FederationError(self._shortfall(len(connected)))
            time.sleep(POLL_SECONDS)

    def _greet(self, grid: Grid, greeting: Greeting, nodes: set[int]) -> None:
        known = {member.node_id for member in self.present.values()} | set(self._greeted.values())
        new_nodes = sorted(nodes - known - self._barred)
        if new_nodes:
            keys = grid.push_messages([greeting(node) for node in new_nodes])
            # Flower returns no id for a message that it could not store; the next call retries.
            self._greeted |= {key: node for key, node in zip(keys, new_nodes, strict=False) if key}

    def _collect(self, grid: Grid) -> list[Message]:
        if not self._greeted:
            return []
        answers = {
            self._greeted.pop(answer.metadata.reply_to_message_id): answer
            for answer in grid.pull_messages(list(self._greeted))
        }
        check_workers(answers.values())
        for node in sorted(answers):
            try:
                self._admit(node, answers[node])
                self._failures.pop(node, None)
            except UnusableReplyError as error:
                if self._started and node not in self._failures and node not in self._user_of:
                    log.warning("Node %d cannot join: %s", node, error)
                self._failures[node] = str(error)
        return list(answers.values())

    def _admit(self, node: int, answer: Message) -> None:
        samples = sample_count(answer, self._samples_key)
        stated = reply_metric(answer, USER_KEY)
        unused = max(self._user_of.values(), default=-1) + 1
        user = self._user_of.get(node, unused) if stated is None else int(stated)
        if user < 0 or (self._closed and user >= self._needed):
            raise UnusableReplyError(f"its {USER_KEY} is {user}, outside 0 to {self._needed - 1}")
        if (rival := self.present.get(user)) is not None:
            self._settle_clash(user, rival.node_id, node)
        elif self._started:
            log.info("User %d is present, as node %d", user, node)
        self._user_of[node] = user
        self.present[user] = Member(node, samples)
        self.class_shares.note(node, answer)

    def _settle_clash(self, user: int, holder: int, claimant: int) -> None:
        clash = f"nodes {holder} and {claimant} both have {USER_KEY} {user}"
        if not self._started:
            raise FederationError(f"{clash}: give each node an id of its own")
        # A restarted node may return before its old id is missed. Only if the old one
        # then answers too are there really two, and the first keeps its place.
        if claimant in self._displaced:
            log.warning("The newer node is ignored: %s", clash)
            self._displaced.discard(claimant)
            self._barred.add(holder)
        else:
            self._displaced.add(holder)

    def _shortfall(self, connected: int) -> str:
        message = f"only {len(self.present)} of {self._needed} users are ready"
        if self._closed:
            missing = [str(user) for user in range(self._needed) if user not in self.present]
            more = f" and {len(missing) - 10} more" if len(missing) > 10 else ""
            message += f"; missing {USER_KEY}: {', '.join(missing[:10])}{more}"
        if self._failures:
            node, reason = next(iter(self._failures.items()))
            return f"{message}. Node {node} is not ready, because {reason}"
        return f"{message}. {connected} nodes connected within {self._timeout:g} s"
