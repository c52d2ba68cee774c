"""How figures look: an IEEE column wide, with a line per planner that is distinct in greyscale."""

import contextlib
import io
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

COLUMN_INCHES = 3.5
RC: dict[Any, Any] = {
    "figure.figsize": (COLUMN_INCHES, 2.6),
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
_OWN_COLOURS = ("#332288", "#117733", "#AA4499", "#44AA99", "#661100")
_OWN_MARKERS = ("h", "p", "X", "d", "1", "2", "8")
_ASSIGNED: ContextVar[dict[str, tuple[str, str, Any]] | None] = ContextVar("looks", default=None)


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


@contextlib.contextmanager
def distinct_looks(names: Sequence[str]) -> Iterator[None]:
    """Within the block, give users' own methods the looks that the built-in `names` leave free."""
    free = [each for name, each in _LOOKS.items() if name not in [*names, "ideal"]]
    own = [name for name in names if name not in _LOOKS]
    token = _ASSIGNED.set(dict(zip(own, free, strict=False)))
    try:
        yield
    finally:
        _ASSIGNED.reset(token)


def look(planner: str, **changes: Any) -> dict[str, Any]:
    """The colour, marker and line style of a planner, with `changes` applied."""
    code = zlib.crc32(planner.encode())
    own = (_OWN_COLOURS[code % len(_OWN_COLOURS)], _OWN_MARKERS[code % len(_OWN_MARKERS)], "-")
    colour, marker, line = (_ASSIGNED.get() or {}).get(planner) or _LOOKS.get(planner, own)
    usual = {"color": colour, "marker": marker, "linestyle": line, "markerfacecolor": "white"}
    return usual | changes


def family_look(place: int, with_colour: bool) -> dict[str, Any]:
    """The marker and line style of a family's member, and its colour if no method needs that."""
    colour, marker, line = list(_LOOKS.values())[place % len(_LOOKS)]
    return {"marker": marker, "linestyle": line} | ({"color": colour} if with_colour else {})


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
