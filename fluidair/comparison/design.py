"""Which runs a comparison is made of."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from configs.keys import METHODS_KEY, ConfigError, FlatSettings, is_option, is_planner_option
from configs.loader import build_experiment, merged, planner_takes, settings_of, split_assignment
from configs.options import check_keys, part_name, takes
from configs.parts import PARTS
from configs.python_objects import shown_name
from configs.schema import MAX_RUNS, Experiment
from configs.yaml_reader import read_value

_Method = tuple[str | None, FlatSettings]

_NOT_VARIABLE = {"planner.name": "--planners", "seed": "--draws"}


@dataclass(frozen=True)
class Job:
    """One run. `varied` holds the value of each varied key, as text; `label` is its method's."""

    experiment: Experiment
    varied: dict[str, str]
    label: str | None = None

    @property
    def planner(self) -> str:
        return shown_name(self.experiment.planner.name)

    @property
    def method(self) -> str:
        return self.planner if self.label is None else self.label

    @cached_property
    def path(self) -> str:
        """Its folder, below the comparison's."""
        values = [f"{key}={value}" for key, value in self.varied.items()]
        names = [self.method, *values, f"seed-{self.experiment.seed}"]
        return "/".join(["runs", *map(_folder_name, names)])

    def __str__(self) -> str:
        values = [f"{key}={value}" for key, value in self.varied.items()]
        return " ".join([self.method, *values, f"seed={self.experiment.seed}"])


@dataclass(frozen=True)
class Design:
    """`variants` are the runs of the first draw; the other draws differ only in their seed."""

    base: Experiment
    variants: list[Job]
    plan_only: bool

    @cached_property
    def jobs(self) -> list[Job]:
        """Draw by draw, so that an unfinished comparison is still a paired one."""
        return [
            replace(job, experiment=job.experiment.model_copy(update={"seed": seed}))
            for seed in range(self.base.seed, self.base.seed + self.base.compare.draws)
            for job in self.variants
        ]

    @property
    def digest(self) -> str:
        settings = [(job.label, settings_of(job.experiment)) for job in self.variants]
        return _digest(json.dumps([settings, self.base.compare.draws, self.plan_only]))


def parse_vary(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """`KEY=V1,V2` texts; a value may be a list in brackets."""
    vary = {}
    for key, text in map(split_assignment, assignments):
        if key in vary:
            raise ConfigError(f"--vary names {key} twice")
        texts = [part.strip() for part in re.split(r",(?![^\[]*\])", text)]
        vary[key] = [read_value(key, part) for part in texts if part]
    return vary


def with_methods(settings: FlatSettings, labels: str | None) -> FlatSettings:
    """`settings` with only the methods named in `labels`, which commas part."""
    if labels is None:
        return settings
    known, wanted = settings.get(METHODS_KEY) or {}, [text.strip() for text in labels.split(",")]
    if unknown := [label for label in wanted if label not in known]:
        raise ConfigError(
            f"the config has no method {unknown[0]!r}. Its methods: {', '.join(known) or 'none'}"
        )
    return settings | {METHODS_KEY: {label: known[label] for label in wanted}}


def design_comparison(settings: FlatSettings, plan_only: bool) -> Design:
    """Validate every run before any starts. Raises ConfigError."""
    options = {key: value for key, value in settings.items() if is_planner_option(key)}
    common = {key: value for key, value in settings.items() if not is_option(key)}
    base = build_experiment(common | {"planner.name": "ideal", "transmission.name": None})
    own_planner, vary = settings.get("planner.name", "pdd"), base.compare.vary
    methods: list[_Method] = list(base.compare.methods.items())
    methods = methods or [(None, {"planner.name": name}) for name in base.compare.planners]
    runs = len(methods) * base.compare.draws * math.prod(map(len, vary.values()))
    if runs > MAX_RUNS:
        raise ConfigError(f"this comparison has {runs:,} runs; the limit is {MAX_RUNS:,}")
    for key in vary:
        if key in _NOT_VARIABLE or key.startswith("compare."):
            raise ConfigError(f"{key} cannot be varied: use {_NOT_VARIABLE.get(key, '--set')}")
        if setters := [label for label, changes in methods if key in changes]:
            raise ConfigError(f"{key} is varied, but the method {setters[0]!r} sets it too")
    check_keys(settings, {})
    planners = [str(changes.get("planner.name", own_planner)) for _, changes in methods]
    for key in filter(is_planner_option, [*options, *vary]):
        # An option left from the config's own planner is harmless; a misspelt one is not.
        takers = [*planners, *([] if key in vary else [own_planner])]
        if not any(planner_takes(name, key) for name in takers):
            raise ConfigError(f"{key} is an option of none of the planners {', '.join(planners)}")
    variants = {job.path: job for job in _variants(settings, methods, vary)}
    return Design(base, list(variants.values()), plan_only)


def _variants(
    settings: FlatSettings, methods: Sequence[_Method], vary: dict[str, list[Any]]
) -> Iterator[Job]:
    single = {k: v for k, v in settings.items() if not k.startswith("compare.")}
    differing = {*vary, *(key for _, changes in methods for key in changes)}
    for values in itertools.product(*vary.values()):
        varied = dict(zip(vary, values, strict=True))
        labels = {key: _label(value) for key, value in varied.items()}
        if varied.get("transmission.name", "") is None:
            labels["transmission.name"] = "default"
        for label, changes in methods:
            try:
                chosen = merged(single | varied, changes)
                # Where a part differs between runs, a common option goes to those that have it.
                for key in filter(is_option, chosen.keys() - changes.keys()):
                    part = PARTS[key.partition(".")[0]]
                    if part.key in differing and not takes(part_name(chosen, part), key):
                        del chosen[key]
                check_keys(chosen, {})
                yield Job(build_experiment(chosen), labels, label)
            except ConfigError as error:
                raise error if label is None else ConfigError(f"{label}: {error}") from error


def _label(value: Any) -> str:
    if isinstance(value, list):
        sides = [_label(side) for side in value]
        return sides[0] if len(set(sides)) == 1 else "x".join(sides)
    if isinstance(value, float):
        return f"{value:.12g}"
    return "off" if value is None else shown_name(str(value))


def _folder_name(text: str) -> str:
    safe = re.sub(r"[^A-Za-z0-9_.=-]|^\.|\.$", "_", text)[:80]
    return safe if safe == text else f"{safe}-{_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
