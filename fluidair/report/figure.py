"""Draws a chart as a Matplotlib figure, and as PNG, PDF and CSV files."""

import io
import zlib

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluidair.report.chart import Chart
from fluidair.report.style import RC, PaperFigure, styled, tidy_log_ticks
from server.storage.files import csv_cell

# Only the beam pattern is an image, and its grid has about half as many points to the inch.
_PDF_IMAGE_DPI = 200


def draw_on(chart: Chart, axes: Axes) -> None:
    """Draw the chart on these axes, in the present style."""
    others = set(axes.figure.axes) - {axes}
    chart.draw(axes)
    for each in set(axes.figure.axes) - others:
        tidy_log_ticks(each.xaxis)
        tidy_log_ticks(each.yaxis)


def drawn(chart: Chart, final: bool = False) -> Figure:
    """The chart's figure. A `final` one is laid out now, and not each time that it is saved."""
    with styled():
        figure = PaperFigure(layout="constrained", dpi=RC["savefig.dpi"] if final else None)
        draw_on(chart, figure.add_subplot())
        if final and (layout := figure.get_layout_engine()):
            layout.execute(figure)
            figure.set_layout_engine(None)
    return figure


def chart_files(chart: Chart) -> dict[str, bytes]:
    """The chart as a `png` and a `pdf` file, and its data as a `csv` file."""
    figure, png, pdf = drawn(chart, final=True), io.BytesIO(), io.BytesIO()
    # Run-length coding is the quickest, and packs a plot almost as well as any.
    figure.savefig(png, format="png", pil_kwargs={"compress_type": zlib.Z_RLE})
    figure.savefig(pdf, format="pdf", dpi=_PDF_IMAGE_DPI, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue(), "csv": as_csv(chart.data).encode()}


def as_csv(data: pd.DataFrame) -> str:
    """The table as CSV, with no text that a spreadsheet would run as a formula."""
    texts = data.select_dtypes(exclude=["number", "bool"])
    safe = data.assign(**{str(name): texts[name].map(csv_cell) for name in texts})
    return safe.to_csv(index=False, header=list(map(csv_cell, data)), lineterminator="\n")
