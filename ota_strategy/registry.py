"""The one way in which a part is named, has its options checked, and is built."""

import dataclasses
import difflib
import inspect
import pkgutil
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, PydanticUserError, TypeAdapter, ValidationError

Factory = Callable[..., Any]

_OPTION_RULES = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
_SCALAR = bool | int | float | str | None


@dataclass(frozen=True, eq=False)
class Registry:
    """The parts of one kind: the built-in ones by name, and anyone's as `module:name`.

    A part is made by a class or function, whose arguments are its options. They are checked
    against its annotations. Every fault is a ValueError that names the part.

    Attributes
    ----------
    built_in
        Each name's factory, or its `module:name` if it is to be imported only when asked for.
    method
        The call that such a part must have, as the user should write it.
    positional, supplied
        Arguments that are no options: so many at the front, and those of these names, which a
        factory is given if it has them.
    object_method
        An object with a method of this name is a part as it is, though it cannot be called. Its
        class has no positional arguments.
    options_of_own
        Options that every part of a user's has, since fluidair applies them to what it makes.
    """

    kind: str
    built_in: Mapping[str, Factory | str]
    method: str = ""
    positional: int = 0
    supplied: tuple[str, ...] = ()
    object_method: str = ""
    options_of_own: tuple[str, ...] = ()

    def canonical(self, name: str) -> str:
        """The name as it is stored: `Select-All` becomes `select_all`. A `module:name` stays."""
        name = name.strip()
        if ":" in name:
            return name
        for known in self.built_in:
            if _squashed(known) == _squashed(name):
                return known
        raise ValueError(
            f"unknown {self.kind} {name!r}{_suggestion(name.lower(), self.built_in)}. "
            f"Choose from {', '.join(self.built_in)}, or name your own as module:name"
        )

    def factory(self, name: str) -> Factory:
        """The class or function that makes the named part. It is imported if need be."""
        name = self.canonical(name)
        source = self.built_in.get(name, name)
        try:
            found: Factory = pkgutil.resolve_name(source) if isinstance(source, str) else source
        except Exception as error:
            raise ValueError(
                f"cannot load {self.kind} {name!r}: {type(error).__name__}: {error}"
            ) from error
        if self.is_object(found):
            return lambda: found
        if not callable(found) or (isinstance(found, type) and not self.fits(found)):
            wanted = f"a class with {self.method}" if self.method else "a function or class"
            raise ValueError(f"{self.kind} {name!r} is not {wanted}")
        return found

    def fits(self, part: object) -> bool:
        """Whether an object or a class has the method that this kind of part needs."""
        return not self.method or callable(getattr(part, self.method.partition("(")[0], None))

    def is_object(self, part: object) -> bool:
        """Whether `part` is an instance that has the `object_method`."""
        return hasattr(part, self.object_method) and not isinstance(part, type)

    def name_of(self, part: object) -> str | None:
        """The name of a part whose class is exactly a built-in one, or else None."""
        kind = type(part)
        origin = f"{kind.__module__}:{kind.__name__}"
        return next((name for name, each in self.built_in.items() if each in (kind, origin)), None)

    def arguments(self, name: str) -> list[str]:
        """The names that the part's factory takes, after the positional ones."""
        factory = self.factory(name)
        first = 0 if hasattr(factory, self.object_method) else self.positional
        parameters = list(_parameters(factory).values())[first:]
        return [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]

    def options(self, name: str) -> list[str]:
        """The names of the part's options: its arguments, without those that a run supplies."""
        names = dict.fromkeys([*self.arguments(name), *self.options_of_own * (":" in name)])
        return [option for option in names if option not in self.supplied]

    def takes(self, name: str, option: str) -> bool:
        """Whether the named part has this option, or accepts any keyword."""
        parameters = _parameters(self.factory(name)).values()
        return option in self.options(name) or any(p.kind is p.VAR_KEYWORD for p in parameters)

    def checked(self, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
        """`options` in their annotated types, with a dataclass's plain defaults written out."""
        factory = self.factory(name)
        for option in options:
            if not self.takes(name, option):
                valid = self.options(name)
                raise ValueError(
                    f"{self.kind} {name} has no option {option!r}{_suggestion(option, valid)}. "
                    f"Its options: {', '.join(valid) or 'none'}"
                )
        defaults = {key: p.default for key, p in _parameters(factory).items()}
        if hasattr(factory, "wrapped"):
            options = self._with_inner_checked(name, options, defaults.get("inner"))
        if isinstance(factory, type) and issubclass(factory, BaseModel):
            return dict(options)
        written = defaults.keys() & self.options(name) if dataclasses.is_dataclass(factory) else ()
        values = {k: v for k, v in defaults.items() if k in written and isinstance(v, _SCALAR)}
        for option, value in options.items():
            # A default of None often stands beside a type that does not allow it.
            checks = None if value is defaults.get(option, ...) else _adapter(factory, option)
            try:
                values[option] = checks.validate_python(value) if checks else value
            except ValidationError as error:
                raise ValueError(f"{self.kind} {name}: {_faults(error, option)}") from error
        return values

    def _with_inner_checked(
        self, name: str, options: Mapping[str, Any], default: Any
    ) -> Mapping[str, Any]:
        """A wrapper's `options`, with `inner_options` checked as they would be on their own."""
        inner, given = options.get("inner", default), options.get("inner_options")
        if not (isinstance(inner, str) and isinstance(given, Mapping) and given):
            return options
        try:
            values = self.checked(inner, given)
            # Built-in parts check their ranges when built.
            if self.canonical(inner) in self.built_in:
                self.make(inner, values)
        except ValueError as error:
            raise ValueError(
                f"{self.kind} {name}: inner cannot be built from inner_options: {error}"
            ) from error
        return {**options, "inner_options": {option: values[option] for option in given}}

    def make(self, name: str, options: Mapping[str, Any], **supplied: Any) -> Any:
        """Build the named part from its checked `options`, and those `supplied` that it takes."""
        factory, arguments = self.factory(name), self.checked(name, options)
        arguments |= {key: supplied[key] for key in self.arguments(name) if key in supplied}
        try:
            part = factory(**arguments)
        except ValidationError as error:
            raise ValueError(f"{self.kind} {name}: {_faults(error)}") from error
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self.kind} {name}: {error}") from error
        except Exception as error:
            raise ValueError(f"{self.kind} {name}: {type(error).__name__}: {error}") from error
        return self._fitting(part, name)

    def resolve(self, part: Any, **supplied: Any) -> Any:
        """The part for a name, a class or the part itself."""
        if isinstance(part, str):
            return self.make(part, {}, **supplied)
        if isinstance(part, type):
            alone = dataclasses.replace(self, built_in={part.__name__: part})
            return alone.make(part.__name__, {}, **supplied)
        return self._fitting(part, type(part).__name__)

    def _fitting(self, part: Any, name: str) -> Any:
        if not self.fits(part):
            raise ValueError(f"{self.kind} {name} has no method {self.method}")
        return part


def _parameters(factory: Factory) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(factory).parameters
    except ValueError:
        return {}


def _adapter(factory: Factory, option: str) -> TypeAdapter[Any] | None:
    """A validator for the option, or None if it has no annotation that can be checked."""
    plain_class = isinstance(factory, type) and not dataclasses.is_dataclass(factory)
    try:
        annotated = factory.__init__ if plain_class else factory
        hint = get_type_hints(annotated, include_extras=True)[option]
        return TypeAdapter(hint, config=_OPTION_RULES)
    except (KeyError, NameError, TypeError, PydanticUserError):
        return None


def _faults(error: ValidationError, *prefix: str) -> str:
    faults = []
    for fault in error.errors():
        # A fault of the options as a whole has no place.
        place = ".".join(map(str, (*prefix, *fault["loc"])))
        reason = fault["msg"].removeprefix("Value error, ")
        faults.append(f"{place} = {fault['input']!r}: {reason}" if place else reason)
    return "; ".join(faults)


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _suggestion(word: str, valid: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word, list(valid), n=1)
    return f" (did you mean {nearest[0]}?)" if nearest else ""
