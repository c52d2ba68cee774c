"""Several users' losses and gradients in one pass, each as if it were computed alone."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from client.losses import Loss, Totals
from client.packing import LastingInputs
from client.products import FastProducts

_BLOCK_BYTES = 32 * 2**20
_GPU_BLOCK_BYTES = 512 * 2**20
_TRIAL_SAMPLES = 4
# The most that a shallow model keeps for its backward pass, beside the inputs and relative to them.
_SHALLOW = 1 / 8


class _ModeSpy:
    """Stands in for a module's `training`, to fail if anything asks for it."""

    def __bool__(self) -> bool:
        raise RuntimeError("the model depends on its mode")

    def __eq__(self, other: object) -> bool:
        return bool(self)


class Forward:
    """A pass that has given each user's mean loss, and can give their gradients, once."""

    def __init__(self, losses: Tensor, weights: list[Tensor]) -> None:
        self.losses = losses.detach()
        self._ends, self._weights = losses, weights

    def gradients(self, wanted: Sequence[bool] | None = None) -> list[Tensor]:
        """For each parameter, the users' flat rows. Only those that are `wanted` mean anything."""
        # Given slopes rather than a sum, autograd would import sympy, which takes half a second.
        ends = self._ends if wanted is None else self._ends * self._ends.new_tensor(wanted)
        parts = torch.autograd.grad(ends.sum(), self._weights, materialize_grads=True)
        return [part.unsqueeze(-1).flatten(1).contiguous() for part in parts]


class Batcher:
    """Works on `inputs` and `labels` of shape (users, samples, ...), at the model's weights.

    It is made with one user's samples, on which it tries the model out. That can be batched if
    `vmap` takes it, it draws no random numbers, it changes no buffer, and it is the same in
    training and evaluation.

    Attributes
    ----------
    is_shallow
        Whether nearly all the model's work is a thin linear layer on its inputs. Then a `Forward`
        takes little memory, and its gradients take time only for the users that are wanted.
    """

    def __init__(self, model: nn.Module, loss: Loss, inputs: Tensor, labels: Tensor) -> None:
        self._model, self._loss = model, loss
        self._trained = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self._budget = _GPU_BLOCK_BYTES if inputs.is_cuda else _BLOCK_BYTES
        self._bytes_per_sample = 0
        self.is_shallow = self._takes_any_layout = False
        if torch.__version__ < "2.8":
            # It would be imported inside `vmap`, where that fails and leaves torch.optim broken.
            importlib.import_module("torch._dynamo")
        try:
            with _left_as_it_is(model):
                self._try_out(inputs[:_TRIAL_SAMPLES], labels[:_TRIAL_SAMPLES])
        except Exception:
            self._budget = 0

    def block_size(self, samples: int, in_place: bool = False) -> int:
        """How many users of so many samples fit in one pass; 0 if the model cannot be batched.

        Inputs that stay `in_place`, rather than being stacked for that pass, cost a shallow model
        no memory.
        """
        gradient = sum(weights.nbytes for weights in self._trained.values())
        share = _SHALLOW if in_place and self.is_shallow else 1
        return int(self._budget // (samples * self._bytes_per_sample * share + 2 * gradient))

    def losses(
        self, inputs: Tensor, labels: Tensor, lasting: LastingInputs | None = None
    ) -> Tensor:
        """Each user's mean loss."""
        with torch.no_grad():
            return self._pass({}, inputs, labels, self._products(lasting))[0] / inputs.shape[1]

    def totals(
        self, inputs: Tensor, labels: Tensor, lasting: LastingInputs | None = None
    ) -> Totals:
        """Over all the users."""
        with torch.no_grad():
            losses, outputs = self._pass({}, inputs, labels, self._products(lasting))
            return self._loss.totals(losses.sum(), outputs, labels)

    def forward(
        self, inputs: Tensor, labels: Tensor, lasting: LastingInputs | None = None
    ) -> Forward:
        return self._forward(inputs, labels, self._products(lasting))

    def gradients(self, inputs: Tensor, labels: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Each user's mean loss, and for each parameter the users' gradients as flat rows."""
        forward = self.forward(inputs, labels)
        return forward.losses, forward.gradients()

    def _products(self, lasting: LastingInputs | None) -> FastProducts:
        return FastProducts(mapped=True, lasting=lasting, any_layout=self._takes_any_layout)

    def _forward(self, inputs: Tensor, labels: Tensor, products: FastProducts) -> Forward:
        own = {
            name: weights.detach().expand(len(inputs), *weights.shape).requires_grad_()
            for name, weights in self._trained.items()
        }
        totals, _ = self._pass(own, inputs, labels, products)
        return Forward(totals / inputs.shape[1], list(own.values()))

    def _pass(
        self, weights: dict[str, Tensor], inputs: Tensor, labels: Tensor, products: FastProducts
    ) -> tuple[Tensor, Tensor]:
        """Each user's summed loss, and outputs. `weights` are their copies of the model's."""

        def run(own: dict[str, Tensor], batch: Tensor) -> Any:
            with products:
                return functional_call(self._model, own, (batch,)) if own else self._model(batch)

        outputs = vmap(run)(weights, inputs)
        if self._loss.by_sample is None:
            return vmap(self._loss.total)(outputs.double(), labels), outputs
        terms = self._loss.by_sample(outputs.flatten(0, 1), labels.flatten(0, 1))
        return terms.view(len(inputs), -1).sum(dim=1, dtype=torch.float64), outputs

    def _try_out(self, inputs: Tensor, labels: Tensor) -> None:
        weights, kept = {p.data_ptr() for p in self._trained.values()}, {0: 0}

        def note(saved: Tensor) -> Tensor:
            kept[saved.data_ptr()] = 0 if saved.data_ptr() in weights else saved.nbytes
            return saved

        with torch.autograd.graph.saved_tensors_hooks(note, lambda saved: saved):
            usual = [self._model.train(True)(inputs)]
        self._bytes_per_sample = max(sum(kept.values()), inputs.nbytes) // len(inputs)
        usual.append(self._model.train(False)(inputs))
        spied: Any
        for spied in self._model.modules():
            spied.training = _ModeSpy()
        lasting = LastingInputs(pair := torch.stack([inputs] * 2), may_pack=False)
        products = self._products(lasting)
        with warnings.catch_warnings():
            # `vmap` would go through the users one by one, and say so.
            warnings.filterwarnings("error", "There is a performance drop")
            self._forward(pair, torch.stack([labels] * 2), products).gradients()
        if not torch.allclose(usual[0], usual[1], rtol=0, atol=0, equal_nan=True):
            raise RuntimeError("the model depends on its mode")
        keeps_little = sum(kept.values()) <= (1 + _SHALLOW) * inputs.nbytes
        self.is_shallow = lasting.multiplied and keeps_little and inputs.is_cpu
        # Where nothing follows the product, only our own loss reads its outputs.
        self._takes_any_layout = products.calls == 1 and self._loss.by_sample is not None


@contextlib.contextmanager
def _left_as_it_is(model: nn.Module) -> Iterator[None]:
    """Puts its modes and buffers back. Raises RuntimeError if a buffer had changed."""
    modes: dict[Any, bool] = {module: module.training for module in model.modules()}
    buffers = [
        (module, name, buffer, buffer._version, buffer.clone())
        for module in modes
        for name, buffer in module.named_buffers(recurse=False)
    ]
    changed = False
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode
        for module, name, buffer, version, values in buffers:
            if getattr(module, name) is not buffer or buffer._version != version:
                setattr(module, name, buffer.copy_(values))
                changed = True
    if changed:
        raise RuntimeError("the model changes its buffers")
