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
        # Laid out on the PNG's own canvas, its texts are measured once for both.
        figure = PaperFigure(layout="constrained", dpi=RC["savefig.dpi"] if final else None)
        if final:
            FigureCanvasAgg(figure)
        chart.draw(figure.add_subplot())
        for axes in figure.axes:
            tidy_log_ticks(axes.xaxis)
            tidy_log_ticks(axes.yaxis)
        if final and (layout := figure.get_layout_engine()):
            layout.execute(figure)
            figure.set_layout_engine(None)
    return figure


def png_of(final: Figure) -> bytes:
    """With no transparency, which would take time and space and is never used."""
    canvas: Any = final.canvas
    with _styled():
        pixels, size = canvas.print_to_buffer()
    image, file = Image.frombytes("RGB", size, pixels, "raw", "RGBX"), io.BytesIO()
    # As tight as any for a plot, and twice as quick for one with an image.
    image.save(file, "png", dpi=(final.dpi, final.dpi), compress_type=zlib.Z_RLE)
    return file.getvalue()


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        # A user's name may be too long for the layout or lack glyphs; the figure is still of use.
        warnings.simplefilter("ignore", UserWarning)
        yield
