"""The physics: antenna geometry, propagation and the over-the-air transceiver."""

import fluidair_compat  # noqa: F401  It keeps old import paths working.
