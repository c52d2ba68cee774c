"""What the two kinds of roster have in common."""

from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Protocol

from flwr.app import Message
from flwr.serverapp import Grid

from ota_strategy.federation.class_shares import ClassShares

USER_KEY = "partition-id"
POLL_SECONDS = 0.2

# A function that makes the greeting for a node id: a `query` message for its sample count.
Greeting = Callable[[int], Message]


class Member(NamedTuple):
    """A user who is present: its Flower node, and its number of samples."""

    node_id: int
    samples: float


class Membership(Protocol):
    """A roster, which knows which Flower node is which user, and who is present.

    Attributes
    ----------
    is_open
        Whether nodes may come, go and fail as under FedAvg, and are always asked again.
    present
        The users that a plan may count on, by user number.
    patience
        Seconds to wait for connected nodes to answer a greeting.
    """

    is_open: ClassVar[bool]
    present: dict[int, Member]
    class_shares: ClassShares
    patience: float

    @property
    def nodes(self) -> list[int]:
        """The ids of the nodes that may be asked to train or evaluate."""

    def user_of(self, node: int) -> int | None:
        """The node's user number, or None if it has none yet."""

    def refresh(self, grid: Grid, greeting: Greeting | None) -> object:
        """Wait for enough nodes, and bring `present` up to date."""

    def identify(self, replies: Mapping[int, Message | None]) -> None:
        """Learn who the nodes are from their replies to a training message, by node id."""

    def note_update(self, user: int, samples: float) -> None:
        """Note that `user` has sent a usable update, made from so many samples."""

    def note_unusable(self, user: int) -> None:
        """Note that the reply of `user` could not be used."""

    def note_absent(self, user: int) -> None:
        """Note that `user` did not answer."""
