"""The errors of a federation and of its replies."""


class FederationError(RuntimeError):
    """Nodes are missing, clash, or have stopped answering."""


class WorkerDiedError(FederationError):
    """A process of Flower's Simulation Runtime has died. No user is at fault."""


class UnusableReplyError(ValueError):
    """A reply cannot be aggregated; the round goes on without it."""
