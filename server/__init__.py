"""The Flower ServerApp: the training loop, evaluation and the run folder."""

import fluidair_compat  # noqa: F401  It keeps old import paths working.

__all__: list[str] = []
