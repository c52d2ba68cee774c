"""Puts objects back as they were, in place, so that whatever refers to them stays valid."""

import array
import contextlib
import operator
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import CellType
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from client.fresh.reach import slot_values, slots_of, tensor_hooks
from client.seeding import generator_state, is_generator, set_generator_state


class Snapshot:
    """The contents of containers, arrays, tensors and random generators at one moment.

    Attributes
    ----------
    tensors
        The copy of each tensor, by the tensor's id. They are not to be changed.
    """

    def __init__(self, objects: Iterable[object]) -> None:
        self.tensors: dict[int, Tensor] = {}
        self._undo = [undo for each in objects for undo in _undoing(each, self.tensors)]

    def restore(self) -> None:
        """Undo whatever has been done to them since."""
        for undo in self._undo:
            undo()


def _undoing(value: Any, tensors: dict[int, Tensor]) -> Iterator[Callable[[], None]]:
    if slots_of(value):
        yield partial(_restore_slots, value, slot_values(value))
    if type(value) in (dict, OrderedDict, list, set) and not value:
        # This is the quickest way, and every layer has a dozen empty tables for its hooks.
        yield value.clear
    elif isinstance(value, dict):
        # The methods of a subclass may refuse to write, or do more than that.
        kind: Any = OrderedDict if isinstance(value, OrderedDict) else dict
        yield partial(_restore_dict, value, kind, [*kind.keys(value)], [*kind.values(value)])
    elif isinstance(value, list | deque | set):
        yield partial(_restore_items, value, [*value])
    elif isinstance(value, bytearray | array.array):
        yield partial(operator.setitem, value, slice(None), value[:])
    elif isinstance(value, np.ndarray):
        if value.flags.writeable and not isinstance(value, np.memmap):
            yield partial(_restore_array, value, value.copy())
    elif isinstance(value, CellType):
        with contextlib.suppress(ValueError):
            yield partial(setattr, value, "cell_contents", value.cell_contents)
    elif is_generator(value):
        yield partial(set_generator_state, value, generator_state(value))
    elif is_dense(value) and not value.is_meta:
        saved = tensors[id(value)] = value.detach().clone()
        yield partial(_restore_tensor, value, saved, value.requires_grad, tensor_hooks(value))


def _are_same(now: Iterable[object], then: Iterable[object]) -> bool:
    return all(map(operator.is_, now, then))


def _restore_dict(table: dict[Any, Any], kind: Any, keys: list[Any], values: list[Any]) -> None:
    if kind.__len__(table) == len(keys) and (
        not keys or (_are_same(kind.values(table), values) and _are_same(kind.keys(table), keys))
    ):
        return
    kind.clear(table)
    for key, value in zip(keys, values, strict=True):
        kind.__setitem__(table, key, value)


def _restore_items(container: Any, items: list[Any]) -> None:
    if len(container) != len(items) or not _are_same(container, items):
        container.clear()
        (container.update if isinstance(container, set) else container.extend)(items)


def _restore_slots(holder: object, values: dict[Any, Any]) -> None:
    for slot in slot_values(holder).keys() - values.keys():
        slot.__delete__(holder)
    for slot, value in values.items():
        slot.__set__(holder, value)


def _restore_array(values: NDArray[Any], saved: NDArray[Any]) -> None:
    if values.flags.writeable:
        values[...] = saved


def _restore_tensor(
    tensor: Tensor, saved: Tensor, requires_grad: bool, hooks: list[dict[int, Any]]
) -> None:
    if (tensor.shape, tensor.dtype) != (saved.shape, saved.dtype):
        tensor.data = saved.clone()
    elif not torch.equal(tensor, saved):
        tensor.data.copy_(saved)
    if tensor.is_leaf:
        tensor.requires_grad_(requires_grad).grad = None
    for table in tensor_hooks(tensor):
        if not any(table is each for each in hooks):
            table.clear()


def is_dense(value: object) -> bool:
    """Whether the value is an ordinary tensor: neither sparse, nor a lazy layer's placeholder."""
    is_made = isinstance(value, Tensor) and not nn.parameter.is_lazy(value)
    return is_made and getattr(value, "layout", None) == torch.strided
