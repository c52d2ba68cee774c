"""Gives each user a model or a loss as it was built, so that nothing passes between users.

A Flower client builds both anew for each message. Putting one back in place is much quicker, and
also serves a layer that the user's factory keeps, such as a pretrained backbone.
"""

import operator
import pickle
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import torch
from torch import nn

from client.fresh.reach import generators_in, reachable
from client.fresh.snapshot import Snapshot, is_dense
from client.seeding import generator_state, is_generator

Part = TypeVar("Part")


class Fresh(Generic[Part]):
    """A model or a loss, with all that it holds and all else that is made when it is built.

    `first` is one that `build` has made. Raises ValueError if it cannot be made fresh.

    Attributes
    ----------
    value
        The one to use until the next `reset`.
    generators
        The random generators that have no start of their own, and so need seeding: those that it
        shares with the program, such as a module's global one, and those that it left unseeded.
    """

    def __init__(self, first: Part, build: Callable[[], Part]) -> None:
        self._build, self.value = build, first
        self._shared: dict[int, Any] = {}
        held, reached = held_by(first), reachable(first, through_code=True)
        in_code = [reached[key] for key in reached.keys() - held.keys()]
        starts = [*map(_fingerprint, generators_in(first))]
        if starts or any(map(_is_opaque, held.values())) or not all(map(callable, in_code)):
            # What two of them both reach is the program's own, such as a list that a hook fills.
            self._shared, self.value = reached, build()
        again = map(_fingerprint, generators_in(self.value))
        self._unseeded = [*map(operator.ne, starts, again)]
        self._record()

    def reset(self) -> None:
        """Undo everything that has been done to it."""
        self._snapshot.restore()
        if self._needs_building:
            self.value = self._build()
            self._record()

    def as_built(self, tensor: torch.Tensor) -> torch.Tensor:
        """The copy from which one of its tensors is put back. It is not to be changed."""
        return self._snapshot.tensors[id(tensor)]

    def changed_attributes(self) -> list[str]:
        """Its layers' numbers, plain tensors and generators that have changed since the reset."""
        return [
            path
            for path, (table, name, old) in self._attributes.items()
            if (new := table.get(name)) is not old and _is_plain(new) and _differs(new, old)
        ]

    def _record(self) -> None:
        held, reached = held_by(self.value), reachable(self.value, through_code=True)
        shared = {key: reached.pop(key) for key in self._shared if key in reached}
        self._shared = shared
        for key in shared.keys() & held.keys():
            if _is_built_in_iterator(kept := held[key]):
                raise ValueError(
                    f"the model or its loss holds an iterator of the type {type(kept).__name__}, "
                    "which cannot be rewound for the next user. Make it anew in the function or "
                    "class that builds them"
                )
        self.generators = [
            generator
            for generator, is_unseeded in zip(
                generators_in(self.value), self._unseeded, strict=False
            )
            if is_unseeded or (id(generator) in shared and id(generator) not in held)
        ]
        self._needs_building = any(map(_is_opaque, reached.values()))
        self._snapshot = Snapshot([*(held | reached).values(), *self.generators])
        layers = self.value.named_modules() if isinstance(self.value, nn.Module) else []
        self._attributes = {
            f"{path}.{name}".lstrip("."): (vars(layer), name, _copy_of(value))
            for path, layer in layers or [("", self.value)]
            for name, value in getattr(layer, "__dict__", {}).items()
            if name != "training" and _is_plain(value) and id(value) not in map(id, self.generators)
        }


def held_by(part: object) -> dict[int, Any]:
    """All that a model or a loss holds in its attributes, at any depth, by id."""
    held = reachable(part)
    # TorchScript keeps its tensors outside Python, as well as its attributes.
    scripts = [each for each in held.values() if isinstance(each, torch.jit.ScriptModule)]
    return held | {id(t): t for each in scripts for t in (*each.parameters(), *each.buffers())}


def _is_opaque(value: object) -> bool:
    """Whether the value has a state that a `Snapshot` cannot read."""
    return _is_built_in_iterator(value) or isinstance(value, torch.jit.ScriptModule)


def _is_built_in_iterator(value: object) -> bool:
    return isinstance(value, Iterator) and not hasattr(value, "__dict__")


def _is_plain(value: Any) -> bool:
    # A tensor that needs a gradient is worked out from the parameters, as weight norm's is.
    is_constant = is_dense(value) and not value.requires_grad and not value.is_meta
    return isinstance(value, int | float) or is_constant or is_generator(value)


def _copy_of(value: Any) -> Any:
    if is_generator(value):
        return _fingerprint(value)
    return value.clone() if is_dense(value) else value


def _differs(new: Any, old: Any) -> bool:
    if is_generator(new) or isinstance(old, bytes):
        return is_generator(new) and _fingerprint(new) != old
    if not (is_dense(new) or is_dense(old)):
        return bool(new != old)
    old, new = torch.as_tensor(old).cpu(), torch.as_tensor(new).cpu()
    # A tensor of another shape is a cache that has been filled.
    return bool((old.shape == new.shape or not old.ndim) and (old != new).any())


def _fingerprint(generator: Any) -> bytes:
    state = generator_state(generator)
    return state.numpy().tobytes() if is_dense(state) else pickle.dumps(state)
