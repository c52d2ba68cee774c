"""A report's content, and the self-contained HTML page that is written from it."""

import base64
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from fluidair.outputs import write_outputs
from fluidair.report.chart import Chart
from fluidair.report.figure import chart_files, drawn
from fluidair.report.style import distinct_looks
from fluidair.report.template import TEMPLATE


@dataclass(frozen=True)
class Page:
    """What a report shows.

    `tables` and `sections` are keyed by their headings. `notes` follow the first table, and
    `methods` are the names in the figures' legends.

    Attributes
    ----------
    lead
        The few charts that answer the study's question, and that stand first.
    files
        The text of each further file to write beside the report, by name.
    further_chart
        A function that makes a chart by name which the page does not hold; None if it cannot.
    """

    title: str
    subtitle: str
    notes: list[str]
    tables: dict[str, pd.DataFrame]
    sections: dict[str, list[Chart]]
    config: str
    footnotes: Sequence[str] = ()
    methods: Sequence[str] = ()
    lead: Sequence[Chart] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    further_chart: Callable[[str], Chart | None] = lambda name: None

    @property
    def charts(self) -> list[Chart]:
        """The charts of all sections."""
        return [chart for charts in (self.lead, *self.sections.values()) for chart in charts]

    def chart(self, name: str) -> Chart:
        """The chart of this name. Raises ValueError, with the names, if there is none."""
        charts = {chart.name: chart for chart in self.charts}
        if (found := charts.get(name) or self.further_chart(name)) is None:
            raise ValueError(
                f"there is no figure {name!r}. There are {', '.join(charts) or 'none'}, and in a "
                "sweep METRIC_by_KEY for any metric that the runs have"
            )
        return found

    def led_by(self, names: Sequence[str]) -> "Page":
        """The page with the charts of these names first. Raises ValueError as `chart` does."""
        lead = [*map(self.chart, dict.fromkeys(names))]
        sections = {"Further figures": list(self.lead)} | self.sections
        rest = {key: [c for c in charts if c not in lead] for key, charts in sections.items()}
        return replace(self, lead=lead, sections=rest)


def write_page(page: Page, folder: Path) -> Path:
    """Write report.html and figures/ in `folder`, and return the report's path.

    Raises FolderError, and writes nothing, if that would replace a file of the user's.
    """
    stems, files = _file_stems(page.charts), {name: t.encode() for name, t in page.files.items()}
    with distinct_looks(page.methods):
        for chart, stem in stems.items():
            files |= {f"figures/{stem}.{kind}": data for kind, data in chart_files(chart).items()}
    images = {
        c: base64.b64encode(files[f"figures/{stem}.png"]).decode() for c, stem in stems.items()
    }
    template = jinja2.Environment(autoescape=True).from_string(TEMPLATE)
    html = template.render(page=page, stems=stems, images=images)
    write_outputs(folder, files | {"report.html": html.encode()})
    return folder / "report.html"


def figures_of(page: Page) -> dict[str, Figure]:
    """The page's figures, by their charts' names."""
    with distinct_looks(page.methods):
        return {chart.name: drawn(chart) for chart in page.charts}


def _file_stems(charts: list[Chart]) -> dict[Chart, str]:
    """A file name for each chart. Names that would be the same, even but for case, get a number."""
    stems, uses = {}, Counter[str]()
    for chart in charts:
        stem = re.sub(r"[^A-Za-z0-9_.-]", "_", chart.name)[:120]
        while earlier := uses[stem.lower()]:
            uses[stem.lower()] += 1
            stem += f".{earlier + 1}"
        uses[stem.lower()] += 1
        stems[chart] = stem
    return stems
