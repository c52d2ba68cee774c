"""Draws a chart as a Matplotlib figure, and saves it as PNG, PDF and CSV files."""

import contextlib
import io
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from fluidair.report.chart import Chart
from fluidair.report.style import RC, tidy_log_ticks
from server.storage.files import csv_cell, replacing
from server.storage.tables import write_table

# Only the beam pattern is an image, and its grid has about half as many points to the inch.
_PDF_IMAGE_DPI = 200


class PaperFigure(Figure):
    """A figure that is saved in the report's style, whatever the program's own settings are."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure, with the arguments of Matplotlib's `savefig`."""
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """The picture that a notebook shows. Without this, it would need pyplot."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=150)
        return image.getvalue()


def drawn(chart: Chart, final: bool = False) -> Figure:
    """The chart's figure. A `final` one is laid out now, and not each time that it is saved."""
    with _styled():
        figure = PaperFigure(layout="constrained", dpi=RC["savefig.dpi"] if final else None)
        chart.draw(figure.add_subplot())
        for axes in figure.axes:
            tidy_log_ticks(axes.xaxis)
            tidy_log_ticks(axes.yaxis)
        if final and (layout := figure.get_layout_engine()):
            layout.execute(figure)
            figure.set_layout_engine(None)
    return figure


def save_chart(chart: Chart, folder: Path, stem: str) -> None:
    """Write `stem.png`, `stem.pdf` and, with the chart's data, `stem.csv` in `folder`."""
    figure = drawn(chart, final=True)
    with replacing(folder / f"{stem}.png") as file:
        # Run-length coding is the quickest, and packs a plot almost as well as any.
        figure.savefig(file, format="png", pil_kwargs={"compress_type": zlib.Z_RLE})
    with replacing(folder / f"{stem}.pdf") as file:
        figure.savefig(file, format="pdf", dpi=_PDF_IMAGE_DPI, metadata={"CreationDate": None})
    write_table(folder / f"{stem}.csv", _as_csv(chart.data))


def _as_csv(data: pd.DataFrame) -> str:
    """The table as CSV, with no text that a spreadsheet would run as a formula."""
    texts = data.select_dtypes(exclude=["number", "bool"])
    safe = data.assign(**{str(name): texts[name].map(csv_cell) for name in texts})
    return safe.to_csv(index=False, header=list(map(csv_cell, data)), lineterminator="\n")


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        # A user's name may be too long for the layout or lack glyphs; the figure is still of use.
        warnings.simplefilter("ignore", UserWarning)
        yield
