"""Linear regression with a loss of your own: `fluidair run examples/my_regression.yaml`."""

from pathlib import Path

import numpy as np
import numpy.typing as npt
from torch import Tensor


def plane(train: bool, folder: Path | None) -> tuple[npt.ArrayLike, npt.ArrayLike]:
    """Synthetic y = w . x + noise of variance 0.04. Float labels make it a regression."""
    rng = np.random.default_rng(0 if train else 1)
    inputs = rng.normal(size=(3000 if train else 1000, 10))
    return inputs, inputs @ np.linspace(-1, 1, 10) + rng.normal(0, 0.2, len(inputs))


def half_squared_error(outputs: Tensor, targets: Tensor) -> Tensor:
    return 0.5 * (outputs - targets).square().mean()
