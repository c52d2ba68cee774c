"""The form in which a model takes its inputs: their layout, and numbers or tokens."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from client.datasets.dataset import Dataset
from client.datasets.own.roles import MASK
from client.datasets.own.several import SeveralInputs
from client.factories import describe_error
from client.fresh import Fresh, held_by
from client.fresh.reach import generators_in
from client.fresh.snapshot import Snapshot
from client.learner.calling import LABELS, Call, calls_for, parameters_of
from client.learner.samples import Samples
from client.losses import has_own_loss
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
    call
        How they are passed. Several inputs that the model takes apart stay as they are.
    """

    shape: Shape
    moves_channels: bool = False
    tokens: bool = False
    call: Call = Call()

    @property
    def is_images(self) -> bool:
        """Whether the model takes pictures, as (channels, height, width)."""
        is_one = self.call.style == "one" and not self.tokens
        return is_one and len(self.shape) == 3 and _image_feed(self.shape) is None

    def tensors(self, inputs: Any, data: DataSettings) -> Any:
        """`inputs` as new tensors, normalised as `data` says unless they are tokens."""
        if self.call.style != "one":
            if lacking := set(self.call.columns).difference(getattr(inputs, "columns", ())):
                raise ValueError(f"the model takes {min(lacking)}, but the training data lacks it")
            return self.call.tensors(inputs, data)
        inputs = inputs.joined() if isinstance(inputs, SeveralInputs) else inputs
        laid_out = np.moveaxis(inputs, -1, 1) if self.moves_channels else inputs
        values = np.array(laid_out, np.int64 if self.tokens else np.float32, order="C")
        tensor = torch.from_numpy(values.reshape(len(inputs), *self.shape))
        if self.tokens:
            return tensor
        if inputs.dtype == np.uint8:
            tensor /= 255
        return tensor.sub_(data.mean).div_(data.std)

    def trial_batch(
        self, example: Dataset, settings: ClientSettings, device: torch.device
    ) -> Samples:
        """Two samples to try a model with, all of whose tokens count.

        One input is zeros. Several are those of `example`, since they must fit each other.
        """
        inputs: Any = torch.zeros(
            2, *self.shape, dtype=torch.int64 if self.tokens else torch.float32
        )
        shape = example.labels.shape[1:]
        if self.call.style != "one":
            inputs = self.tensors(example.example_inputs[np.zeros(2, np.int64)], settings.data)
            if MASK in inputs:
                inputs[MASK] = torch.ones_like(inputs[MASK])
                # A sample that is read on demand has its own length, and not that of all labels.
                if settings.position_classes and shape and not example.in_memory:
                    shape = inputs[MASK].shape[1:]
        are_integers = settings.classes or settings.integer_labels
        labels = torch.full((2, *shape), int(settings.outputs > 1))
        return Samples(inputs, labels if are_integers else labels.float()).to(device)


class FedModel(NamedTuple):
    """A model, and the form of its inputs."""

    model: Fresh[nn.Module]
    feed: Feed


def fed_model(settings: ClientSettings, example: Dataset, device: torch.device) -> FedModel:
    """Build the run's model, and find the form in which it takes inputs like those of `example`."""
    builder, inputs = _Builder(settings, example, device), example.example_inputs
    if not isinstance(inputs, SeveralInputs):
        return builder.for_one_input(settings.input_shape, Call())
    calls = [Call("one", inputs.roles.joined)]
    # A factory may fail for the first input's shape, if it expects that of all together.
    with contextlib.ExitStack() as stack:
        try:
            model = stack.enter_context(builder.new_model(Feed(settings.input_shape)))
        except ValueError:
            if len(inputs.roles.joined) < 2:
                raise
        else:
            calls = calls_for(model, inputs)
            if calls[0].style != "one":
                try:
                    return builder.fed(model, Feed(settings.input_shape, call=calls[0]))
                except ValueError:
                    if len(calls) == 1:
                        raise
    joined = inputs[np.zeros(1, np.int64)].joined()
    return builder.for_one_input(joined.shape[1:], calls[-1], joined.dtype.kind in "iu")


