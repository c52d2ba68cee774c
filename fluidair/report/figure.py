"""A chart as a Matplotlib figure that keeps its look, whatever the program's own settings are."""

import contextlib
import io
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fluidair.report.chart import Chart
from fluidair.report.style import RC, tidy_log_ticks


class PaperFigure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=150)
        return image.getvalue()


def drawn(chart: Chart, final: bool = False) -> Figure:
    """A `final` figure is laid out once, and not again each time that it is saved."""
    with _styled():
        figure = PaperFigure(layout="constrained")
        chart.draw(figure.add_subplot())
        for axes in figure.axes:
            tidy_log_ticks(axes.xaxis)
            tidy_log_ticks(axes.yaxis)
        if final and (layout := figure.get_layout_engine()):
            layout.execute(figure)
            figure.set_layout_engine(None)
    return figure


def png_of(figure: Figure) -> bytes:
    """With no transparency, which would take time and space and is never used."""
    usual, dpi, file = figure.dpi, RC["savefig.dpi"], io.BytesIO()
    canvas: Any = FigureCanvasAgg(figure)
    figure.set_dpi(dpi)
    with _styled():
        pixels, size = canvas.print_to_buffer()
    figure.set_dpi(usual)
    image = Image.frombytes("RGB", size, pixels, "raw", "RGBX")
    # For plots, this is both the quickest packing and a tight one.
    image.save(file, "png", dpi=(dpi, dpi), compress_type=zlib.Z_RLE)
    return file.getvalue()


def warm_up() -> None:
    """Load the fonts, the parser of formulas and the file writers."""
    with _styled():
        figure = PaperFigure()
        figure.add_subplot(yscale="log", xlabel="$x$")
    for kind in ("png", "pdf"):
        figure.savefig(io.BytesIO(), format=kind, dpi=30)


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        # A user's name may be too long for the layout or lack glyphs; the figure is still of use.
        warnings.simplefilter("ignore", UserWarning)
        yield
