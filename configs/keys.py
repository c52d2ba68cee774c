"""The schema as flat, dotted keys, the form in which files and `--set` are merged."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from configs.parts import PARTS
from configs.python_objects import shown_name
from configs.schema import Experiment
from configs.spellings import field_types

FlatSettings = dict[str, Any]

PATH_KEYS = ("data.dir", "channel.file")
VARY_KEY = "compare.vary"
TUNE_KEY = "compare.tune"
METHODS_KEY = "compare.methods"
DRAWS_KEY, TRIALS_KEY = "compare.draws", "compare.trials"
PLANNERS_KEY = "compare.planners"
# What other programs call a setting, where its spelling would not lead to ours.
_OTHER_NAMES = {
    **dict.fromkeys(
        ("lr_decay", "learning_rate_decay", "scheduler", "lr_scheduler", "lr_schedule"),
        "training.schedule. For a fixed factor in each round, set it to step, with "
        "training.step_size: 1 and the factor as training.gamma",
    ),
    **dict.fromkeys(("step_size", "gamma"), "training.schedule, whose choice step has this option"),
    **dict.fromkeys(("t_max", "eta_min"), "training.schedule, whose choice cosine has this option"),
    **dict.fromkeys(("wd", "l2"), "training.weight_decay"),
    "lr": "training.learning_rate",
    **dict.fromkeys(("local_lr", "client_lr"), "training.local_learning_rate"),
    "epochs": "training.local_epochs",
}


class ConfigError(ValueError):
    """A config cannot be used; the message names the cause."""

    def __init__(self, message: str) -> None:
        super().__init__(shown_name(message))


SECTIONS = {name: kind for name, kind in field_types(Experiment).items() if field_types(kind)}
KEY_TYPES = {name: kind for name, kind in field_types(Experiment).items() if name not in SECTIONS}
for _section, _kind in SECTIONS.items():
    KEY_TYPES |= {f"{_section}.{name}": kind for name, kind in field_types(_kind).items()}


def is_option(key: str) -> bool:
    """Whether `key` can only be an option of the part that its section names."""
    section, dot, _ = key.partition(".")
    return bool(dot) and section in PARTS and key not in KEY_TYPES


def is_planner_option(key: str) -> bool:
    """Whether `key` can only be an option of the planner, as `planner.effort` is."""
    return key.startswith("planner.") and is_option(key)


def full_key(key: str) -> str:
    """`key`, with `planner` read as `planner.name`. Raises ConfigError if it is unknown."""
    if f"{key}.name" in KEY_TYPES:
        return f"{key}.name"
    if key in KEY_TYPES or is_option(key):
        return key
    if key in SECTIONS:
        inside = [name for name in KEY_TYPES if name.startswith(f"{key}.")]
        raise ConfigError(f"{key} is a section, with the keys {', '.join(inside)}")
    raise ConfigError(unknown_key(key))


def unknown_key(key: str, options: Iterable[str] = ()) -> str:
    """The message for an unknown key, with the nearest of the schema's keys and `options`."""
    return f"unknown key {key!r}; the nearest valid one is {_nearest(key, list(options))}"


def flattened(nested: Mapping[str, Any]) -> FlatSettings:
    """The settings with each section's entries under dotted keys, such as `data.name`."""
    flat: FlatSettings = {}
    for key, value in nested.items():
        if key in SECTIONS and isinstance(value, Mapping):
            flat |= {f"{key}.{name}": inner for name, inner in value.items()}
        else:
            flat[key] = value
    return flat


def nested(flat: FlatSettings) -> dict[str, Any]:
    """The settings with a dict for each section. It is the inverse of `flattened`."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        section, dot, name = key.partition(".")
        if dot:
            tree.setdefault(section, {})[name] = value
        else:
            tree[key] = value
    return tree


def _nearest(key: str, options: list[str]) -> str:
    def likeness(valid: str) -> float:
        # The right name in the wrong section is as likely a slip as a misspelling.
        whole = difflib.SequenceMatcher(None, key.lower(), valid).ratio()
        last = difflib.SequenceMatcher(None, key.lower().split(".")[-1], valid.split(".")[-1])
        return max(whole, 0.95 * last.ratio())

    nearest = max([*KEY_TYPES, *options, "extends"], key=likeness)
    section, _, name = key.lower().rpartition(".")
    if section in ("", "training") and nearest not in options:
        return _OTHER_NAMES.get(name, nearest)
    return nearest
