"""The figures that some results have. Each is computed and drawn only when it is asked for."""

import io
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fluidair.report.bound import about_the_bound
from fluidair.report.chart import Chart, Charts, at
from fluidair.report.hardware_charts import hardware_charts
from fluidair.report.metric_charts import metric_charts
from fluidair.report.plan_charts import plan_charts, user_charts
from fluidair.report.stored import FirstPlan, first_plans
from fluidair.report.style import RC, PaperFigure, finish, styled, tidy_log_ticks
from fluidair.report.sweep_charts import has_room_for_family, heat_maps, long_axes, sweep_charts
from fluidair.report.trace_charts import overlaid_traces, trace_charts
from fluidair.tables.frame import as_csv
from fluidair.tables.results import Results
from fluidair.tables.table import headline, is_lossy
from fluidair.tables.words import method_names

# Only the beam pattern is an image, and its grid has about half as many points to the inch.
_PDF_IMAGE_DPI = 200
_SHOWN_OF_A_RUN, _SHOWN_OF_A_COMPARISON = 6, 8


class Figures(Mapping[str, Figure]):
    """The figures of a run or a comparison by name. One that has been drawn is kept."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._charts: dict[str, Chart] = {}
        self._drawn: dict[str, Figure] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __getitem__(self, name: str) -> Figure:
        if name not in self:
            raise KeyError(self._no_such(name))
        if name not in self._drawn:
            self._drawn[name] = self._figure(name)
        return self._drawn[name]

    def __repr__(self) -> str:
        return f"Figures: {', '.join(self)}"

    @property
    def notes(self) -> list[str]:
        """What a reader should know about the figures."""
        absent = [name for name in self._results.facts.get("figures", ()) if name not in self]
        return [f"compare.figures is not followed: {self._no_such(name)}." for name in absent]

    @property
    def footnotes(self) -> list[str]:
        """Why a figure that a reader may expect is not there."""
        return self._bound[1] + [
            f"There is no figure of the gains under {first.name}, since its problem.npz does not "
            "hold every user's channel."
            for first in self._plans[:1]
            if first.problem is None
        ]

    def shown(self, first: Sequence[str] = ()) -> list[str]:
        """The figures of the report: `first`, those of `compare.figures`, and the usual ones."""
        results = self._results
        asked = [*first, *(name for name in results.facts.get("figures", ()) if name in self)]
        controls = [name for plan in self._plans for name in hardware_charts(plan)]
        usual = [name for name in _usual(results, controls) if name in self]
        most = _SHOWN_OF_A_RUN if results.is_run else _SHOWN_OF_A_COMPARISON
        return list(dict.fromkeys([*asked, *usual]))[: max(most, len(set(asked)))]

    def plot(self, name: str, ax: Axes | None = None, intervals: bool | None = None) -> Axes:
        """Draw a figure on `ax`, or else on new axes. Raises ValueError for an unknown name."""
        if ax is None:
            return self._figure(name, intervals).axes[0]
        chart, others = self.chart(name), set(ax.figure.axes) - {ax}
        if intervals is None:
            intervals = self._results.facts.get("intervals", True)
        hidden = [] if intervals else ["low", "high"]
        chart.draw(ax, chart.data.drop(columns=hidden, errors="ignore"))
        finish(ax)
        for axes in set(ax.figure.axes) - others:
            tidy_log_ticks(axes.xaxis)
            tidy_log_ticks(axes.yaxis)
        return ax

    def chart(self, name: str) -> Chart:
        """A figure's title, caption and data. Raises ValueError for an unknown name."""
        if name not in self:
            raise ValueError(self._no_such(name))
        if name not in self._charts:
            self._charts[name] = _captioned(self._results, self._makers[name]())
        return self._charts[name]

    def files(self, name: str) -> dict[str, bytes]:
        """A figure as a `png` and a `pdf` file, and its data as a `csv` file."""
        return self._images(name) | {"csv": as_csv(self.chart(name).data).encode()}

    def read_files(self) -> None:
        """Read whatever the charts need from the folder, since its files are about to change."""
        # Listing the names reads all but the users' tallies.
        if "participation" in self:
            self.chart("participation")

    @cached_property
    def _makers(self) -> Charts:
        if not (results := self._results).runs:
            return {}
        charts = self._bound[0] | sweep_charts(results) | metric_charts(results)
        charts |= {} if results.plan_only else user_charts(results)
        charts |= overlaid_traces(results, self._plans)
        # A figure of one plan is that of the first method which has it.
        for first in self._plans:
            own = hardware_charts(first) | plan_charts(first) | trace_charts(first)
            charts |= {k: partial(_of_first_draw, results, own[k]) for k in own if k not in charts}
        return charts

    @cached_property
    def _plans(self) -> list[FirstPlan]:
        return first_plans(self._results)

    @cached_property
    def _bound(self) -> tuple[Charts, list[str]]:
        return ({}, []) if self._results.plan_only else about_the_bound(self._results)

    def _figure(self, name: str, intervals: bool | None = None) -> Figure:
        with styled():
            figure = PaperFigure(layout="constrained")
            self.plot(name, figure.add_subplot(), intervals)
        return figure

    def _images(self, name: str) -> dict[str, bytes]:
        figure, png, pdf = self._figure(name), io.BytesIO(), io.BytesIO()
        with styled():
            # It is laid out once, and not each time that it is saved.
            figure.set_dpi(RC["savefig.dpi"])
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
        # Run-length coding is the quickest, and packs a plot almost as well as any.
        figure.savefig(png, format="png", pil_kwargs={"compress_type": zlib.Z_RLE})
        figure.savefig(pdf, format="pdf", dpi=_PDF_IMAGE_DPI, metadata={"CreationDate": None})
        return {"png": png.getvalue(), "pdf": pdf.getvalue()}

    def _no_such(self, name: str) -> str:
        return f"there is no figure {name!r}. There are {', '.join(self) or 'none'}"


