"""What a reader should know about a comparison's runs, as whole sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

from fluidair.comparison.folder import Entry

ENDED = ("completed", "diverged", "failed")
_RUNS_NAMED = 5


def some_of(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - _RUNS_NAMED} more" if len(names) > _RUNS_NAMED else ""
    return ", ".join(names[:_RUNS_NAMED]) + more


def run_warnings(runs: list[Entry], unlisted: list[str]) -> Iterator[str]:
    """Warnings of a grid's edge, of lost users, and of stored runs that are left out."""
    edges = {
        f"{key} = {each['label']} for {run['method']}": None
        for run in runs
        for key, each in run.get("tuned", {}).items()
        if each["at_edge"]
    }
    if edges:
        yield (
            "Tuning chose a value at the edge of its grid, so a better one may lie beyond: "
            f"{', '.join(edges)}. Widen the grid, and run the command again."
        )
    if lossy := [run["path"] for run in runs if run.get("lost_users")]:
        yield f"{len(lossy)} of the runs lost users, such as {lossy[0]}."
    if unlisted:
        yield (
            f"The folder holds {len(unlisted)} more run{'s' * (len(unlisted) > 1)} from earlier "
            f"commands, left out of results.csv and of these results: {some_of(unlisted)}. A "
            "command that asks for them too takes them in without running them again."
        )


def version_warnings(summaries: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """A warning if the runs, whose summaries are given by path, had different sources."""
    versions: dict[tuple[str, str], set[str]] = {}
    for path, summary in summaries.items():
        for key, digest in (summary["sources"] or {}).items():
            # Objects and channel files may differ on purpose, but not between draws.
            scope = "" if key.startswith("module ") else path.rpartition("/")[0]
            versions.setdefault((scope, key), set()).add(digest)
    if mixed := sorted({key for (_, key), digests in versions.items() if len(digests) > 1}):
        yield f"The runs were made with different versions of the {some_of(mixed)}."


def run_notes(runs: list[Entry], plan_only: bool) -> Iterator[str]:
    """Notes on runs that have not ended, that differ in their rounds, or that were tuned."""
    if waiting := [run for run in runs if run["status"] not in ENDED]:
        reasons = [f"{run['path']} ({run['message'] or run['status']})" for run in waiting]
        left, total = (sum(run.get("draws", 1) for run in some) for some in (waiting, runs))
        yield (
            f"This comparison is incomplete, and its means leave out {left} of {total} runs: "
            f"{some_of(reasons)}. Run its command again to finish it."
        )
    lengths = {(*run["varied"].values(), run["rounds"]) for run in runs if run["rounds"]}
    if len(lengths) > len({tuple(run["varied"].values()) for run in runs}):
        rounds = {run["method"]: f"{run['method']} {run['rounds']}" for run in runs}
        yield f"The methods differ in their rounds: {', '.join(rounds.values())}."
    if any("tuned" in run for run in runs):
        data = "" if plan_only else ", by validation data held back from their training"
        yield f"The tuned values were chosen on other seeds{data}. tuning/ has those runs."


def target_note(target: float, has_accuracy: bool) -> str:
    """What the table's columns about the target mean, or why it has none."""
    if not has_accuracy:
        return "compare.target has no effect: these runs measure no accuracy."
    return (
        f"The target is an accuracy of {100 * target:g}%, first reached in a test. "
        "The medians count a run that never reaches it, or that diverges, as never."
    )
