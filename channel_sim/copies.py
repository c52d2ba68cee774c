"""Changed copies of channels and controls, which keep their class."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

_Kind = TypeVar("_Kind")


def with_arrays(original: _Kind, **arrays: Any) -> _Kind:
    """A copy of the object with these attributes replaced. It keeps its class and other state."""
    changed = copy.copy(original)
    for name in list(attributes_of(changed)):
        # A cached value may have been worked out from the old arrays.
        if is_cached(original, name):
            del vars(changed)[name]
    for name, array in arrays.items():
        try:
            object.__setattr__(changed, name, array)
        except AttributeError as error:
            raise ValueError(
                f"the {name} of a {type(original).__name__} cannot be changed in a copy of it, as "
                f"fading, delays and estimation errors need. Make `{name}` a plain attribute"
            ) from error
    return changed


def attributes_of(holder: object) -> Mapping[str, Any]:
    """What an object or a class holds itself, and does not inherit. Slots are left out."""
    return getattr(holder, "__dict__", {})


def is_cached(holder: object, name: str) -> bool:
    """Whether the attribute is a `cached_property`, and so follows from the others."""
    return isinstance(getattr(type(holder), name, None), cached_property)
