"""The form in which a model takes its inputs: their layout, and numbers or tokens."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from client.factories import describe_error
from client.fresh import Fresh, held_by
from client.fresh.reach import generators_in
from client.fresh.snapshot import Snapshot
from client.models import Shape, build_model
from client.seeding import client_stream, seeded_globals
from client.settings import ClientSettings, DataSettings

_COLOUR_CHANNELS = (1, 2, 3, 4)


class Feed(NamedTuple):
    """How stored inputs are turned into those that a model takes.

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

    @property
    def is_images(self) -> bool:
        """Whether the model takes pictures, as (channels, height, width)."""
        return len(self.shape) == 3 and not self.tokens and _image_feed(self.shape) is None

    def tensor(self, inputs: NDArray[Any], data: DataSettings) -> torch.Tensor:
        """`inputs` as a new tensor, normalised as `data` says unless they are tokens."""
        laid_out = np.moveaxis(inputs, -1, 1) if self.moves_channels else inputs
        values = np.array(laid_out, np.int64 if self.tokens else np.float32, order="C")
        tensor = torch.from_numpy(values.reshape(len(inputs), *self.shape))
        if self.tokens:
            return tensor
        if inputs.dtype == np.uint8:
            tensor /= 255
        return tensor.sub_(data.mean).div_(data.std)

    def two_zeros(self, device: torch.device) -> torch.Tensor:
        """Two inputs to try a model with."""
        dtype = torch.int64 if self.tokens else torch.float32
        return torch.zeros(2, *self.shape, dtype=dtype, device=device)


class FedModel(NamedTuple):
    """A model, the form of its inputs, and the shape of its output for one sample."""

    model: Fresh[nn.Module]
    feed: Feed
    output_shape: Shape


def fed_model(settings: ClientSettings, device: torch.device) -> FedModel:
    """Build the run's model, and find the form of inputs that it works with.

    The data stays as it is, unless the model convolves it as images, or works in no other way.
    """
    shape, as_images = settings.input_shape, None
    if feed := _image_feed(shape):
        with contextlib.suppress(ValueError):
            as_images = _built(settings, feed, device)
        if as_images and feed.moves_channels and _convolves(as_images.model.value, feed.shape[0]):
            return as_images
    try:
        return _built(settings, Feed(shape), device)
    except ValueError:
        if as_images is None:
            raise
        return as_images


def _image_feed(shape: Shape) -> Feed | None:
    """The feed for inputs that may be images, but are not (channels, height, width)."""
    if len(shape) == 2:
        return Feed((1, *shape))
    if len(shape) == 3 and shape[2] in _COLOUR_CHANNELS and shape[0] not in _COLOUR_CHANNELS:
        return Feed((shape[2], *shape[:2]), moves_channels=True)
    return None


def _convolves(model: nn.Module, channels: int) -> bool:
    first = next((layer for layer in model.modules() if isinstance(layer, nn.Conv2d)), None)
    return first is not None and first.in_channels == channels


def _built(settings: ClientSettings, feed: Feed, device: torch.device) -> FedModel:
    """The model for inputs in this form. Raises ValueError if it fails on such inputs."""
    faults = []
    with _new_model(settings, feed, device) as model:
        embeds = any(isinstance(layer, nn.Embedding | nn.EmbeddingBag) for layer in model.modules())
        kinds = (embeds, not embeds) if settings.integer_inputs else (False,)
        # A model of another precision is made single only if it cannot take our inputs as it is.
        for as_single, tokens in itertools.product((False, True), kinds):
            feed = feed._replace(tokens=tokens)
            try:
                model = model.float() if as_single else model
                shape = _output_shape(model, feed.two_zeros(device))
            except Exception as error:
                faults.append(error)
                continue
            build = partial(_rebuilt, settings, feed, device, as_single, _made_parameters(model))
            return FedModel(Fresh(model, build), feed, shape)
    raise ValueError(
        f"model {settings.model.name} fails on inputs of shape {feed.shape}: "
        f"{describe_error(faults[0])}"
    ) from faults[0]


def _rebuilt(
    settings: ClientSettings, feed: Feed, device: torch.device, as_single: bool, made: list[str]
) -> nn.Module:
    """The same model again. It is run once only if it needs that to have the parameters `made`."""
    with _new_model(settings, feed, device) as model:
        model = model.float() if as_single else model
        if _made_parameters(model) != made:
            _output_shape(model, feed.two_zeros(device))
    return model


@contextlib.contextmanager
def _new_model(settings: ClientSettings, feed: Feed, device: torch.device) -> Iterator[nn.Module]:
    """A new model. The generators stay seeded in the block, for its lazy layers to draw from."""
    with seeded_globals(client_stream(settings.seed, "model"), on_cuda=device.type == "cuda"):
        yield build_model(settings.model, feed.shape, settings.outputs).to(device)


def _output_shape(model: nn.Module, two_inputs: torch.Tensor) -> Shape:
    """Run the model once, and undo what that did to it, unless it made the model's parameters."""
    snapshot = Snapshot([*held_by(model).values(), *generators_in(model)])
    parameters = _made_parameters(model)
    try:
        model.eval()
        with torch.no_grad():
            outputs = model(two_inputs)
    finally:
        if _made_parameters(model) == parameters:
            snapshot.restore()
    if not isinstance(outputs, torch.Tensor):
        raise ValueError(f"it returns a {type(outputs).__name__}, not a tensor")
    if outputs.shape[:1] != (2,):
        raise ValueError(f"two inputs give outputs of shape {tuple(outputs.shape)}")
    return tuple(outputs.shape[1:])


def _made_parameters(model: nn.Module) -> list[str]:
    """The names of the model's parameters, but for those that a lazy layer has yet to make."""
    return [name for name, tensor in model.named_parameters() if not nn.parameter.is_lazy(tensor)]
