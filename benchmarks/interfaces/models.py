"""Models of a user's own, which are not batched."""

from torch import nn


def normed(input_shape: tuple[int, ...], outputs: int) -> nn.Module:
    """A small network for MNIST, with batch norm and dropout."""
    hidden = nn.Linear(784, 48), nn.BatchNorm1d(48), nn.ReLU(), nn.Dropout(0.1)
    return nn.Sequential(nn.Flatten(), *hidden, nn.Linear(48, outputs))


def resnet18(input_shape: tuple[int, ...], outputs: int, is_stub: bool = False) -> nn.Module:
    """The network of examples/fine_tune.py, untrained. Its stub only loads the same libraries."""
    from torchvision import models

    if is_stub:
        first = nn.Conv2d(input_shape[0], 3, 7), nn.BatchNorm2d(3), nn.AdaptiveAvgPool2d(1)
        return nn.Sequential(*first, nn.Flatten(), nn.Linear(3, outputs))
    as_pictures = nn.Upsample(64, mode="bilinear"), nn.Conv2d(input_shape[0], 3, 1)
    return nn.Sequential(*as_pictures, models.resnet18(num_classes=outputs))
