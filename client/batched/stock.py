"""Which models the fast path serves: only those that it is known to be right for."""

from collections.abc import Callable
from typing import Any

import torch
from torch import nn
from torch.utils.hooks import RemovableHandle

from client.learner import Learner
from client.models import Residual

# One newly made layer of each allowed type, which shows the attributes that such a layer has.
with torch.random.fork_rng(devices=[]):
    _STOCK: dict[type, nn.Module] = {
        type(layer): layer
        for layer in (
            *(nn.Sequential(nn.Identity()), Residual(4, 4, 1), nn.Identity(), nn.Flatten()),
            *(nn.Linear(1, 1), nn.Conv2d(1, 1, 1), nn.GroupNorm(1, 1)),
            *(nn.ReLU(), nn.LeakyReLU(), nn.GELU(), nn.Tanh(), nn.Sigmoid()),
            *(nn.MaxPool2d(1), nn.AvgPool2d(1), nn.AdaptiveAvgPool2d(1)),
        )
    }

# The options that a layer may set freely. Every other attribute must be as in `_STOCK`.
_FREE_OPTIONS = {
    *("training", "in_features", "out_features", "in_channels", "out_channels"),
    *("kernel_size", "stride", "padding", "dilation", "groups", "ceil_mode", "output_size"),
    *("num_groups", "num_channels", "eps", "negative_slope", "approximate"),
}


def can_batch(learner: Learner) -> bool:
    """Whether the learner has a built-in loss, and a model that is made of stock layers alone."""
    model = learner.state.model
    parameters = [parameter for _, parameter in model.named_parameters(remove_duplicate=False)]
    return (
        learner.loss.by_sample is not None
        and all(map(_is_stock_layer, model.modules()))
        and all(map(_is_stock_parameter, parameters))
        and len(set(map(id, parameters))) == len(parameters)
        and learner.state.owners is None
        and not _has_global_hooks()
    )


def _is_stock_layer(layer: nn.Module) -> bool:
    stock = _STOCK.get(type(layer))
    if stock is None or vars(layer).keys() != vars(stock).keys():
        return False
    names = {name for name, _ in layer.named_parameters(recurse=False)}
    return (
        names <= {"weight", "bias"}
        # A program may have replaced the method on the class itself.
        and getattr(layer.forward, "__globals__", {}).get("__name__") == type(layer).__module__
        and not isinstance(getattr(layer, "padding", 0), str)
        and all(_is_as_in_stock(name, vars(layer)[name], v) for name, v in vars(stock).items())
    )


def _is_as_in_stock(name: str, value: object, in_stock: object) -> bool:
    # A new layer's filled dicts hold its parameters or inner layers, which are checked apart. Its
    # empty ones are for hooks and buffers, and must stay empty.
    is_checked_apart = isinstance(in_stock, dict) and len(in_stock) > 0
    # A convolution keeps a second form of its padding under a longer name.
    is_option = name in _FREE_OPTIONS or "padding_repeated" in name
    return is_checked_apart or is_option or value == in_stock


def _is_stock_parameter(parameter: nn.Parameter) -> bool:
    return (
        type(parameter) is nn.Parameter
        and parameter.requires_grad
        and parameter.dtype == torch.float32
        and not _has_hooks(parameter.register_hook)
        and not _has_hooks(parameter.register_post_accumulate_grad_hook)
    )


def _has_hooks(register: Callable[[Any], RemovableHandle]) -> bool:
    """Whether `register` has been given a hook. PyTorch shows them only through a new handle."""
    with register(lambda tensor: None) as handle:
        return len(handle.hooks_dict_ref() or ()) > 1


def _has_global_hooks() -> bool:
    # PyTorch has no public way to ask for the hooks that it runs on every module.
    tables = vars(nn.modules.module).items()
    return any(table for name, table in tables if "global" in name and isinstance(table, dict))
