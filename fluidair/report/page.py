"""Turns charts and tables into one self-contained page."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from fluidair.report.chart import Chart
from fluidair.report.chart_files import save_charts, stem_of
from fluidair.report.figure import drawn
from fluidair.report.style import distinct_looks
from fluidair.report.template import TEMPLATE
from ota_strategy.objective.convergence import LARGEST_CONTRACTING_OBJECTIVE
from server.storage.files import write_text

_LINKED = re.compile(r'href="figures/([\w.-]+\.(?:pdf|png|csv))"')


@dataclass(frozen=True)
class Page:
    """`tables` and `sections` go by their headings. `methods` are the names in its legends."""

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
        return [chart for charts in self.sections.values() for chart in charts]


def bound_note(objectives: "pd.Series[float]", planner: str) -> list[str]:
    """What the convergence bound has to say about a run with these values of r."""
    largest, limit = objectives.max(), LARGEST_CONTRACTING_OBJECTIVE
    if not largest > 0:
        return []
    if largest >= limit:
        return [
            f"The convergence bound is vacuous here, so it is not plotted: it contracts only where "
            f"r < 1/(2α₂) ≤ {limit}, and under {planner} r reaches {largest:.4g}. "  # noqa: RUF001
            "The preset convex shows it where it holds."
        ]
    return [
        f"Under {planner} r stays at or below {largest:.3g}, so the convergence bound contracts "
        f"for a strongly convex loss with α₂ < {1 / (2 * largest):.3g}, and is vacuous for any "
        "other. This loss's constants are unknown, so it is not plotted."
    ]


def write_page(page: Page, folder: Path) -> Path:
    with distinct_looks(page.methods):
        save_charts(page.charts, folder)
    return write_html(page, folder)


def write_html(page: Page, folder: Path) -> Path:
    """The page, once its charts are saved."""
    figures = folder / "figures"
    sections = {
        heading: [_shown(chart, figures) for chart in charts]
        for heading, charts in page.sections.items()
        if charts
    }
    html, report = template().render(page=page, sections=sections), folder / "report.html"
    # A figure that only the last report had would pass for a current one.
    earlier = report.read_text(encoding="utf-8", errors="replace") if report.exists() else ""
    for name in set(_LINKED.findall(earlier)) - set(_LINKED.findall(html)):
        (figures / name).unlink(missing_ok=True)
    write_text(report, html)
    return report


@cache
def template() -> jinja2.Template:
    return jinja2.Environment(autoescape=True).from_string(TEMPLATE)


def figures_of(page: Page) -> dict[str, Figure]:
    with distinct_looks(page.methods):
        return {chart.name: drawn(chart) for chart in page.charts}


def _shown(chart: Chart, figures: Path) -> dict[str, object]:
    image = (figures / f"{stem_of(chart)}.png").read_bytes()
    return {"chart": chart, "stem": stem_of(chart), "png": base64.b64encode(image).decode()}
