"""A linear regression whose loss is strongly convex, with constants that can be worked out."""

from pathlib import Path

import numpy as np

from client.datasets.dataset import Dataset

_TRAINING_SAMPLES, _TEST_SAMPLES = 30_000, 1_000
_SCALES = np.linspace(1, 0.5, 8)
_NOISE = 0.3


def read(train: bool, folder: Path | None) -> Dataset:
    """Samples with eight normal inputs of unequal spread. The target is their sum + 1 + noise."""
    rng = np.random.default_rng(int(train))
    count = _TRAINING_SAMPLES if train else _TEST_SAMPLES
    inputs = rng.standard_normal((count, len(_SCALES))) * _SCALES
    targets = inputs.sum(axis=1) + 1 + _NOISE * rng.standard_normal(count)
    return Dataset(inputs.astype(np.float32), targets.astype(np.float32), ())
