"""Reads MNIST from a table that has a row per picture, with its label and 784 pixels."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.archives import reading
from client.datasets.mnist.idx import unzipped

_PIXELS = 784
_LABEL_NAMES = ("label", "labels", "class", "target", "digit", "y")
_PIXEL_NAME = re.compile(r"[a-z_. ]*\d+([x_]\d+)?")
_MAX_TITLE_LINES = 20


def read_csv(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    """The table's rows of pixels, and its labels. Raises ValueError naming the file."""
    with reading(path):
        data = unzipped(path)
        return _table(data.decode(json.detect_encoding(data), "replace"))


def _table(text: str) -> tuple[NDArray[Any], NDArray[Any]]:
    numbered = enumerate(text.replace('"', "").splitlines(), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(",;| \t\x1a")]
    start, delimiter = _first_row([line for _, line in lines[:_MAX_TITLE_LINES]])
    first = lines[start][1]
    cells = [cell.strip("# ").lower() for cell in first.rstrip(",;| \t").split(delimiter)]
    # Names differ from each other, and 784 pixels of 256 shades do not.
    names = cells if len(set(cells)) >= _PIXELS else []
    rows = [(number, line) for number, line in lines[start:] if not names or line != first]
    labels = [place for place, name in enumerate(names) if name in _LABEL_NAMES]
    pixels = [place for place, name in enumerate(names) if _PIXEL_NAME.fullmatch(name)]
    # Sorted as text, pixel10 precedes pixel2.
    pixels.sort(key=lambda place: [*map(int, re.findall(r"\d+", names[place]))])
    is_named = len(labels) == 1 and len(pixels) == _PIXELS
    if not is_named and len(cells) != _PIXELS + 1:
        lack = " and no labels, like a competition's test file" if len(cells) == _PIXELS else ""
        raise ValueError(f"it needs a label and 784 pixels, but has {len(cells)} columns{lack}")
    table = _numbers(
        rows, delimiter, len(cells), labels + pixels if is_named else range(len(cells))
    )
    # The pixels at either end are corners, which are nearly always 0.
    ends = [end for end in (0, _PIXELS) if np.isin(table[:, end], range(10)).all()]
    labels = [0] if is_named else labels or [e for e in ends if (table[:, e] > 0).mean() > 0.1]
    if len(labels) != 1:
        raise ValueError("no column stands out as the labels. Add a header that names one label")
    return np.delete(table, labels[0], axis=1), table[:, labels[0]]


def _first_row(lines: list[str]) -> tuple[int, str | None]:
    """The index of the first line that has a cell for each pixel, and its delimiter."""
    for place, line in enumerate(lines):
        for delimiter in (*";\t|,", None):
            if sum(map(bool, line.split(delimiter))) >= _PIXELS:
                return place, delimiter
    raise ValueError(f"it has no rows of a label and {_PIXELS} pixels")


def _numbers(rows: list[tuple[int, str]], delimiter: str | None, width: int, used: Any) -> Any:
    """The `used` columns of lines that have so many cells. An error names the line."""
    if not rows:
        raise ValueError("there are no rows below its header")
    reached = [0]

    def checked() -> Iterator[str]:
        for reached[0], line in rows:
            if (count := len(line.rstrip(",;| \t").split(delimiter))) != width:
                raise ValueError(f"it has {count} cells, not {width}. Is the file cut off?")
            yield line if delimiter == "," else line.replace(",", ".")

    try:
        return np.loadtxt(checked(), np.float32, None, delimiter, usecols=used, ndmin=2)
    except ValueError as error:
        raise ValueError(f"line {reached[0]}: {str(error).partition(' at row')[0]}") from error
