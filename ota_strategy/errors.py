"""Why a federation cannot go on."""


class FederationError(RuntimeError):
    """Nodes are missing, clash, or have stopped answering."""


class WorkerDiedError(FederationError):
    """A process of Flower's Simulation Runtime has died. The users that it stood for are well."""


class UnusableReplyError(ValueError):
    """A reply cannot be aggregated; the round goes on without it."""
