"""A report's content, and the self-contained HTML page that is written from it."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from fluidair.report.chart import Chart
from fluidair.report.figure import drawn, save_chart
from fluidair.report.style import distinct_looks
from fluidair.report.template import TEMPLATE
from server.storage.files import write_text

_LINKED = re.compile(r'href="figures/([\w.-]+\.(?:pdf|png|csv))"')


@dataclass(frozen=True)
class Page:
    """What a report shows.

    `tables` and `sections` are keyed by their headings. `notes` follow the first table, and
    `methods` are the names in the figures' legends.
    """

    title: str
    subtitle: str
    notes: list[str]
    tables: dict[str, pd.DataFrame]
    sections: dict[str, list[Chart]]
    config: str
    footnotes: Sequence[str] = ()
    methods: Sequence[str] = ()

    @property
    def charts(self) -> list[Chart]:
        """The charts of all sections."""
        return [chart for charts in self.sections.values() for chart in charts]


def write_page(page: Page, folder: Path) -> Path:
    """Write report.html and figures/ in `folder`, and return the report's path."""
    (figures := folder / "figures").mkdir(exist_ok=True)
    stems, images = _file_stems(page.charts), {}
    with distinct_looks(page.methods):
        for chart, stem in stems.items():
            save_chart(chart, figures, stem)
            images[chart] = base64.b64encode((figures / f"{stem}.png").read_bytes()).decode()
    template = jinja2.Environment(autoescape=True).from_string(TEMPLATE)
    html, report = template.render(page=page, stems=stems, images=images), folder / "report.html"
    # A figure that only the last report had would pass for a current one.
    earlier = report.read_text(encoding="utf-8", errors="replace") if report.exists() else ""
    for name in set(_LINKED.findall(earlier)) - set(_LINKED.findall(html)):
        (figures / name).unlink(missing_ok=True)
    write_text(report, html)
    return report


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
