"""Writes CSV files that may be open in a spreadsheet.

Windows lets nobody replace such a file. Its text then goes to a stand-in, such as
`metrics.new.csv`, which is read in its place until it can be replaced again.
"""

from pathlib import Path

from server.storage.files import write_text

_SUFFIX = ".new.csv"


def stand_in_of(table: Path) -> Path:
    """The path of the table's stand-in."""
    return table.with_suffix(_SUFFIX)


def current(table: Path) -> Path:
    """The file that holds the table's latest text: its stand-in, if there is one."""
    stand_in = stand_in_of(table)
    return stand_in if stand_in.exists() else table


def is_stand_in(path: Path) -> bool:
    """Whether the path is that of a stand-in."""
    return path.name.endswith(_SUFFIX)


def write_table(path: Path, text: str) -> None:
    """Replace the table at `path`, which may be that of its stand-in, with this text."""
    table = path.with_name(path.name.replace(_SUFFIX, ".csv"))
    stand_in = stand_in_of(table)
    try:
        write_text(table, text)
    except PermissionError as refusal:
        try:
            write_text(stand_in, text)
        except OSError:
            raise refusal from None
    else:
        stand_in.unlink(missing_ok=True)


def stand_in_notes(folder: Path) -> list[str]:
    """A note for each table in the folder that is out of date, because it has a stand-in."""
    found = [*folder.glob(f"*{_SUFFIX}"), *folder.glob(f"figures/*{_SUFFIX}")]
    return [
        f"{name.replace(_SUFFIX, '.csv')} could not be replaced, probably because it is open "
        f"in a spreadsheet, and is out of date. The results are in {name}."
        for name in sorted(path.relative_to(folder).as_posix() for path in found)
    ]
