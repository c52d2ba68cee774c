"""Tells an overflow from a fault, when a user's model or loss raises an error.

`BCELoss` and `torch.distributions`, among others, raise one where most code passes NaN on.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch.overrides import TorchFunctionMode

_Result = TypeVar("_Result")


def unless_overflow(compute: Callable[[], _Result]) -> _Result | None:
    """The result of `compute()`; None if it raises an error after its numbers have overflowed."""
    try:
        return compute()
    except Exception:
        # Watching is slow, so it is done only on a second try.
        watch = _Watch()
        with contextlib.suppress(Exception), watch:
            compute()
        if not watch.saw_overflow:
            raise
        return None


class _Watch(TorchFunctionMode):
    """Notes if an operation gives NaN or infinity."""

    saw_overflow = False

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        is_computed = "empty" not in getattr(func, "__name__", "")
        if is_computed and isinstance(result, torch.Tensor) and result.is_floating_point():
            values = result.detach().to_dense()
            # Masks hold minus infinity, so that counts only if it comes straight from the weights.
            if any(isinstance(argument, torch.nn.Parameter) for argument in args):
                values = values.abs()
            self.saw_overflow |= not (values < torch.inf).all()
        return result
