"""The one way in which the optional members of a user's part get their defaults."""

from typing import Any, ClassVar, TypeVar

_Wrapper = TypeVar("_Wrapper", bound=type)


class Traits:
    """A part, such as a planner, as if it had all the optional members of its kind.

    A subclass lists those members with their defaults; that of a method is a `staticmethod`. Each
    is read from the part when it is asked for, so one that is assigned later counts too.
    """

    _names: ClassVar[set[str]]

    def __init__(self, part: object) -> None:
        self._part = part

    def __init_subclass__(cls) -> None:
        cls._names = {name for name in vars(cls) if not name.startswith("_")}
        for name in cls._names:
            setattr(cls, name, _own_or_default(name, vars(cls)[name]))

    @classmethod
    def forwarded(cls, wrapper: _Wrapper) -> _Wrapper:
        """A class decorator: each member that `wrapper` does not define is its `wrapped` part's."""
        for name in cls._names - vars(wrapper).keys():
            setattr(wrapper, name, _of_wrapped(cls, name))
        return wrapper


def _own_or_default(name: str, default: Any) -> property:
    return property(lambda traits: getattr(traits._part, name, default))


def _of_wrapped(kind: type[Traits], name: str) -> property:
    return property(lambda wrapper: getattr(kind(wrapper.wrapped), name))
