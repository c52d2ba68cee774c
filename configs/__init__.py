"""The experiment schema, its loader and the presets."""

import fluidair_compat  # noqa: F401  It keeps old import paths working.

__all__: list[str] = []
