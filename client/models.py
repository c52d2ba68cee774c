"""The built-in models, each a function of the input shape, the number of outputs and a width."""

import math
from collections.abc import Callable

import torch
from torch import nn

from client.factories import call_factory, takes_argument
from client.settings import ModelSettings

Shape = tuple[int, ...]


def softmax(shape: Shape, classes: int, width: int | None) -> nn.Module:
    """One linear layer: softmax regression, or linear regression where there are no classes."""
    return nn.Sequential(nn.Flatten(), nn.Linear(math.prod(shape), classes))


def mlp(shape: Shape, classes: int, width: int | None) -> nn.Module:
    """One hidden layer of `width` units, by default 64."""
    hidden = width or 64
    return nn.Sequential(
        nn.Flatten(), nn.Linear(math.prod(shape), hidden), nn.ReLU(), nn.Linear(hidden, classes)
    )


def cnn(shape: Shape, classes: int, width: int | None) -> nn.Module:
    """Two convolutions, of `width` (by default 8) and twice as many filters, and a linear layer."""
    channels, height, breadth = _image(shape)
    filters = width or 8
    return nn.Sequential(
        nn.Conv2d(channels, filters, 5, stride=2, padding=2),
        nn.ReLU(),
        nn.Conv2d(filters, 2 * filters, 3, stride=2, padding=1),
        nn.ReLU(),
        nn.Flatten(),
        nn.Linear(2 * filters * math.ceil(height / 4) * math.ceil(breadth / 4), classes),
    )


def resnet(shape: Shape, classes: int, width: int | None) -> nn.Module:
    """ResNet-8 with group norm."""
    filters = width or 16
    return nn.Sequential(
        _normed_convolution(_image(shape)[0], filters, 3, stride=1),
        nn.ReLU(),
        Residual(filters, filters, stride=1),
        Residual(filters, 2 * filters, stride=2),
        Residual(2 * filters, 4 * filters, stride=2),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(4 * filters, classes),
    )


BUILDERS: dict[str, Callable[[Shape, int, int | None], nn.Module]] = {
    builder.__name__: builder for builder in (softmax, mlp, cnn, resnet)
} | {"linear": softmax}


def build_model(settings: ModelSettings, shape: Shape, classes: int) -> nn.Module:
    """A built-in model, or a user's `factory(input_shape, classes, **options)`."""
    if settings.name in BUILDERS:
        return BUILDERS[settings.name](shape, classes, settings.width)
    options = settings.options
    if settings.width is not None and takes_argument(settings.name, "width"):
        options["width"] = settings.width
    model = call_factory(settings.name, shape, classes, **options)
    if not isinstance(model, nn.Module):
        raise ValueError(f"{settings.name} returned a {type(model).__name__}, not a torch Module")
    return model


class Residual(nn.Module):
    """A ResNet block: two convolutions with group norm, and a shortcut around them."""

    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.branch = nn.Sequential(
            _normed_convolution(inputs, outputs, 3, stride),
            nn.ReLU(),
            _normed_convolution(outputs, outputs, 3, stride=1),
        )
        self.shortcut = (
            nn.Identity() if inputs == outputs else _normed_convolution(inputs, outputs, 1, stride)
        )

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        """The sum of the branch and the shortcut, rectified."""
        return torch.relu(self.branch(images) + self.shortcut(images))


def _normed_convolution(inputs: int, outputs: int, kernel: int, stride: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, kernel, stride, padding=kernel // 2, bias=False),
        nn.GroupNorm(math.gcd(outputs, 4), outputs),
    )


def _image(shape: Shape) -> Shape:
    if len(shape) != 3:
        raise ValueError(f"this model needs (channels, height, width) images, not shape {shape}")
    return shape