def _of_first_draw(results: Results, make: Callable[[], Chart]) -> Chart:
    chart, draw = make(), "In the first draw." * (not results.is_run)
    return replace(chart, caption=f"{chart.caption} {draw}", setting=results.settings[0])


def _captioned(results: Results, chart: Chart) -> Chart:
    """The chart, with a caption that names its setting and every method that it lacks."""
    drawn = set(chart.data.get("planner", results.methods))
    absent = "; ".join(name for key, name in method_names(results).items() if key not in drawn)
    lacking = f"Not drawn, {chart.if_absent}: {absent}." if absent and chart.if_absent else ""
    return replace(
        chart, caption=" ".join(f"{chart.caption} {lacking} {at(chart.setting)}".split())
    )


def _usual(results: Results, controls: list[str]) -> list[str]:
    """The figures that would answer the study's question, best first. Some may not exist."""
    own = [name for name, metric in results.metrics.items() if metric.is_optional]
    own_curves, plan = [f"metric_{name}" for name in own], [*controls, "layout"]
    if results.is_run and results.plan_only:
        return [*plan, "beam_pattern", "gains", "pdd_trace", "trace"]
    if results.is_run:
        learning = ["gap", "test_accuracy", "test_loss"]
        return [*learning, *plan, "participation", *own_curves, "error", "gains", "train_loss"]
    first, gain = headline(results), ["gain_true"] * is_lossy(results)
    if axes := long_axes(results):
        is_crowded = len(axes) > 1 and not has_room_for_family(results, axes[1])
        of_plans = ["objective", "error"] if results.plan_only else ["error_true"]
        of_plans = ["objective"] if results.trials else of_plans
        others = [*of_plans, *gain, *own, "selected"]
        return [
            *(f"{first}_by_{keys[0]}" for keys in axes),
            *(heat_maps(results, first) if is_crowded else ()),
            *(["error_true_cdf"] if results.plan_only else ["gap", first]),
            *["outage"] * bool(results.trials),
            *(f"{name}_by_{keys[0]}" for name in others for keys in axes),
        ]
    if results.plan_only:
        return ["error_true_cdf", "outage", "selected", "traces", *plan]
    uses = results.summary.get("channel_uses")
    costs_differ = uses is not None and uses.max() > 1.5 * uses[uses > 0].min()
    costs = [f"{first}_by_channel_uses", f"{first}_by_energy"] * bool(costs_differ)
    learning = ["gap", first, *costs, "train_loss", "test_loss", "selected", *own_curves]
    return [*learning, *controls, "whole_error", "pdd_against_mrt", "participation", "layout"]
