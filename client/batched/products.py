"""Faster products for a model's linear layers, which leave the model as it is.

PyTorch's own product is slow where a layer has few outputs, as a classifier's last one has;
oneDNN's takes under half as long. And `vmap` does not see that all users have the same weights.
"""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from client.packing import LastingInputs

_FEW_OUTPUTS = 32
# Below this many input values, oneDNN's set-up costs more than it saves.
_MANY_INPUTS = 2**17
# Up to this many multiplications, NumPy's OpenBLAS is the faster, and keeps to one thread.
_SMALL_PRODUCT = 2**18


class FastProducts(TorchFunctionMode):
    """Inside it, linear layers use our product.

    Parameters
    ----------
    mapped
        For use inside `vmap` over users.
    any_layout
        Whether outputs may be stored column by column, on which a model's `view` would fail.

    Attributes
    ----------
    has_multiplied, has_gone_on
        Whether our product has been used, and whether any torch function was called after that.
    """

    def __init__(
        self, mapped: bool = False, lasting: LastingInputs | None = None, any_layout: bool = False
    ) -> None:
        super().__init__()
        self.has_multiplied = self.has_gone_on = False
        self._mapped, self._lasting, self._any_layout = mapped, lasting, any_layout

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.has_gone_on = self.has_multiplied
        if function is functional.linear and not kwargs:
            # What ours cannot do, such as run inside a model's own `jacfwd`, PyTorch's does.
            with contextlib.suppress(Exception):
                inputs, weights = args[:2]
                bias = args[2] if len(args) > 2 else None
                if weights.ndim == 2 and (self._mapped or _is_thin(inputs, weights)):
                    outputs = self._product(inputs, weights)
                    outputs = outputs if self._any_layout else outputs.contiguous()
                    self.has_multiplied = True
                    return outputs if bias is None else outputs + bias
        return function(*args, **(kwargs or {}))

    def _product(self, inputs: Tensor, weights: Tensor) -> Any:
        if self._mapped:
            return _Mapped.apply(inputs, weights, self._lasting)
        return _by_user(inputs, weights[None], None)


def _by_user(inputs: Tensor, weights: Tensor, lasting: LastingInputs | None) -> Tensor:
    outputs: Tensor = _Product.apply(inputs.reshape(-1, inputs.shape[-1]), weights, lasting)
    return outputs.view(*inputs.shape[:-1], -1)


class _Mapped(torch.autograd.Function):
    """Only ever called under `vmap`, whose rule hands the work on."""

    @staticmethod
    def forward(inputs: Tensor, weights: Tensor, lasting: LastingInputs | None) -> Tensor:
        raise NotImplementedError

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def vmap(
        info: Any, axes: Any, inputs: Tensor, weights: Tensor, lasting: LastingInputs | None
    ) -> tuple[Tensor, int]:
        weights = weights[None] if axes[1] is None else weights.movedim(axes[1], 0)
        if axes[0] is None or (len(weights) > 1 and weights.stride(0)):
            raise NotImplementedError
        return _by_user(inputs.movedim(axes[0], 0), weights, lasting), 0


class _Product(torch.autograd.Function):
    """Of `rows` (users x samples, inputs) and equal `weights` (users, outputs, inputs).

    Each user's copy of the weights gets the gradient of that user's rows.
    """

    @staticmethod
    def forward(ctx: Any, rows: Tensor, weights: Tensor, lasting: LastingInputs | None) -> Tensor:
        ctx.save_for_backward(rows, weights)
        if lasting and lasting.are(rows) and weights.shape[1] <= _FEW_OUTPUTS:
            lasting.multiplied = True
        else:
            lasting = None
        if _is_thin(rows, weights[0]):
            with contextlib.suppress(AttributeError, RuntimeError):
                return _onednn_product(rows.contiguous(), weights[0].contiguous(), lasting)
        return rows @ weights[0].T

    @staticmethod
    def backward(ctx: Any, slopes: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        rows, weights = ctx.saved_tensors
        of_rows = slopes @ weights[0].conj() if ctx.needs_input_grad[0] else None
        if not ctx.needs_input_grad[1]:
            return of_rows, None, None
        by_user = len(weights), -1
        turned = slopes.unflatten(0, by_user).mT.contiguous()
        return of_rows, _where_needed(turned, rows.unflatten(0, by_user).conj()), None


def _onednn_product(rows: Tensor, weights: Tensor, lasting: LastingInputs | None) -> Tensor:
    # Private to PyTorch, whose compiler uses it. The public way copies the rows first.
    product: Callable[..., Tensor] = torch.ops.mkldnn._linear_pointwise
    if lasting and (packed := lasting.packed(rows, len(weights))) is not None:
        # With the roles swapped, vectors run along the samples, and so are full.
        return product(weights, packed, None, "none", [], "").T
    return product(rows, weights, None, "none", [], "")


def _where_needed(slopes: Tensor, rows: Tensor) -> Tensor:
    """`slopes @ rows`, with no work for a user whose slopes are all zero."""
    if len(rows) == 1 or not rows.is_cpu or rows.dtype != torch.float32:
        return slopes @ rows
    products, first = rows.new_empty(*slopes.shape[:2], rows.shape[2]), 0
    needed: Any = slopes.detach().numpy().any(axis=(1, 2)).tolist()
    for is_needed, neighbours in itertools.groupby(needed):
        users = slice(first, first := first + len(list(neighbours)))
        if not is_needed:
            products[users] = 0
        elif slopes.shape[1] * rows[0].numel() <= _SMALL_PRODUCT:
            with np.errstate(all="ignore"):
                np.matmul(*(part[users].detach().numpy() for part in (slopes, rows, products)))
        else:
            torch.bmm(slopes[users], rows[users], out=products[users])
    return products


def _is_thin(inputs: Tensor, weights: Tensor) -> bool:
    single = inputs.dtype == weights.dtype == torch.float32 and inputs.is_cpu
    return single and len(weights) <= _FEW_OUTPUTS and inputs.numel() >= _MANY_INPUTS