class _Builder(NamedTuple):
    """Builds the run's model, and tries it on inputs like those of `example`."""

    settings: ClientSettings
    example: Dataset
    device: torch.device

    def for_one_input(self, shape: Shape, call: Call, may_be_tokens: bool = True) -> FedModel:
        """The data stays as it is, unless the model convolves it, or works in no other way."""

        def built(feed: Feed) -> FedModel:
            with self.new_model(feed) as model:
                is_whole = may_be_tokens and self.settings.integer_inputs
                return self.fed(model, feed._replace(call=call), is_whole)

        as_images = None
        if feed := _image_feed(shape):
            with contextlib.suppress(ValueError):
                as_images = built(feed)
            if (
                as_images
                and feed.moves_channels
                and _convolves(as_images.model.value, feed.shape[0])
            ):
                return as_images
        try:
            return built(Feed(shape))
        except ValueError:
            if as_images is None:
                raise
            return as_images

    def fed(self, model: nn.Module, feed: Feed, may_be_tokens: bool = False) -> FedModel:
        """The model for inputs in this form. Raises ValueError if it fails on such inputs."""
        faults = []
        embeds = any(isinstance(layer, nn.Embedding | nn.EmbeddingBag) for layer in model.modules())
        kinds = (embeds, not embeds) if may_be_tokens else (False,)
        # A model of another precision is made single only if it cannot take our inputs as it is.
        for as_single, tokens in itertools.product((False, True), kinds):
            feed = feed._replace(tokens=tokens)
            batch = feed.trial_batch(self.example, self.settings, self.device)
            try:
                model = model.float() if as_single else model
                feed = feed._replace(call=self._working_call(model, feed.call, batch))
            except Exception as error:
                faults.append(error)
                continue
            build = partial(self._rebuilt, feed, as_single, _made_parameters(model))
            return FedModel(Fresh(model, build), feed)
        given = f"the inputs {', '.join(feed.call.columns)}"
        given = f"inputs of shape {feed.shape}" if feed.call.style == "one" else given
        raise ValueError(
            f"model {self.settings.model.name} fails on {given}: {describe_error(faults[0])}"
            + "".join(f" {note}" for note in getattr(faults[0], "__notes__", ()))
        ) from faults[0]

    @contextlib.contextmanager
    def new_model(self, feed: Feed) -> Iterator[nn.Module]:
        """A new model. The generators stay seeded in the block, for lazy layers to draw from."""
        settings, on_cuda = self.settings, self.device.type == "cuda"
        with seeded_globals(client_stream(settings.seed, "model"), on_cuda):
            yield build_model(settings.model, feed.shape, settings.outputs).to(self.device)

    def _working_call(self, model: nn.Module, call: Call, batch: Samples) -> Call:
        """`call`, with the labels if the model then returns its own loss and no other is set."""
        names = [parameter.name for parameter in parameters_of(model)]
        if self.settings.training.loss is not None or LABELS not in names:
            _try(model, call, batch)
            return call
        with contextlib.suppress(Exception):
            if isinstance(_try(model, call, batch), torch.Tensor):
                return call
        try:
            if has_own_loss(_try(model, with_labels := call._replace(with_labels=True), batch)):
                return with_labels
        except Exception as error:
            error.add_note(
                f"It was given labels of shape {tuple(batch.labels.shape)}. data.target names "
                "their column, which for a language model is input_ids."
            )
            raise
        _try(model, call, batch)
        return call

    def _rebuilt(self, feed: Feed, as_single: bool, made: list[str]) -> nn.Module:
        """The same model again. It is run only if it needs that to have the parameters `made`."""
        with self.new_model(feed) as model:
            model = model.float() if as_single else model
            if _made_parameters(model) != made:
                _try(model, feed.call, feed.trial_batch(self.example, self.settings, self.device))
        return model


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


def _try(model: nn.Module, call: Call, batch: Samples) -> Any:
    """Run the model once, and undo what that did to it, unless it made the model's parameters."""
    snapshot = Snapshot([*held_by(model).values(), *generators_in(model)])
    parameters = _made_parameters(model)
    try:
        model.eval()
        with torch.no_grad():
            outputs = call(model, batch.batch(np.arange(2)))
    finally:
        if _made_parameters(model) == parameters:
            snapshot.restore()
    if isinstance(outputs, torch.Tensor) and outputs.shape[:1] != (2,):
        raise ValueError(f"two inputs give outputs of shape {tuple(outputs.shape)}")
    return outputs


def _made_parameters(model: nn.Module) -> list[str]:
    """The names of the model's parameters, but for those that a lazy layer has yet to make."""
    return [name for name, tensor in model.named_parameters() if not nn.parameter.is_lazy(tensor)]
