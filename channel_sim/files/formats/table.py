"""Reads a text table of paths into its columns, as spreadsheets and scripts write it."""

import csv
import math
import re
from dataclasses import dataclass

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.files.quantities import quantity

REQUIRED = ("user", "power", "phase", "azimuth", "zenith")
NO_VALUE = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-")
_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 200
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The columns' titles, each row's line number, and the cells: None where a row ends early."""

    titles: list[str]
    lines: list[int]
    cells: list[str | None]

    def column(self, title: str) -> list[str | None]:
        """The cells under a title."""
        return self.cells[self.titles.index(title) :: len(self.titles)]

    def numbers(self, title: str) -> FloatArray:
        """The numbers under a title, with NaN for any other text."""
        cells = self.column(title)
        return np.array(
            [float(c.replace(",", ".")) if c and _NUMBER.fullmatch(c) else math.nan for c in cells]
        )


def read_table(text: str) -> Table:
    """The table in `text`, with its row of units joined to the titles. Raises ValueError."""
    lines = text.split("\n")
    start, delimiter, titles = _find_header(lines)
    # The line ends matter inside a quoted cell.
    body = (f"{line}\n" for line in lines[start:])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    table, width = Table(titles, [], []), len(titles)
    try:
        for row in reader:
            cells, number = [cell.strip() for cell in row], start + reader.line_num
            if not any(cells) or cells == titles or lines[number - 1].lstrip().startswith("# "):
                continue
            if any(cells[width:]):
                hint = ". With decimal commas, separate the cells by semicolons"
                raise ValueError(
                    f"line {number} has {len(cells)} cells, but the header has {width}"
                    f"{hint if delimiter == ',' else ''}"
                )
            table.lines.append(number)
            table.cells.extend([*cells[:width], *[None] * (width - len(cells))])
    except csv.Error as error:
        raise ValueError(f"line {start + reader.line_num}: {error}") from error
    return _with_units(table)


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of the line that names the most columns, its delimiter and its cells."""
    most, found = 2, None
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], start=1):
        for delimiter in _DELIMITERS:
            bare = line[: csv.field_size_limit()].lstrip("#% ")
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
            roles = {each.role for each in map(quantity, cells) if each} & {*REQUIRED}
            # Spaces also separate the words of a title, so any other delimiter wins a tie.
            if (score := 2 * len(roles) - (delimiter == " ")) > most:
                most, found = score, (number, delimiter, [cell.strip() for cell in cells])
    if found is None:
        raise ValueError(
            f"no header row names the columns {', '.join(REQUIRED)}. It begins {lines[0][:80]!r}"
        )
    return found


def _with_units(table: Table) -> Table:
    """The table, with its first row joined to the titles if that row holds no numbers."""
    known = zip(map(quantity, table.titles), table.cells, strict=False)
    units = {each: (cell or "").lower() for each, cell in known if each}
    if any(re.search(r"\d", unit) for each, unit in units.items() if each.role in REQUIRED):
        return table
    joined = {
        each.title: f"{each.title} {unit}"
        for each, unit in units.items()
        if each.role != "user" and unit not in NO_VALUE and not (each.unit and each.unit in unit)
    }
    titles = [joined.get(title, title) for title in table.titles]
    return Table(titles, table.lines[1:], table.cells[len(titles) :])
