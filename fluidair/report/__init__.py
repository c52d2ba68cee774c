"""Writes report.html and its figures, from a folder's stored files alone."""

from collections.abc import Sequence
from pathlib import Path

from fluidair.comparison.folder import ComparisonFolder
from fluidair.report.comparison_page import comparison_page
from fluidair.report.page import Page, write_page
from fluidair.report.run_page import run_page
from server.storage.run_folder import RunFolder


def write_report(path: Path | str, figures: Sequence[str] = ()) -> Path:
    """Write the report of a run or comparison folder, led by `figures`, and return its path."""
    page = page_of(Path(path))
    return write_page(page.led_by(figures) if figures else page, Path(path))


def page_of(path: Path) -> Page:
    """The report's content for a run or comparison folder. Raises ValueError for any other."""
    if ComparisonFolder(path).manifest.exists():
        return comparison_page(path)
    if RunFolder(path).plans_of_draws.exists():
        raise ValueError(f"{path} holds several draws, which only their comparison reports on")
    if RunFolder(path).summary.exists():
        return run_page(RunFolder(path))
    raise ValueError(f"{path} holds no run (summary.json) and no comparison (comparison.json)")
