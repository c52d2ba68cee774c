"""The studies behind the manual's figures, and the check of their results against its tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd
import yaml

from channel_sim.text import plain_number_text
from client.settings import Settings
from fluidair.study.design import design_study
from fluidair.study.runs import Study
from fluidair.tables.results import Results
from fluidair.tables.statistics import estimate, per_round


class Claim(Settings):
    """Values that the manual prints, as `mean ± half its interval`.

    Attributes
    ----------
    values
        By method. In a sweep, each has a list with an entry for each setting, or null for none.
    round
        The round that they are of, if it is not the last.
    minus
        The method from which they are paired differences.
    """

    values: dict[str, list[str | None] | str]
    metric: str = "test_accuracy"
    round: int | None = None
    minus: str | None = None


class Finding(NamedTuple):
    """One value of the manual, beside the one that a study has just given."""

    subject: str
    printed: str
    measured: float

    @property
    def holds(self) -> bool:
        """Whether the measured mean is within the printed interval, give or take its rounding."""
        mean, _, half = (plain_number_text(part.strip()) for part in self.printed.partition("±"))
        rounding = 10.0 ** -len(mean.partition(".")[2])
        return abs(self.measured - float(mean)) <= float(half or 0) + rounding


class Recipe(Settings):
    """One comparison of the manual.

    Attributes
    ----------
    page
        The page of docs/results that shows it.
    config, settings, methods, plan_only
        What `fluidair compare` is given.
    data
        The data set that it needs, if that is not packaged or generated.
    figures
        The report's figures that the manual shows, each as STUDY-FIGURE.png.
    """

    page: str
    config: str
    settings: dict[str, Any] = {}  # noqa: RUF012
    methods: str | None = None
    plan_only: bool = False
    data: Literal["mnist", "cifar10"] | None = None
    figures: tuple[str, ...] = ()
    claims: tuple[Claim, ...] = ()

    def design(self, data_dir: Path | None) -> Study:
        """Its runs, with the data set read from `data_dir` if one is given."""
        place = {"data.dir": str(data_dir)} if data_dir and self.data else {}
        changes = self.settings | place | {"compare.figures": list(self.figures)}
        return design_study(self.config, changes, self.plan_only, methods=self.methods)

    def findings(self, results: Results) -> Iterator[Finding]:
        """Each of its values in the manual, beside that in `results`."""
        for claim in self.claims:
            for method, printed in claim.values.items():
                texts = [printed] if isinstance(printed, str) else printed
                for setting, text in zip(results.settings, texts, strict=True):
                    if text is not None:
                        yield _finding(results, claim, method, setting, text)


def studies() -> dict[str, Recipe]:
    """The manual's studies, by name."""
    listed = yaml.safe_load(Path(__file__).with_name("studies.yaml").read_bytes())
    return {name: Recipe(**fields) for name, fields in listed.items()}


def _finding(
    results: Results, claim: Claim, method: str, setting: dict[str, str], printed: str
) -> Finding:
    metric, means = results.metrics[claim.metric], results.summary[claim.metric]
    if claim.round is not None:
        values = pd.Series(per_round(results.rounds, metric).xs(claim.round, level="round"))
        means = estimate(values, metric.over_draws == "geometric")["mean"]
    mean = means[results.line_of(method, setting)]
    mean -= means[results.line_of(claim.minus, setting)] if claim.minus else 0
    words = [f"{claim.metric} of {method}" + f" minus {claim.minus}" * bool(claim.minus)]
    words += [f"{key} = {value}" for key, value in setting.items()]
    words += [f"round {claim.round}"] * bool(claim.round)
    return Finding(", ".join(words), printed, metric.scale * mean)
