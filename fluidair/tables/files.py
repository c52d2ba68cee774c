"""The tables that a comparison writes beside its runs."""

from fluidair.tables.folder import ComparisonFolder
from fluidair.tables.frame import as_csv, with_numbers
from fluidair.tables.latex import latex_table
from fluidair.tables.results import Results
from server.storage.run_folder import REPORT_FILES
from server.storage.tables import write_table

COMPARISON_FILES = ("results.csv", "results.new.csv", "summary.csv", "table.tex", *REPORT_FILES)


def write_results(results: Results) -> None:
    """Write the long table as results.csv. Trials have none: it would take longer than they do."""
    if not results.trials:
        write_table(ComparisonFolder(results.path).results, as_csv(results.frame))


def table_files(results: Results) -> dict[str, bytes]:
    """The contents of summary.csv and table.tex, by name."""
    summary = as_csv(with_numbers(results.summary, results.keys))
    latex = latex_table(results)
    return {"summary.csv": summary.encode(), "table.tex": latex.encode()}
