"""Several users' losses and gradients in one pass, each as if it were computed alone."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from client.batched.products import FastProducts
from client.losses import Loss, Totals
from client.packing import LastingInputs
from client.try_out import SHALLOW, try_out

_BLOCK_BYTES = 32 * 2**20
_GPU_BLOCK_BYTES = 512 * 2**20
_TRIAL_SAMPLES = 4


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

    It is made with one user's samples, on which it tries the model out.

    Attributes
    ----------
    is_shallow
        As in `Traits`. Then a `Forward` takes little memory, and its gradients take time only for
        the users that are wanted.
    """

    def __init__(self, model: nn.Module, loss: Loss, inputs: Tensor, labels: Tensor) -> None:
        self._model, self._loss = model, loss
        self._trained = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self._budget = _GPU_BLOCK_BYTES if inputs.is_cuda else _BLOCK_BYTES
        pair_labels = torch.stack([labels[:_TRIAL_SAMPLES]] * 2)
        self._traits = traits = try_out(
            model,
            inputs[:_TRIAL_SAMPLES],
            lambda pair, products: self._forward(pair, pair_labels, products).gradients(),
        )
        self.is_shallow = bool(traits and traits.is_shallow)
        # Where nothing follows the product, only our own loss reads its outputs.
        self._takes_any_layout = bool(traits and traits.ends_at_first_product and loss.by_sample)

    def block_size(self, samples: int, in_place: bool = False) -> int:
        """How many users of so many samples fit in one pass; 0 if the model cannot be batched.

        Inputs that stay `in_place`, rather than being stacked for that pass, cost a shallow model
        no memory.
        """
        if self._traits is None:
            return 0
        gradient = sum(weights.nbytes for weights in self._trained.values())
        share = SHALLOW if in_place and self.is_shallow else 1
        return int(self._budget // (samples * self._traits.bytes_per_sample * share + 2 * gradient))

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
