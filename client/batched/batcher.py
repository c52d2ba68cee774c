"""One pass of a stock model over the samples of several users, and each user's own gradient.

Stock layers treat every sample apart. So the users' samples can be laid end to end, and a user's
gradient follows from its own rows of each layer's inputs and of the slopes at its outputs.
"""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.grad import conv2d_weight

from client.learner.samples import Samples
from client.losses import Loss
from client.models import Residual

_BLOCK_BYTES = 16 * 2**20
_GPU_BLOCK_BYTES = 512 * 2**20
# Up to this many outputs, a linear layer's product is up to twice as fast when transposed.
_FEW_OUTPUTS = 32

# Each layer that a pass has been through, with its inputs and its outputs.
_Trace = list[tuple[nn.Module, Tensor, Tensor]]


class Batcher:
    """Computes with a model that `can_batch` allows, at the weights that it holds.

    A block is `Samples` of several users, with shape (users, samples, ...).

    Parameters
    ----------
    example
        Any samples. One of them shows how much memory a sample takes in a pass.
    """

    def __init__(self, model: nn.Module, loss: Loss, example: Samples) -> None:
        assert loss.by_sample is not None
        self._model, self._by_sample = model, loss.by_sample
        trace: _Trace = []
        _forward(model, example.inputs[:1], trace)
        self._sample_bytes = example.inputs[0].nbytes + sum(out.nbytes for *_, out in trace)
        self._gradient_bytes = sum(parameter.nbytes for parameter in model.parameters())
        self._budget = _GPU_BLOCK_BYTES if example.inputs.is_cuda else _BLOCK_BYTES

    def block_size(self, samples: int) -> int:
        """How many users with so many samples each go into one pass. It is at least one."""
        return max(1, self._budget // (samples * self._sample_bytes + 2 * self._gradient_bytes))

    def outputs(self, inputs: Tensor) -> Tensor:
        """The model's outputs for inputs of shape (samples, ...), with no gradients."""
        with torch.no_grad():
            return _forward(self._model, inputs, None)

    def losses(self, block: Samples) -> Tensor:
        """Each user's mean loss, of shape (users,)."""
        return self._means(self.outputs(block.inputs.flatten(0, 1)), block.labels)

    def losses_and_gradients(self, block: Samples) -> tuple[Tensor, list[Tensor]]:
        """Each user's mean loss, of shape (users,), and each parameter's gradients: (users, -1)."""
        trace: _Trace = []
        losses = self._means(_forward(self._model, block.inputs.flatten(0, 1), trace), block.labels)
        trace = [step for step in trace if type(step[0]) in _GRADIENTS]
        slopes = torch.autograd.grad(losses.sum(), [outputs for *_, outputs in trace])
        by_user = len(losses), -1
        found: dict[int, Tensor] = {}
        with torch.no_grad():
            for (layer, inputs, _), slope in zip(trace, slopes, strict=True):
                rows = inputs.unflatten(0, by_user), slope.unflatten(0, by_user)
                parts = _GRADIENTS[type(layer)](layer, *rows)
                found |= zip((id(layer.weight), id(layer.bias)), parts, strict=True)
        return losses.detach(), [found[id(each)].flatten(1) for each in self._model.parameters()]

    def _means(self, outputs: Tensor, labels: Tensor) -> Tensor:
        terms = self._by_sample(outputs, labels.flatten(0, 1))
        return terms.view(len(labels), -1).mean(dim=1, dtype=torch.float64)


def _forward(layer: nn.Module, inputs: Tensor, trace: _Trace | None) -> Tensor:
    if type(layer) is nn.Sequential:
        for inner in layer:
            inputs = _forward(inner, inputs, trace)
        return inputs
    if type(layer) is Residual:
        branch, shortcut = (_forward(part, inputs, trace) for part in layer.children())
        return torch.relu(branch + shortcut)
    outputs: Tensor
    if type(layer) is nn.Linear and inputs.ndim == 2 and layer.out_features <= _FEW_OUTPUTS:
        outputs = (layer.weight @ inputs.T).T
        outputs = outputs if layer.bias is None else outputs + layer.bias
    else:
        outputs = layer(inputs)
    if trace is not None and type(layer) is not nn.Flatten:
        trace.append((layer, inputs, outputs))
    return outputs


# Each of these takes a layer's inputs and the slopes at its outputs, both of shape
# (users, samples, ...). It yields each user's gradients of the layer's weight, and of its bias.


def _of_linear(layer: nn.Linear, inputs: Tensor, slopes: Tensor) -> Iterator[Tensor]:
    inputs, slopes = inputs.flatten(1, -2), slopes.flatten(1, -2)
    yield slopes.mT @ inputs
    yield slopes.sum(dim=1)


def _of_convolution(layer: Any, inputs: Tensor, slopes: Tensor) -> Iterator[Tensor]:
    shape, options = layer.weight.shape, (layer.stride, layer.padding, layer.dilation, layer.groups)
    users = zip(inputs, slopes, strict=True)
    yield torch.stack([conv2d_weight(own, shape, slope, *options) for own, slope in users])
    yield slopes.sum(dim=(1, 3, 4))


def _of_group_norm(layer: nn.GroupNorm, inputs: Tensor, slopes: Tensor) -> Iterator[Tensor]:
    normalised = functional.group_norm(inputs.flatten(0, 1), layer.num_groups, eps=layer.eps)
    all_but_channels = (1, *range(3, slopes.ndim))
    yield (slopes * normalised.view(slopes.shape)).sum(dim=all_but_channels)
    yield slopes.sum(dim=all_but_channels)


_GRADIENTS: dict[type, Callable[[Any, Tensor, Tensor], Iterator[Tensor]]] = {
    nn.Linear: _of_linear,
    nn.Conv2d: _of_convolution,
    nn.GroupNorm: _of_group_norm,
}
