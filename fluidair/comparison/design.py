"""Which runs a comparison is made of."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from configs.grids import Grid
from configs.keys import METHODS_KEY, ConfigError, FlatSettings, is_option
from configs.loader import build_experiment, settings_of, split_assignment
from configs.schema import Experiment
from configs.yaml_reader import read_value
from fluidair.comparison.job import Job
from fluidair.comparison.labels import short_hash
from fluidair.comparison.shards import Shard
from fluidair.comparison.variants import variants_of

# With more draws than this, those that only plan share about so many folders for each variant.
_MOST_OWN_FOLDERS = 100
_SHARED_FOLDERS = 40


@dataclass(frozen=True)
class Design:
    """The runs of a comparison. `variants` are the first draw's; other draws differ in seed.

    Attributes
    ----------
    shard
        The part of the runs that is to be done here; None for all.
    stored
        For each variant's folder, the number of draws that it holds under each first seed.
    """

    base: Experiment
    variants: list[Job]
    plan_only: bool
    shard: Shard | None = None
    stored: Mapping[str, Mapping[int, int]] = field(default_factory=dict)

    @property
    def jobs(self) -> list[Job]:
        """The runs, draw by draw, so that an unfinished comparison is still a paired one."""
        return list(self.jobs_by_place.values())

    @cached_property
    def jobs_by_place(self) -> dict[int, Job]:
        """The runs that are to be done here, by their places among those of all shards."""
        everyone = [job for variant in self.variants for job in self._draws_of(variant)]
        # Dealt out variant by variant, every shard gets its share of the slow methods.
        dealt = [(n if job.lot is None else job.lot, job) for n, job in enumerate(everyone)]
        dealt.sort(key=lambda pair: pair[1].experiment.seed)
        return {
            place: job
            for place, (lot, job) in enumerate(dealt)
            if self.shard is None or self.shard.holds(lot)
        }

    @property
    def digest(self) -> str:
        """A short hash of the whole design, for the name of its default folder."""
        settings = [(job.label, settings_of(job.experiment)) for job in self.every_variant]
        return short_hash(json.dumps([settings, self.base.compare.draws, self.plan_only]))

    @property
    def every_variant(self) -> list[Job]:
        """The variants, with each of its candidates in place of one that is still to be tuned."""
        return [each for job in self.variants for each in job.candidates or [job]]

    def _draws_of(self, variant: Job) -> Iterator[Job]:
        first, draws = self.base.seed, self.base.compare.draws
        is_shared = self.plan_only and draws > _MOST_OWN_FOLDERS
        size = math.ceil(draws / _SHARED_FOLDERS) if is_shared else 1
        # All shards must divide the draws alike, whatever their own folders hold.
        stored = {} if self.shard else self.stored.get(variant.variant, {})
        seed, end = first, first + draws
        while seed < end:
            count = stored.get(seed, end + 1)
            if seed + count > end:
                stops = (s for s in range(seed + 1, seed + size) if s in stored or s == end)
                count = next(stops, seed + size) - seed
            # The report draws the first plan of the first draw, from a folder of its own.
            count = 1 if seed == first else count
            experiment = variant.experiment.model_copy(update={"seed": seed})
            yield replace(variant, experiment=experiment, draws=count)
            seed += count


def parse_vary(assignments: Sequence[str], flag: str = "--vary") -> Grid:
    """The values to sweep or tune, from `KEY=V1,V2` texts. A value may be a list or a mapping."""
    vary = {}
    for assignment in assignments:
        keys, _, text = assignment.partition("=")
        key = keys.strip() if "," in keys and text else split_assignment(assignment)[0]
        if key in vary:
            raise ConfigError(f"{flag} names {key} twice")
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


def design_comparison(
    settings: FlatSettings, plan_only: bool, shard: Shard | None = None
) -> Design:
    """The runs that the settings ask for, all validated. Raises ConfigError."""
    common = {key: value for key, value in settings.items() if not is_option(key)}
    base = build_experiment(common | {"planner.name": "ideal", "transmission.name": None})
    variants = variants_of(settings, base.compare, plan_only)
    return Design(base, variants, plan_only, shard)
