"""The Flower ServerApp: the training loop, evaluation and the run folder."""

__all__: list[str] = []
