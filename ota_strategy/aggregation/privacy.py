"""Refuses a round whose result would give less privacy than is stated for it."""

from collections.abc import Collection, Mapping

from channel_sim.schemes import Scheme
from channel_sim.schemes.private import private_in
from ota_strategy.errors import FederationError


class PrivacyGuard:
    """Watches over the epsilon of a scheme, and over the number of users in a released mean.

    Attributes
    ----------
    states_epsilon
        Whether the scheme is `private`, sends through it, or has reported an `epsilon` of its own.
    always_sent
        The arrays that cross the air even if nobody has changed them. Under an epsilon, these are
        all that ever did, since an array that came back with no noise would tell that exactly.
    """

    def __init__(self, min_users: int | None) -> None:
        if min_users is not None and not (min_users >= 1 and min_users % 1 == 0):
            raise ValueError(f"min_users must be a whole number from 1, not {min_users!r}")
        self.states_epsilon = False
        self.always_sent: set[str] = set()
        self._min_users = min_users
        self._most_nodes = 0

    def note_nodes(self, count: int) -> None:
        """Note how many nodes there are. A privacy wrapper goes on counting those that leave."""
        self._most_nodes = max(self._most_nodes, count)

    def note_transmission(
        self, scheme: Scheme, metrics: Mapping[str, float], sent: Collection[str]
    ) -> None:
        """Note that `scheme` has sent the arrays of these names, and reported `metrics`."""
        self.states_epsilon |= private_in(scheme) is not None or "epsilon" in metrics
        if self.states_epsilon:
            self.always_sent.update(sent)

    def check_users(self, server_round: int, heard: int, may_be_wrapped: bool) -> None:
        """Raise FederationError if the mean of the users `heard` is that of too few.

        A wrapper does not make itself known to the strategy inside it. So whenever the strategy
        `may_be_wrapped`, all the nodes are needed, unless `min_users` says otherwise.
        """
        if heard >= (self._min_users or (self._most_nodes if may_be_wrapped else 0)):
            return
        found = f"round {server_round} would release the mean of {heard} of the {self._most_nodes}"
        remedy = (
            "To have every user selected, use planner='select_all' and transmission='inversion'"
        )
        if self._min_users:
            raise FederationError(f"{found} nodes, and min_users is {self._min_users}. {remedy}")
        raise FederationError(
            f"{found} nodes, which is too few for a privacy wrapper that sizes its noise for all. "
            "Give OtaStrategy(min_users=N), with the wrapper's num_sampled_clients=N, or "
            f"min_users=1 if your wrapper or loop adds no noise for privacy. {remedy}"
        )


def beside_epsilon(what: str, remedy: str) -> str:
    """The message that refuses `what` the users change in the model outside of the air."""
    return (
        f"the scheme states an epsilon, but {what} would reach the server exactly, with no noise, "
        f"so that epsilon would not hold. {remedy}"
    )
