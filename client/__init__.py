"""What a user's device has: data, a model, and the Flower ClientApp `client.app:app`.

A config chooses all of these, so the package offers no names of its own to programs.
"""

import fluidair_compat  # noqa: F401  It keeps old import paths working.

__all__: list[str] = []
