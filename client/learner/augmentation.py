"""The standard augmentation for CIFAR-10 (He and others, 2016): a random crop and a mirror."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

_PADDING = 4


def augmented(images: Tensor, black: float, rng: np.random.Generator) -> Tensor:
    """What torchvision's `RandomCrop(size, padding=4)` and `RandomHorizontalFlip()` give.

    `images` have the shape (samples, channels, height, width), and `black` is the padding's value.
    """
    count, channels, height, width = images.shape
    top, left = rng.integers(2 * _PADDING + 1, size=(2, count, 1))
    across = np.where(rng.random((count, 1)) < 0.5, np.arange(width)[::-1], np.arange(width))
    places = np.ix_(range(count), range(channels), [0], [0])[:2]
    places += (top + np.arange(height))[:, None, :, None], (left + across)[:, None, None, :]
    padded = functional.pad(images, [_PADDING] * 4, value=black)
    return padded[tuple(torch.tensor(each, device=images.device) for each in places)]
