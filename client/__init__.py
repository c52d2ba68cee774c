"""What a user's device has: data, a model, and the Flower ClientApp."""

import fluidair_compat  # noqa: F401  It keeps old import paths working.
