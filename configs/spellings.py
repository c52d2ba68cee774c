"""The other ways in which people write a value, which follow from the type of its key."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic import BaseModel, FiniteFloat, TypeAdapter, ValidationError

from channel_sim.text import plain_number_text
from client.settings import choice
from configs.sections import OPTION_FIELDS

_LEVELS: TypeAdapter[float | list[float]] = TypeAdapter(FiniteFloat | list[FiniteFloat])


@functools.cache
def field_types(section: Any) -> dict[str, Any]:
    """The type of each key of a section's class. Any other type has none."""
    if isinstance(section, type) and issubclass(section, BaseModel):
        types = {name: field.annotation for name, field in section.model_fields.items()}
    else:
        types = get_type_hints(section) if dataclasses.is_dataclass(section) else {}
    return {name: kind for name, kind in types.items() if name not in OPTION_FIELDS}


def respelt(key: str, kind: Any, value: Any) -> Any:
    """The value in the one form that pydantic takes for the type `kind`. Raises ValueError.

    A section's values are respelt in turn. An option has no `kind`, and is left to its part.
    """
    if kind is None:
        return value
    # A file's name may hold any dash or space.
    if isinstance(value, str) and kind != Path | None:
        value = plain_number_text(value)
    match value:
        case dict() if types := field_types(kind):
            return {
                name: respelt(f"{key}.{name}".lstrip("."), types.get(name), inner)
                for name, inner in value.items()
            }
        case None if kind is str:
            raise ValueError(f"{key} is empty")
        case None:
            return None
        case bool() if kind is not bool:
            raise ValueError(f"{key} cannot be {str(value).lower()}")
        case int() | float() if kind == tuple[float, float]:
            return [value, value]
        case str() if kind == tuple[str, ...]:
            return value.split(",")
        case list() | tuple() if key == "channel.axes":
            return ",".join(map(str, value))
        case float() | str() if key == "channel.noise_dbm" and value in (-math.inf, "-inf"):
            return None
        case _ if kind in (float | tuple[float, ...], float | tuple[float, ...] | None):
            return _levels(key, value)
        case _ if get_origin(kind) is Literal:
            try:
                return choice(value, get_args(kind))
            except ValueError as error:
                raise ValueError(f"{key} = {value!r}: {error}") from error
    return value


def _levels(key: str, value: Any) -> float | list[float]:
    """One number or a list of them. Pydantic's own message would name both types."""
    try:
        return _LEVELS.validate_python(value)
    except ValidationError as error:
        raise ValueError(
            f"{key} = {value!r}: give a number, or a list with one for each user, "
            "such as [0, 3, 10]"
        ) from error
