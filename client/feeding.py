"""The form in which a model takes its inputs: their layout, and numbers or tokens."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from client.models import Shape
from client.settings import ClientSettings, DataSettings

_COLOUR_CHANNELS = (1, 2, 3, 4)


class Feed(NamedTuple):
    """
    Attributes
    ----------
    shape
        Of one input, as the model takes it.
    moves_channels
        Whether the data has its channels last, and the model first.
    tokens
        Whether the inputs stay whole numbers, as an embedding needs.
    """

    shape: Shape
    moves_channels: bool = False
    tokens: bool = False

    def tensor(self, inputs: NDArray[Any], data: DataSettings) -> torch.Tensor:
        laid_out = np.moveaxis(inputs, -1, 1) if self.moves_channels else inputs
        values = np.array(laid_out, np.int64 if self.tokens else np.float32, order="C")
        tensor = torch.from_numpy(values.reshape(len(inputs), *self.shape))
        if self.tokens:
            return tensor
        if inputs.dtype == np.uint8:
            tensor /= 255
        return tensor.sub_(data.mean).div_(data.std)


class FedModel(NamedTuple):
    model: nn.Module
    feed: Feed
    output_shape: Shape


def fed_model(settings: ClientSettings, build: Callable[[Shape], nn.Module]) -> FedModel:
    """The model that `build` makes, and the form of inputs that it works with.

    The data stays as it is, unless the model convolves it as images, or works in no other way.
    """
    shape, as_images = settings.input_shape, None
    if feed := _image_feed(shape):
        with contextlib.suppress(ValueError):
            as_images = _tried(settings, build(feed.shape), feed)
        if as_images and feed.moves_channels and _convolves(as_images.model, feed.shape[0]):
            return as_images
    try:
        return _tried(settings, build(shape), Feed(shape))
    except ValueError:
        if as_images is None:
            raise
        return as_images


def _image_feed(shape: Shape) -> Feed | None:
    """For what may be images in another layout than (channels, height, width)."""
    if len(shape) == 2:
        return Feed((1, *shape))
    if len(shape) == 3 and shape[2] in _COLOUR_CHANNELS and shape[0] not in _COLOUR_CHANNELS:
        return Feed((shape[2], *shape[:2]), moves_channels=True)
    return None


def _convolves(model: nn.Module, channels: int) -> bool:
    first = next((layer for layer in model.modules() if isinstance(layer, nn.Conv2d)), None)
    return first is not None and first.in_channels == channels


def _tried(settings: ClientSettings, model: nn.Module, feed: Feed) -> FedModel:
    embeds = any(isinstance(layer, nn.Embedding | nn.EmbeddingBag) for layer in model.modules())
    faults = []
    for tokens in (embeds, not embeds) if settings.integer_inputs else (False,):
        try:
            with torch.no_grad():
                inputs = torch.zeros(2, *feed.shape, dtype=torch.int64 if tokens else torch.float32)
                outputs = model(inputs.to(next(model.parameters()).device))
                if outputs.shape[:1] != (2,):
                    raise ValueError(f"two inputs give outputs of shape {tuple(outputs.shape)}")
            return FedModel(model, feed._replace(tokens=tokens), tuple(outputs.shape[1:]))
        except Exception as error:
            faults.append(error)
    raise ValueError(
        f"model {settings.model.name} fails on inputs of shape {feed.shape}: {faults[0]}"
    ) from faults[0]
