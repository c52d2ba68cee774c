"""Which runs a comparison is made of."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from configs.keys import METHODS_KEY, ConfigError, FlatSettings, is_option, is_planner_option
from configs.loader import build_experiment, merged, settings_of, split_assignment
from configs.options import check_keys, is_taken, takes
from configs.parts import parts_for
from configs.python_objects import shown_name
from configs.schema import MAX_RUNS, Experiment
from configs.yaml_reader import read_value
from fluidair.comparison.labels import folder_name, short_hash, swept_values

_Method = tuple[str | None, FlatSettings]

_NOT_VARIABLE = {"planner.name": "--planners", "seed": "--draws"}


@dataclass(frozen=True)
class Job:
    """One run of a comparison.

    Attributes
    ----------
    varied
        The label of each varied key's value.
    label
        The label of its method; None where planners are compared.
    folders, earlier_folders
        The folder name of each varied value, and the one that earlier releases gave it.
    """

    experiment: Experiment
    varied: dict[str, str]
    label: str | None = None
    folders: tuple[str, ...] = ()
    earlier_folders: tuple[str, ...] = ()

    @property
    def planner(self) -> str:
        """The planner's name, as the user knows it."""
        return shown_name(self.experiment.planner.name)

    @property
    def method(self) -> str:
        """The method's label, or else the planner's name."""
        return self.planner if self.label is None else self.label

    @property
    def variant(self) -> str:
        """The folder that this run shares with its other draws, below the comparison's."""
        values = self.folders or [folder_name(f"{k}={v}") for k, v in self.varied.items()]
        return "/".join(["runs", folder_name(self.method), *values])

    @property
    def path(self) -> str:
        """The run's own folder, below the comparison's."""
        return f"{self.variant}/seed-{self.experiment.seed}"

    def __str__(self) -> str:
        values = [f"{key}={value}" for key, value in self.varied.items()]
        return " ".join([self.method, *values, f"seed={self.experiment.seed}"])


@dataclass(frozen=True)
class Design:
    """The runs of a comparison. `variants` are the first draw's; other draws differ in seed."""

    base: Experiment
    variants: list[Job]
    plan_only: bool

    @cached_property
    def jobs(self) -> list[Job]:
        """All the runs, draw by draw, so that an unfinished comparison is still a paired one."""
        return [
            replace(job, experiment=job.experiment.model_copy(update={"seed": seed}))
            for seed in range(self.base.seed, self.base.seed + self.base.compare.draws)
            for job in self.variants
        ]

    @property
    def digest(self) -> str:
        """A short hash of the whole design, for the name of its default folder."""
        settings = [(job.label, settings_of(job.experiment)) for job in self.variants]
        return short_hash(json.dumps([settings, self.base.compare.draws, self.plan_only]))


def parse_vary(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """The values to sweep, from `KEY=V1,V2` texts. A value may be a list or a mapping."""
    vary = {}
    for key, text in map(split_assignment, assignments):
        if key in vary:
            raise ConfigError(f"--vary names {key} twice")
        texts = [""]
        for piece in text.split(","):
            is_open = sum(map(texts[-1].count, "[{")) > sum(map(texts[-1].count, "]}"))
            texts.append(f"{texts.pop()},{piece}" if is_open else piece)
        vary[key] = [read_value(key, part.strip()) for part in texts if part.strip()]
    return vary


def with_methods(settings: FlatSettings, labels: str | None) -> FlatSettings:
    """The settings with only the methods that `labels` lists, separated by commas."""
    if labels is None:
        return settings
    known, wanted = settings.get(METHODS_KEY) or {}, [text.strip() for text in labels.split(",")]
    if unknown := [label for label in wanted if label not in known]:
        raise ConfigError(
            f"the config has no method {unknown[0]!r}. Its methods: {', '.join(known) or 'none'}"
        )
    return settings | {METHODS_KEY: {label: known[label] for label in wanted}}


def design_comparison(settings: FlatSettings, plan_only: bool) -> Design:
    """The runs that the settings ask for, all validated. Raises ConfigError."""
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
        candidates = [*planners, *([] if key in vary else [own_planner])]
        if not any(takes(name, key) for name in candidates):
            raise ConfigError(f"{key} is an option of none of the planners {', '.join(planners)}")
    return Design(base, list(_variants(settings, methods, vary)), plan_only)


def _variants(
    settings: FlatSettings, methods: Sequence[_Method], vary: dict[str, list[Any]]
) -> Iterator[Job]:
    single = {k: v for k, v in settings.items() if not k.startswith("compare.")}
    differing = {*vary, *(key for _, changes in methods for key in changes)}
    for point in itertools.product(*(swept_values(key, values) for key, values in vary.items())):
        varied = {key: each.value for key, each in zip(vary, point, strict=True)}
        labels = {key: each.label for key, each in zip(vary, point, strict=True)}
        folders = tuple(each.folder for each in point)
        earlier = tuple(each.earlier_folder for each in point)
        for label, changes in methods:
            try:
                chosen = merged(single | varied, changes)
                # Where a part differs between runs, a common option goes to those that have it.
                for key in filter(is_option, chosen.keys() - changes.keys()):
                    differs = any(part.key in differing for part in parts_for(key))
                    if differs and not is_taken(chosen, key):
                        del chosen[key]
                check_keys(chosen, {})
                yield Job(build_experiment(chosen), labels, label, folders, earlier)
            except ConfigError as error:
                raise error if label is None else ConfigError(f"{label}: {error}") from error
