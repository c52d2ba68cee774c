"""Models of a user's own, which are not batched, and data for the large ones."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from torch import nn

PICTURE = 3, 32, 32


def normed(input_shape: tuple[int, ...], outputs: int) -> nn.Module:
    """A small network for MNIST, with batch norm and dropout."""
    hidden = nn.Linear(784, 48), nn.BatchNorm1d(48), nn.ReLU(), nn.Dropout(0.1)
    return nn.Sequential(nn.Flatten(), *hidden, nn.Linear(48, outputs))


def resnet18(input_shape: tuple[int, ...], outputs: int, is_stub: bool = False) -> nn.Module:
    """The network of examples/fine_tune.py, untrained. Its stub only loads the same libraries."""
    from torchvision import models

    if is_stub:
        first = nn.Conv2d(3, 3, 7), nn.BatchNorm2d(3), nn.AdaptiveAvgPool2d(1)
        return nn.Sequential(*first, nn.Flatten(), nn.Linear(3, outputs))
    return nn.Sequential(nn.Upsample(64, mode="bilinear"), models.resnet18(num_classes=outputs))


def pictures(train: bool, folder: Path | None) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Random pictures like those of CIFAR-10, and their labels."""
    count, rng = 2000 if train else 700, np.random.default_rng(int(train))
    return rng.integers(256, size=(count, *PICTURE), dtype=np.uint8), np.arange(count) % 10


def lora(input_shape: tuple[int, ...], outputs: int) -> nn.Module:
    """The model of examples/lora.py, untrained."""
    import peft
    import transformers

    model = transformers.GPT2LMHeadModel(transformers.GPT2Config(n_layer=6, use_cache=False))
    adapters = peft.LoraConfig(task_type="CAUSAL_LM", r=4, fan_in_fan_out=True)
    return peft.get_peft_model(model, adapters)


def tokens(train: bool, folder: Path | None) -> dict[str, NDArray[np.int64]]:
    """A table of random sentences of 32 tokens."""
    ids = np.random.default_rng(int(train)).integers(50_000, size=(100 if train else 2, 32))
    return {"input_ids": ids, "attention_mask": np.ones_like(ids)}
