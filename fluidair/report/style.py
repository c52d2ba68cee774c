"""How figures look: an IEEE column wide, with a line per method that is distinct in greyscale."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

_SQUARE_INCHES = 3.1
RC: dict[Any, Any] = {
    "figure.figsize": (3.5, 2.6),
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.2,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    # IEEE's checks refuse matplotlib's default Type 3 fonts.
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
    "savefig.bbox": "standard",
    "savefig.transparent": False,
}

_DASH_DOT_DOT = (0, (4, 1, 1, 1, 1, 1))
_LOOKS: dict[str, tuple[str, str, Any]] = {
    "pdd": ("#0072B2", "o", "-"),
    "fpa": ("#D55E00", "s", "--"),
    "rfa": ("#009E73", "^", "-."),
    "aps": ("#E69F00", "D", ":"),
    "select_all": ("#777777", "x", "--"),
    "mrt": ("#CC79A7", "v", _DASH_DOT_DOT),
    "dc": ("#56B4E9", "P", "-."),
    "adsbf": ("#8C510A", "<", ":"),
    "gsds": ("#999933", ">", "--"),
    "ao": ("#117733", "h", "--"),
    "pso": ("#AA4499", "X", "-."),
    "gibbs": ("#332288", "p", ":"),
    "coherent": ("#882255", "*", "-"),
    "ideal": ("#000000", "+", ":"),
}

# The arguments with which Matplotlib draws a line.
Look = dict[str, Any]


class PaperFigure(Figure):
    """A figure that is saved in the report's style, whatever the program's own settings are."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure, with the arguments of Matplotlib's `savefig`."""
        with styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """The picture that a notebook shows. Without this, it would need pyplot."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=150)
        return image.getvalue()


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Within the block, Matplotlib has the report's style."""
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        # A user's name may be too long for the layout or lack glyphs; the figure is still of use.
        warnings.simplefilter("ignore", UserWarning)
        yield


def looks_of(names: Mapping[str, str]) -> dict[str, Look]:
    """Each method's look, from its name in a legend. Users' methods take the looks left free."""
    free = [each for method, each in _LOOKS.items() if method not in [*names, "ideal"]]
    others, looks = cycle(free or _LOOKS.values()), {}
    for method, name in names.items():
        colour, marker, line = _LOOKS.get(method) or next(others)
        look = {"color": colour, "marker": marker, "linestyle": line, "markerfacecolor": "white"}
        looks[method] = look | {"label": plain(name)}
    return looks


def family_look(place: int, with_colour: bool) -> Look:
    """The marker and line style of a family's member, and its colour if no method needs that."""
    colour, marker, line = list(_LOOKS.values())[place % len(_LOOKS)]
    return {"marker": marker, "linestyle": line} | ({"color": colour} if with_colour else {})


def finish(axes: Axes) -> None:
    """Put the legend above the plot, where it can hide no data. On a user's axes, it is inside."""
    handles, names = axes.get_legend_handles_labels()
    if not isinstance(axes.figure, PaperFigure):
        if names:
            axes.legend()
        return
    if names:
        columns = max(1, min(4, len(names), 60 // (max(map(len, names)) + 5)))
        axes.figure.legend(handles, names, loc="outside upper center", ncols=columns)
    if axes.get_aspect() == 1 and axes.get_adjustable() == "box":
        axes.figure.set_figheight(_SQUARE_INCHES)


def tidy_log_ticks(axis: Axis) -> None:
    """Tick a short logarithmic axis, on which Matplotlib puts too few labels or too many."""
    low, high = axis.get_view_interval()
    if axis.get_scale() != "log" or isinstance(axis.get_major_locator(), FixedLocator):
        return
    axis.set_minor_formatter(NullFormatter())
    if high < 300 * low:
        few = high < 5 * low
        axis.set_major_locator(MaxNLocator(5) if few else LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")


def plain(text: str) -> str:
    """`text`, escaped for a label. Matplotlib reads $ as maths, and hides a name that starts _."""
    label = text.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label
