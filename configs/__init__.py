"""The experiment schema, its loader and the presets."""

__all__: list[str] = []
