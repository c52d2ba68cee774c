"""The runs of a study. Listing them has no side effect."""

import bisect
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from configs.python_objects import shown_name
from configs.schema import Experiment
from fluidair.study.labels import folder_name, short_hash
from fluidair.tables.folder import Entry
from server.storage.key import hashed_settings
from server.trials import trials_per_folder

# With more draws than this, those that only plan share about so many folders for each variant.
_MOST_OWN_FOLDERS = 100
_SHARED_FOLDERS = 40


@dataclass(frozen=True, eq=False)
class Variant:
    """One method at one point of the sweep, with one value of each tuned key.

    Attributes
    ----------
    experiment
        That of its first draw. The others differ only in their seed.
    label
        The label of its method; None where planners are compared.
    varied, subfolders
        The label of each varied key's value, and the folder name of each varied or tuned one.
    tuned
        For each tuned key, its `value`, that value's `label`, and whether it is `at_edge`.
    tuned_line
        If it is tuned, the number of its method and point among those of the study. The shard that
        chooses its values must make all its runs.
    """

    experiment: Experiment
    label: str | None
    varied: dict[str, str]
    subfolders: tuple[str, ...]
    tuned: dict[str, dict[str, Any]] = field(default_factory=dict)
    tuned_line: int | None = None

    @property
    def planner(self) -> str:
        """The planner's name, as the user knows it."""
        return shown_name(self.experiment.planner.name)

    @property
    def method(self) -> str:
        """The method's label, or else the planner's name."""
        return self.planner if self.label is None else self.label

    @property
    def folder(self) -> str:
        """The folder of its draws, below the comparison's."""
        return "/".join(["runs", folder_name(self.method), *self.subfolders])


class RunSpec(NamedTuple):
    """One run: a variant and a seed. Several `draws` only plan, and count up from that seed.

    With a `first_trial`, they are Monte Carlo trials of that one seed, and count up from there.
    """

    variant: Variant
    seed: int
    draws: int = 1
    first_trial: int | None = None

    @property
    def experiment(self) -> Experiment:
        """Its settings."""
        return self.variant.experiment.model_copy(update={"seed": self.seed})

    @property
    def path(self) -> str:
        """Its folder, below the comparison's."""
        return f"{self.variant.folder}/{self._span('-')}"

    def entry(self, failure: str | None = None) -> Entry:
        """The run as comparison.json lists it. With a `failure`, it has failed for that reason."""
        variant, status = self.variant, "missing" if failure is None else "failed"
        names = variant.planner, variant.method, self.seed, variant.varied, self.path
        rounds = variant.experiment.rounds
        return Entry(*names, rounds, status, failure, self.draws, variant.tuned, self.first_trial)

    @property
    def start(self) -> int:
        """The number from which its draws count: its first trial, or else its seed."""
        return self.seed if self.first_trial is None else self.first_trial

    def _span(self, sign: str) -> str:
        last = f"-{self.start + self.draws - 1}" * (self.draws > 1)
        return f"{span_word(self.first_trial is not None)}{sign}{self.start}{last}"

    def __str__(self) -> str:
        values = [f"{key}={value}" for key, value in self.variant.varied.items()]
        return " ".join([self.variant.method, *values, self._span("=")])


def span_word(has_trials: bool) -> str:
    """The word before the numbers in the name of a run's folder."""
    return "trials" if has_trials else "seed"


class Shard(NamedTuple):
    """The part of a study that one job of a cluster does: shard `number`, from 1, of `total`."""

    number: int
    total: int

    @classmethod
    def parse(cls, text: object) -> "Shard":
        """The shard that `I/N` names. Shard 0 is shard N, so that either way of counting works."""
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(text))
        if not found or not max(int(found[1]), 1) <= int(found[2]):
            raise ValueError(f"a shard is I/N, with I from 1 to N or from 0 to N - 1, not {text!r}")
        return cls(int(found[1]) or int(found[2]), int(found[2]))

    def __str__(self) -> str:
        return f"shard {self.number} of {self.total}"


@dataclass(frozen=True)
class Study:
    """What is compared.

    Attributes
    ----------
    base
        The common settings. Its `seed` is the first draw's, and `compare` has the rest of the ask.
    lines
        For each method at each point of the sweep, its variant; or, while it is still to be tuned,
        one for each point of its grid.
    shard
        The part of the runs that is to be done here; None for all.
    """

    base: Experiment
    lines: list[list[Variant]]
    plan_only: bool
    shard: Shard | None = None

    @property
    def trials(self) -> int | None:
        """The number of Monte Carlo trials of each line, or None if the study has draws."""
        return self.base.compare.trials

    @property
    def variants(self) -> list[Variant]:
        """Every variant that may come to be run."""
        return [variant for candidates in self.lines for variant in candidates]

    @property
    def digest(self) -> str:
        """A short hash of the whole study, and its shard, for the name of its default folder."""
        settings = [(each.label, hashed_settings(each.experiment)) for each in self.variants]
        # More trials go on in the same folder.
        asked = ["trials"] if self.trials else [self.base.compare.draws, self.plan_only]
        text = short_hash(json.dumps([settings, *asked]))
        return f"{text}-{self.shard}".replace(" ", "-") if self.shard else text


def expand(study: Study, stored: Mapping[str, Mapping[int, int]] = {}) -> dict[int, RunSpec]:
    """The runs of the study, or of its shard, by their places among those of all shards.

    They come draw by draw, so that an unfinished comparison is still a paired one. Draws that share
    folders keep to the `stored` ones: for a variant's folder, the draws under each `start`.
    """
    # All shards must divide the draws alike, whatever their own folders hold.
    held = {} if study.shard else stored
    runs = [
        run
        for variant, *_ in study.lines
        for run in _runs(study, variant, held.get(variant.folder, {}))
    ]
    number, total = study.shard or (1, 1)

    def is_here(index: int) -> bool:
        # Dealt out variant by variant, every shard gets its share of the slow methods.
        line = runs[index].variant.tuned_line
        return (index if line is None else line) % total == number - 1

    by_draw = sorted(range(len(runs)), key=lambda index: runs[index].start)
    return {place: runs[index] for place, index in enumerate(by_draw) if is_here(index)}


def _runs(study: Study, variant: Variant, stored: Mapping[int, int]) -> list[RunSpec]:
    """A run for each of one variant's folders."""
    seed, draws = study.base.seed, study.base.compare.draws
    if study.trials:
        size = trials_per_folder(variant.experiment, study.trials)
        spans = _spans(range(study.trials), size, stored)
        return [RunSpec(variant, seed, count, first) for first, count in spans]
    is_shared = study.plan_only and draws > _MOST_OWN_FOLDERS
    size = math.ceil(draws / _SHARED_FOLDERS) if is_shared else 1
    # The report draws the first plan of the first draw, from a folder of its own.
    spans = _spans(range(seed + 1, seed + draws), size, stored)
    return [RunSpec(variant, seed), *(RunSpec(variant, first, count) for first, count in spans)]


def _spans(numbers: range, size: int, stored: Mapping[int, int]) -> Iterator[tuple[int, int]]:
    """The first number and the count of each folder. A new one has at most `size`."""
    first, stops = numbers.start, sorted([*stored, numbers.stop])
    while first < numbers.stop:
        count = stored.get(first, math.inf)
        if first + count > numbers.stop:
            count = min(size, stops[bisect.bisect(stops, first)] - first)
        yield first, int(count)
        first += int(count)
