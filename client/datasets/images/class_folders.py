"""Which level of the folders below train/ or test/ names the classes.

It is usually the first, as in train/<class>/ and train/<class>/images/. Federated data often has
a folder per client above it: train/<client>/<class>/.
"""

import re
from collections.abc import Callable, Collection
from pathlib import Path

from client.datasets.search import some_of

# For each picture, the names of the folders that lead to it from train/ or test/.
Routes = Collection[tuple[str, ...]]

_NUMBERED = r"s?([^a-z].*|[a-z])?"
_CLIENT = re.compile(f"client{_NUMBERED}", re.IGNORECASE)
_OWNER = re.compile(
    f"(client|user|node|site|clinic|hospital|cent(er|re)|device|party|silo|worker){_NUMBERED}",
    re.IGNORECASE,
)
_PORTION = re.compile(
    f"(batch|part|set|shard|chunk|session|day|camera|video|image|sub|patient|subject){_NUMBERED}",
    re.IGNORECASE,
)


def find_class_level(
    half: Path, routes: Routes, other_half: Callable[[], Routes], take_outer: bool
) -> int:
    """The level of the class folders, from 1. Raises ValueError if the layout leaves a doubt.

    `other_half` lists the test set for the training set, and the reverse. With `take_outer`, a
    doubt is settled for the outer folders.
    """
    levels = _possible_levels(routes)
    if len(levels) > 1:
        levels = _shared_levels(levels, _possible_levels(other_half())) or levels
    (level, names), *deeper = levels.items()
    if all(map(_CLIENT.fullmatch, names)):
        raise ValueError(
            f"{half} has a folder per client ({_examples(names)}), but no classes in them. Arrange "
            f"it as {half.name}/<client>/<class>/, or set data.class_level: {level} if these "
            "folders are the classes"
        )
    if not take_outer and any(_may_be_classes(routes, k, level) for k, _ in deeper):
        choices = " or ".join(f"to {k} for {_examples(each)}" for k, each in levels.items())
        raise ValueError(
            f"{half} may hold a folder per client with classes in it, or a folder per class with "
            f"subfolders. Say which folders are the classes: set data.class_level {choices}"
        )
    return level


def _may_be_classes(routes: Routes, inner: int, outer: int) -> bool:
    """Whether the folders at the level `inner` may be other classes than those at `outer`."""
    pairs = {(route[outer - 1], route[inner - 1]) for route in routes if len(route) >= inner}
    above, below = ({pair[side] for pair in pairs} for side in (0, 1))
    # The same names under several folders make a grid, whose either side may be the classes.
    if len(pairs) > len(below):
        return True
    # One subfolder each makes no difference, and cat/big_cat/ is a kind of cat.
    return len(below) > len(above) and not all(parent in name for parent, name in pairs)


def _possible_levels(routes: Routes) -> dict[int, set[str]]:
    """The folder names at each level that may hold the classes."""
    levels = {}
    for level in range(1, max(map(len, routes), default=0) + 1):
        reached = [route[level - 1] for route in routes if len(route) >= level]
        if level == 1 or (len(set(reached)) > 1 and 2 * len(reached) > len(routes)):
            levels[level] = set(reached)
    unlikely = [
        level
        for level, names in levels.items()
        if all(_OWNER.fullmatch(name) or _PORTION.fullmatch(name) for name in names)
    ]
    return {level: names for level, names in levels.items() if level not in unlikely} or levels


def _shared_levels(own: dict[int, set[str]], other: dict[int, set[str]]) -> dict[int, set[str]]:
    """The levels whose names the other half has too, as it must have the classes."""
    if len(other) == 1 and (same := {k: v for k, v in own.items() if v in other.values()}):
        return same
    return {k: v for k, v in own.items() if any(v & names for names in other.values())}


def _examples(names: set[str]) -> str:
    return some_of(sorted(names), 3)
