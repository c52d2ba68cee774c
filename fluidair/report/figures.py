"""The figures that some results have. Each is computed and drawn only when it is asked for."""

import io
import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluidair.report.chart import Chart, Charts
from fluidair.report.metric_charts import metric_charts
from fluidair.report.style import RC, PaperFigure, styled, tidy_log_ticks
from fluidair.tables.frame import as_csv
from fluidair.tables.results import Results

# Only the beam pattern is an image, and its grid has about half as many points to the inch.
_PDF_IMAGE_DPI = 200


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
    def asked(self) -> list[str]:
        """The names in `compare.figures` that these results have."""
        return [name for name in self._results.facts.get("figures", ()) if name in self]

    @property
    def notes(self) -> list[str]:
        """What a reader should know about the figures."""
        absent = [name for name in self._results.facts.get("figures", ()) if name not in self]
        return [f"compare.figures is not followed: {self._no_such(name)}." for name in absent]

    def plot(self, name: str, ax: Axes | None = None, intervals: bool | None = None) -> Axes:
        """Draw a figure on `ax`, or else on new axes. Raises ValueError for an unknown name."""
        if ax is None:
            return self._figure(name, intervals).axes[0]
        chart, others = self.chart(name), set(ax.figure.axes) - {ax}
        if intervals is None:
            intervals = self._results.facts.get("intervals", True)
        chart.draw(ax, chart.data if intervals else chart.data.assign(low=np.nan, high=np.nan))
        for axes in set(ax.figure.axes) - others:
            tidy_log_ticks(axes.xaxis)
            tidy_log_ticks(axes.yaxis)
        return ax

    def chart(self, name: str) -> Chart:
        """A figure's title, caption and data. Raises ValueError for an unknown name."""
        if name not in self:
            raise ValueError(self._no_such(name))
        if name not in self._charts:
            self._charts[name] = self._makers[name]()
        return self._charts[name]

    def files(self, name: str) -> dict[str, bytes]:
        """A figure as a `png` and a `pdf` file, and its data as a `csv` file."""
        return self._images(name) | {"csv": as_csv(self.chart(name).data).encode()}

    def read_files(self) -> None:
        """Read now whatever the charts need from the folder, since its files are about to change."""
        len(self)

    @cached_property
    def _makers(self) -> Charts:
        return metric_charts(self._results) if self._results.runs else {}

    def _figure(self, name: str, intervals: bool | None = None) -> Figure:
        with styled():
            figure = PaperFigure(layout="constrained")
            self.plot(name, figure.add_subplot(), intervals)
        return figure

    def _images(self, name: str) -> dict[str, bytes]:
        figure, png, pdf = self._figure(name), io.BytesIO(), io.BytesIO()
        # It is laid out once, and not each time that it is saved.
        figure.set_dpi(RC["savefig.dpi"])
        with styled():
            if layout := figure.get_layout_engine():
                layout.execute(figure)
            figure.set_layout_engine(None)
        # Run-length coding is the quickest, and packs a plot almost as well as any.
        figure.savefig(png, format="png", pil_kwargs={"compress_type": zlib.Z_RLE})
        figure.savefig(pdf, format="pdf", dpi=_PDF_IMAGE_DPI, metadata={"CreationDate": None})
        return {"png": png.getvalue(), "pdf": pdf.getvalue()}

    def _no_such(self, name: str) -> str:
        return f"there is no figure {name!r}. There are {', '.join(self) or 'none'}"
