"""Opens a stored folder as the kind of results that it holds."""

from dataclasses import replace
from pathlib import Path

from configs.python_objects import shown_name
from fluidair.tables.folder import ComparisonFolder, Entry, Manifest
from fluidair.tables.results import ITSELF, Results
from fluidair.tables.trials import TrialResults
from server.storage.run_folder import RunFolder


def results_of(path: Path, manifest: Manifest) -> Results:
    """The results of the comparison in `path`, which has this manifest."""
    return (TrialResults if "trials" in manifest.facts else Results)(path, *manifest)


def load_results(path: Path) -> Results:
    """The results in a run or comparison folder. Raises ValueError for any other."""
    if (comparison := ComparisonFolder(path)).manifest.exists():
        return results_of(path, comparison.read())
    if not (summary := (run := RunFolder(path)).read_summary()):
        raise ValueError(f"{path} holds no run (summary.json) and no comparison (comparison.json)")
    if "draws" in summary:
        raise ValueError(f"{path} holds several draws, which only their comparison reports on")
    # The settings are read but not validated, so that none of the user's code runs.
    settings = run.read_settings()
    name = shown_name(str(settings["planner.name"]))
    # A run that has not ended counts with the rounds that it has so far.
    status = "diverged" if summary["status"] == "diverged" else "completed"
    entry = Entry(name, name, settings["seed"], {}, ITSELF, summary["rounds"], status)
    plan_only = summary["status"] == "completed" and not run.model.exists()
    return Results(path, [replace(entry, summary=summary)], {"plan_only": plan_only})
