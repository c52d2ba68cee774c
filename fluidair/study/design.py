"""Makes a study of a config: each method at each point of the sweep, with its grid to tune."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from configs.grids import Grid, by_key
from configs.keys import (
    DRAWS_KEY,
    METHODS_KEY,
    TRIALS_KEY,
    TUNE_KEY,
    ConfigError,
    FlatSettings,
    is_option,
    is_planner_option,
)
from configs.loader import build_experiment, load_settings, merged
from configs.options import check_keys, is_taken, takes
from configs.parts import parts_for
from configs.schema import MAX_RUNS, CompareSettings
from fluidair.study.labels import SweptValue, grid_points
from fluidair.study.runs import Shard, Study, Variant
from fluidair.tables.folder import ComparisonFolder

_NOT_VARIABLE = {"planner.name": "--planners", "seed": "--draws"}
# Of all methods and settings together. They take up to 56 bytes each on disk.
_MOST_TRIALS = 1_000_000_000
# No plan depends on these sections.
_OF_TRAINING = ("training.", "model.")

_Point = dict[str, SweptValue]


class _Method(NamedTuple):
    label: str | None
    changes: FlatSettings
    grid: Grid


def design_study(
    config: str | Path,
    changes: Mapping[str, Any],
    plan_only: bool = False,
    *,
    methods: str | None = None,
    shard: str | None = None,
    out: Path | None = None,
) -> Study:
    """The study that a config with these `changes` asks for, all validated. Raises ValueError.

    `methods` keeps only those with these labels, separated by commas. A comparison that `out`
    already holds keeps the defaults under which it began. `plan_only` asks for draws in place of
    the config's trials.
    """
    if changes.get(TRIALS_KEY) and DRAWS_KEY in changes:
        raise ConfigError(
            "give either trials or draws: a trial is one channel realization, and a draw one run"
        )
    changes = ({TRIALS_KEY: None} if plan_only else {}) | dict(changes)
    settings = (ComparisonFolder(out).defaults() if out else {}) | load_settings(config, changes)
    if methods is not None:
        settings[METHODS_KEY] = _only(methods, settings.get(METHODS_KEY) or {})
    common = {key: value for key, value in settings.items() if not is_option(key)}
    base = build_experiment(common | {"planner.name": "ideal", "transmission.name": None})
    plan_only = plan_only or base.compare.trials is not None
    part = None if shard is None else Shard.parse(shard)
    return Study(base, _lines(settings, base.compare, plan_only), plan_only, part)


def _only(labels: str, known: Mapping[str, FlatSettings]) -> dict[str, FlatSettings]:
    wanted = [text.strip() for text in labels.split(",")]
    if unknown := [label for label in wanted if label not in known]:
        raise ConfigError(
            f"the config has no method {unknown[0]!r}. Its methods: {', '.join(known) or 'none'}"
        )
    return {label: known[label] for label in wanted}


def _lines(settings: FlatSettings, asked: CompareSettings, plan_only: bool) -> list[list[Variant]]:
    given: list[tuple[str | None, FlatSettings]] = list(asked.methods.items())
    given = given or [(None, {"planner.name": name}) for name in asked.planners]
    methods = [_method(label, changes, asked.tune, plan_only) for label, changes in given]
    _check_size(methods, asked)
    _check_keys(settings, methods, asked)
    single = {k: v for k, v in settings.items() if not k.startswith("compare.")}
    differing = {*by_key(asked.vary)}.union(*({*m.changes, *by_key(m.grid)} for m in methods))
    lines = []
    for number, (point, method) in enumerate(itertools.product(grid_points(asked.vary), methods)):
        try:
            made = [_variant(single, differing, method, point, p) for p in grid_points(method.grid)]
        except ConfigError as error:
            label = method.label
            raise error if label is None else ConfigError(f"{label}: {error}") from error
        # Points that differ only in options that this method lacks are one point.
        candidates = {each.folder: replace(each, tuned_line=number) for each in made if each.tuned}
        lines.append(list(candidates.values()) or made[:1])
    return lines


def _method(label: str | None, given: FlatSettings, common: Grid, plan_only: bool) -> _Method:
    """The method with its own grid, or else with those common keys that it does not set."""
    changes = {key: value for key, value in given.items() if key != TUNE_KEY}
    free = {entry: v for entry, v in common.items() if changes.keys().isdisjoint(entry.split(","))}
    grid = given.get(TUNE_KEY, free)
    if both := changes.keys() & by_key(grid).keys():
        raise ConfigError(f"the method {label!r} both sets and tunes {min(both)}")
    if empty := [entry for entry, values in grid.items() if not values]:
        raise ConfigError(f"the method {label!r} has no values to tune {empty[0]} with")
    if plan_only:
        grid = {
            entry: values
            for entry, values in grid.items()
            if not all(key.startswith(_OF_TRAINING) for key in entry.split(","))
        }
    return _Method(label, changes, grid)


def _check_size(methods: Sequence[_Method], asked: CompareSettings) -> None:
    def size(grid: Grid) -> int:
        return math.prod(map(len, grid.values()))

    candidates = sum(size(method.grid) for method in methods if method.grid)
    count = (len(methods) * asked.count + candidates * asked.tuning_count) * size(asked.vary)
    unit, limit = ("trials", _MOST_TRIALS) if asked.trials else ("runs", MAX_RUNS)
    if count > limit:
        raise ConfigError(f"this comparison has {count:,} {unit}; the limit is {limit:,}")
    if (lines := (len(methods) + candidates) * size(asked.vary)) > MAX_RUNS:
        raise ConfigError(f"this comparison has {lines:,} runs; the limit is {MAX_RUNS:,}")


def _check_keys(settings: FlatSettings, methods: Sequence[_Method], asked: CompareSettings) -> None:
    varied, tuned = by_key(asked.vary), [key for m in methods for key in by_key(m.grid)]
    for verb, key in [*(("varied", key) for key in varied), *(("tuned", key) for key in tuned)]:
        if key in _NOT_VARIABLE or key.startswith("compare."):
            raise ConfigError(f"{key} cannot be {verb}: use {_NOT_VARIABLE.get(key, '--set')}")
    if measured := [key for key in tuned if key.startswith("evaluation.")]:
        raise ConfigError(f"{measured[0]} cannot be tuned: it decides only what is measured")
    for key in varied:
        if setters := [method.label for method in methods if key in method.changes]:
            raise ConfigError(f"{key} is varied, but the method {setters[0]!r} sets it too")
        if key in tuned:
            raise ConfigError(f"{key} is varied, but {TUNE_KEY} or a method's tune has it too")
    check_keys(settings, {})
    own_planner = settings.get("planner.name", "pdd")
    planners = [str(method.changes.get("planner.name", own_planner)) for method in methods]
    for key in filter(is_planner_option, [*settings, *varied, *tuned]):
        # An option left from the config's own planner is harmless; a misspelt one is not.
        candidates = [*planners, *([] if key in (*varied, *tuned) else [own_planner])]
        if not any(takes(name, key) for name in candidates):
            raise ConfigError(f"{key} is an option of none of the planners {', '.join(planners)}")


def _variant(
    single: FlatSettings, differing: set[str], method: _Method, point: _Point, tuned: _Point
) -> Variant:
    values = {key: each.value for key, each in (point | tuned).items()}
    chosen = merged(single | values, method.changes)
    # Where a part differs between runs, a common option goes to those that have it.
    for key in filter(is_option, chosen.keys() - method.changes.keys()):
        if any(part.key in differing for part in parts_for(key)) and not is_taken(chosen, key):
            del chosen[key]
    check_keys(chosen, {})
    tuned = {key: each for key, each in tuned.items() if key in chosen}
    grid, named = by_key(method.grid), (point | tuned).values()
    return Variant(
        build_experiment(chosen),
        method.label,
        {key: each.label for key, each in point.items()},
        tuple(each.folder for each in named),
        {key: _choice(each, grid[key]) for key, each in tuned.items()},
    )


def _choice(chosen: SweptValue, values: Iterable[object]) -> dict[str, object]:
    """A tuned value as it is listed. Only a number can be at an edge, and zero is a natural one."""
    numbers = {value for value in values if isinstance(value, int | float)}
    is_number = type(chosen.value) in (int, float) and chosen.value != 0 and len(numbers) > 1
    at_edge = is_number and chosen.value in (min(numbers), max(numbers))
    is_plain = chosen.value is None or chosen.value in list(filter(math.isfinite, numbers))
    value = chosen.value if is_plain else chosen.label
    return {"value": value, "label": chosen.label, "at_edge": at_edge}
