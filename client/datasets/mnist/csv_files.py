"""Reads MNIST from a table that has a row per picture, with its label and 784 pixels."""

import contextlib
import json
import re
import zlib
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.mnist import idx

_PIXELS = 784
_LABEL_NAMES = ("label", "labels", "class", "target", "digit", "y")
_PIXEL_NAME = re.compile(r"[a-z_. ]*\d+([x_]\d+)?")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MAX_TITLE_LINES = 20


def read_csv(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    """The table's rows of pixels, and its labels. Raises ValueError naming the file."""
    try:
        header, table = _table(_text(path))
        column = _label_column(header, table)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is cut off or damaged: {error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    names = header[:column] + header[column + 1 :]
    return np.delete(table, column, axis=1)[:, _pixel_order(names)], table[:, column]


def _pixel_order(names: list[str]) -> slice | list[int]:
    """The pixel columns in the order of their numbers: sorted as text, pixel10 precedes pixel2."""
    numbers = [tuple(map(int, re.findall(r"\d+", name))) for name in names]
    if len(set(numbers)) < _PIXELS or not all(map(_PIXEL_NAME.fullmatch, names)):
        return slice(None)
    return sorted(range(_PIXELS), key=numbers.__getitem__)


def _text(path: Path) -> str:
    if idx.unzipped_size(path) > idx.MAX_BYTES:
        raise ValueError(f"it holds more than the limit of {idx.MAX_BYTES:,} bytes")
    with idx.open_unzipped(path) as stream:
        data = stream.read()
    return data.decode(json.detect_encoding(data), "replace").replace("\xa0", " ").rstrip("\x1a")


def _table(text: str) -> tuple[list[str], NDArray[np.float32]]:
    """The header in lower case, if there is one, and the numbers."""
    numbered = enumerate(text.replace('"', "").splitlines(), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(",;| \t")]
    start, delimiter = _first_row([line for _, line in lines[:_MAX_TITLE_LINES]])
    first = lines[start][1]
    titles = [cell.strip().lower() for cell in _cells(first.lstrip("# "), delimiter)]
    header = titles if _is_header(titles) else []
    rows = [(number, line) for number, line in lines[start:] if not header or line != first]
    if not rows:
        raise ValueError("there are no rows below its header")
    wanted = [title in _LABEL_NAMES or bool(_PIXEL_NAME.fullmatch(title)) for title in header]
    if sum(wanted) != _PIXELS + 1:
        wanted = [True] * len(titles)
    # NumPy's parser is several times faster, and takes nearly every real file.
    with contextlib.suppress(ValueError):
        plain = np.loadtxt([line for _, line in rows], np.float32, None, delimiter, ndmin=2)
        if plain.shape[1] == len(titles):
            return list(compress(header, wanted)), plain[:, wanted]
    table = np.empty((len(rows), sum(wanted)), np.float32)
    for values, (number, line) in zip(table, rows, strict=True):
        if len(cells := _cells(line, delimiter)) != len(titles):
            raise ValueError(
                f"line {number} has {len(cells)} cells, not {len(titles)}. Is the file cut off?"
            )
        try:
            values[:] = list(map(float, compress(cells, wanted)))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from error
    return list(compress(header, wanted)), table


def _first_row(lines: list[str]) -> tuple[int, str]:
    """The index of the first line that has a cell for each pixel, and its delimiter."""
    for place, line in enumerate(lines):
        for delimiter in ";\t|, ":
            if sum(map(bool, line.split(delimiter))) >= _PIXELS:
                return place, delimiter
    raise ValueError(f"it has no rows of a label and {_PIXELS} pixels")


def _cells(line: str, delimiter: str) -> list[str]:
    line = line if delimiter == "," else line.replace(",", ".")
    return line.rstrip(f"{delimiter} \t").split(None if delimiter == " " else delimiter)


def _is_header(cells: list[str]) -> bool:
    """Whether the cells are names or column numbers. 784 pixels of 256 shades must repeat."""
    distinct = len(set(cells)) == len(cells) and all(
        cell.isdigit() or cell.isalpha() or not cell for cell in cells
    )
    return distinct or sum(map(bool, map(_NUMBER.fullmatch, cells))) < 2


def _label_column(header: list[str], table: NDArray[np.float32]) -> int:
    named = [place for place, title in enumerate(header) if title in _LABEL_NAMES]
    if table.shape[1] == _PIXELS and not named:
        raise ValueError(
            "it has pixels and no labels, like a competition's test file. Use one that has both"
        )
    if table.shape[1] != _PIXELS + 1:
        raise ValueError(f"it has {table.shape[1]} columns, not a label and {_PIXELS} pixels")
    if len(named) == 1:
        return named[0]
    # The pixels at either end are corners, which are nearly always 0.
    ends = [end for end in (0, _PIXELS) if np.isin(table[:, end], range(10)).all()]
    ends = [end for end in ends if (table[:, end] > 0).mean() > 0.1]
    if len(ends) != 1:
        raise ValueError(
            "neither its first column nor its last stands out as the labels, from 0 to 9. "
            "Add a header that names one column label"
        )
    return ends[0]
