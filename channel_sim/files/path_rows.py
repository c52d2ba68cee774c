"""Reads the header and the numbers of a path table, as spreadsheets and scripts write them."""

import csv
import itertools
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.files.path_columns import REQUIRED, Column, recognised
from channel_sim.limits import MAX_PATHS, MAX_USERS

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 200
_NO_VALUE = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)")


class PathRows:
    """A path table's text, split into header and rows. Raises ValueError naming a bad line."""

    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        start, self._delimiter, header = _find_header(self._lines)
        self.header, self._start = _with_units_row(header, self._lines, start, self._delimiter)

    def numbers(self, columns: list[Column]) -> FloatArray:
        """An array with a row per path: its line number, and then the values of `columns`.

        `columns` begin with user, power and the angles. A padding row gets the power -inf.
        """
        return _table(_rows(self._lines, self._start, self._delimiter, self.header), columns)

    def cells(self, place: int) -> list[str]:
        """The text of one column in each row that `numbers` has."""
        rows = _rows(self._lines, self._start, self._delimiter, self.header)
        return [cells[place] if place < len(cells) else "" for _, cells in rows]

    def values(self, place: int) -> FloatArray:
        """The numbers in a column that is only looked at, with NaN for any other text."""
        cells = (cell.lower() for cell in self.cells(place))
        return np.array(
            [c.replace(",", ".") if _NUMBER.fullmatch(c) else "nan" for c in cells], float
        )


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of the line that names the most columns, its delimiter and its cells."""
    most, found = 0, None
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], start=1):
        for delimiter in _DELIMITERS:
            bare = line[: csv.field_size_limit()].lstrip("#% ")
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
            roles = {column.role for column in recognised(cells)} & {*REQUIRED}
            # Spaces also separate the words of a title, so any other delimiter wins a tie.
            if (score := 2 * len(roles) - (delimiter == " ")) > max(most, 2):
                most, found = score, (number, delimiter, cells)
    if found is None:
        raise ValueError(f"no header row names the columns {', '.join(REQUIRED)}")
    return found


def _with_units_row(
    header: list[str], lines: list[str], start: int, delimiter: str
) -> tuple[list[str], int]:
    """The header with a row of units below it joined on, and the last line that it takes."""
    number, units = next(_rows(lines, start, delimiter, header), (start, []))
    known = [column for column in recognised(header) if column.place < len(units)]
    cells = [units[column.place].lower() for column in known]
    if any(re.search(r"\d", units[column.place]) for column in known if column.role in REQUIRED):
        return header, start
    joined = header.copy()
    for column, unit in zip(known, cells, strict=True):
        repeats = column.unit is not None and column.unit in unit
        if column.role != "user" and unit not in _NO_VALUE and not repeats:
            joined[column.place] = f"{column.title} {unit}"
    return joined, number


def _rows(
    lines: list[str], start: int, delimiter: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row of data below the header, with its line number."""
    # The line ends matter inside a quoted cell.
    body = (f"{line}\n" for line in itertools.islice(lines, start, None))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    titles = [title.strip() for title in header]
    try:
        for row in reader:
            cells, number = [cell.strip() for cell in row], start + reader.line_num
            if not any(cells) or cells == titles or lines[number - 1].lstrip().startswith("# "):
                continue
            if any(cells[len(header) :]):
                hint = ". With decimal commas, separate the cells by semicolons"
                raise ValueError(
                    f"line {number} has {len(cells)} cells, but the header has {len(header)}"
                    f"{hint if delimiter == ',' else ''}"
                )
            yield number, cells
    except csv.Error as error:
        raise ValueError(f"line {start + reader.line_num}: {error}") from error


def _table(rows: Iterator[tuple[int, list[str]]], columns: list[Column]) -> FloatArray:
    table = array("d")
    paths: Counter[float] = Counter()
    marks: dict[str, str] = {}
    for number, cells in rows:
        try:
            user, power, *angles = (_number(cells, column, marks) for column in columns)
            if not (user.is_integer() and user >= 0):
                raise ValueError(
                    f"the user must be a whole number, not {cells[columns[0].place]!r}"
                )
            if math.isnan(power) and not any(abs(angle) > 0 for angle in angles[:3]):
                power = -math.inf
            for column, value in zip(columns[1:], [power, *angles], strict=True):
                if power != -math.inf and not math.isfinite(value):
                    raise ValueError(f"this path has no {column.role}: {cells[column.place]!r}")
            paths[user] += power != -math.inf
            if len(paths) > MAX_USERS:
                raise ValueError(f"more users than the limit of {MAX_USERS:,}")
            if paths[user] > MAX_PATHS:
                raise ValueError(f"user {user:g} has more paths than the limit of {MAX_PATHS:,}")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from error
        table.extend([number, user, power, *angles])
    if not any(paths.values()):
        raise ValueError("there are no paths below the header")
    return np.array(table).reshape(-1, len(columns) + 1)


def _number(cells: list[str], column: Column, marks: dict[str, str]) -> float:
    """One cell's value. `marks` holds the first cell seen with each decimal mark."""
    if column.place >= len(cells):
        raise ValueError(f"the row ends before its {column.role}. Is the file cut off?")
    cell = cells[column.place]
    word = cell.lower()
    if word in _NO_VALUE:
        return math.nan
    if not _NUMBER.fullmatch(word):
        hint = ". The file is in a legacy code page: save it as UTF-8" if "\ufffd" in cell else ""
        raise ValueError(f"{column.title} is {cell[:40]!r}, which is not a number{hint}")
    for mark in ".,":
        if mark in word:
            marks.setdefault(mark, cell)
    if len(marks) == 2:
        raise ValueError(
            f"{marks['.']} has a point and {marks[',']} a comma, so one may group thousands. "
            "Use one decimal mark, and no grouping"
        )
    return float(word.replace(",", "."))
