"""MNIST as a table: a row per picture, with its label and 784 pixels."""

import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets import idx

_PIXELS = 784
_LABEL_NAMES = ("label", "labels", "class", "target", "digit", "y")
_INDEX_NAMES = ("", "id", "index", "unnamed: 0")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MAX_TITLE_LINES = 20


def read_csv(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rows of pixels and the labels, as they are stored."""
    try:
        header, table = _table(_text(path))
        if table.shape[1] == _PIXELS + 2 and header and header[0] in _INDEX_NAMES:
            header, table = header[1:], table[:, 1:]
        column = _label_column(header, table)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is cut off or damaged: {error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return np.delete(table, column, axis=1), table[:, column]


def _text(path: Path) -> str:
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        data = stream.read(idx.MAX_BYTES + 1)
    if len(data) > idx.MAX_BYTES:
        raise ValueError(f"it holds more than the limit of {idx.MAX_BYTES:,} bytes")
    # Digits are ASCII, which every encoding keeps but for its zero bytes and its mark.
    marks = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    data = data.replace(b"\0", b"").removesuffix(b"\x1a")
    for mark in marks:
        data = data.removeprefix(mark)
    return data.replace(b"\xc2\xa0", b" ").replace(b"\xa0", b" ").decode("ascii", "replace")


def _table(text: str) -> tuple[list[str], NDArray[np.float32]]:
    """The header in lower case, if there is one, and the numbers."""
    numbered = enumerate(text.replace('"', "").splitlines(), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(",;| \t")]
    for start, (_, first) in enumerate(lines[:_MAX_TITLE_LINES]):  # noqa: B007
        if delimiter := next((d for d in ";\t|, " if first.count(d) >= _PIXELS - 1), None):
            break
    else:
        raise ValueError(f"it has no rows of a label and {_PIXELS} pixels")

    def cells(line: str) -> list[str]:
        line = line if delimiter == "," else line.replace(",", ".")
        return line.rstrip(f"{delimiter} \t").split(None if delimiter == " " else delimiter)

    titles = [cell.strip().lower() for cell in cells(first.lstrip("# "))]
    # pandas numbers the columns that have no names.
    counting = [str(number) for number in range(len(titles))]
    is_header = titles == counting or not all(map(_NUMBER.fullmatch, titles))
    rows = [(n, line) for n, line in lines[start + is_header :] if not is_header or line != first]
    if not rows:
        raise ValueError("there are no rows below its header")
    table = np.empty((len(rows), len(titles)), np.float32)
    for values, (number, line) in zip(table, rows, strict=True):
        if len(found := cells(line)) != len(titles):
            raise ValueError(f"line {number} has {len(found)} cells, not {len(titles)}. Cut off?")
        try:
            values[:] = list(map(float, found))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from error
    if is_header and sum(not _NUMBER.fullmatch(title) for title in titles) == 1:
        odd = next(title for title in titles if not _NUMBER.fullmatch(title))
        if odd not in (*_LABEL_NAMES, *_INDEX_NAMES):
            raise ValueError(f"line {lines[start][0]}: {odd[:40]!r} is not a number")
    return titles if is_header else [], table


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
