"""What a reader should know about a comparison's runs, as whole sentences."""

from collections.abc import Iterator
from functools import partial

from client.datasets import search
from fluidair.tables.folder import COUNTED, ENDED, ComparisonFolder, Entry
from fluidair.tables.results import Results
from fluidair.tables.table import absent_columns
from server.notes import comparison_notes
from server.storage.tables import stand_in_notes

# Among so many trials, one with this share of their sum shows that the MSE has a heavy tail.
_MANY_TRIALS, _DOMINANT_SHARE = 1000, 0.02
# A note names only the first few runs.
some_of = partial(search.some_of, most=5)


def warnings_of(results: Results) -> list[str]:
    """The notes that say that these results may not be what they seem."""
    notes = stand_in_notes(results.path)
    if shard := results.facts.get("shard"):
        part = f"shard {shard['number']} of {shard['total']}"
        notes.append(f"This is only {part}. `fluidair merge` joins the shards.")
    return [*notes, *_edges(results.runs), *_left_out(results), *_mixtures(results.runs)]


def notes_of(results: Results) -> list[str]:
    """All that a reader of the results should know, each note once."""
    if not results.runs:
        return warnings_of(results)
    if results.is_run:
        summary = results.runs[0].summary
        status = f"Status: {summary['status']}. {summary['message'] or ''}"
        return [*[status] * (summary["status"] != "completed"), *summary["notes"]]
    summaries = [run.summary for run in results.runs if run.status in COUNTED]
    differing = [*results.keys, *results.facts.get("method_keys", ())]
    own = [*warnings_of(results), *_of_runs(results), *_of_table(results), *_of_tails(results)]
    return own + comparison_notes(summaries, differing)


def _edges(runs: list[Entry]) -> Iterator[str]:
    edges = {
        f"{key} = {each['label']} for {run.method}": None
        for run in runs
        for key, each in run.tuned.items()
        if each["at_edge"]
    }
    if edges:
        yield (
            "Tuning chose a value at the edge of its grid, so a better one may lie beyond: "
            f"{', '.join(edges)}. Widen the grid, and run the command again."
        )


def _left_out(results: Results) -> Iterator[str]:
    if lossy := [run.path for run in results.runs if run.summary.get("lost_users")]:
        yield f"{len(lossy)} of the runs lost users, such as {lossy[0]}."
    listed = {run.path for run in results.runs}
    if others := [p for p in ComparisonFolder(results.path).stored_runs() if p not in listed]:
        tables = "results.csv and of " * (not results.trials)
        yield (
            f"The folder holds {len(others)} more run{'s' * (len(others) > 1)} from earlier "
            f"commands, left out of {tables}these results: {some_of(others)}. A "
            "command that asks for them too takes them in without running them again."
        )


def _mixtures(runs: list[Entry]) -> Iterator[str]:
    versions: dict[tuple[str, str], set[str]] = {}
    for run in (run for run in runs if run.status in COUNTED):
        for key, digest in (run.summary["sources"] or {}).items():
            # Objects, data and channel files may differ on purpose, but not between draws.
            scope = "" if key.startswith("module ") else run.path.rpartition("/")[0]
            versions.setdefault((scope, key), set()).add(digest)
    if mixed := sorted({key for (_, key), digests in versions.items() if len(digests) > 1}):
        yield f"The runs were made with different versions of the {some_of(mixed)}."


def _of_runs(results: Results) -> Iterator[str]:
    runs = results.runs
    if waiting := [run for run in runs if run.status not in ENDED]:
        reasons = [f"{run.path} ({run.message or run.status})" for run in waiting]
        left, total = (sum(run.draws for run in some) for some in (waiting, runs))
        yield (
            f"This comparison is incomplete, and its means leave out {left} of {total} "
            f"{results.unit}s: {some_of(reasons)}. Run its command again to finish it."
        )
    if any(run.status == "failed" for run in runs):
        yield "Runs that failed have no results, so the means and figures leave them out."
    if any(run.status == "diverged" for run in runs):
        yield (
            "A run that diverged counts with its last accuracy, and with the errors and costs of "
            "the rounds that it ran. Its method has no mean loss."
        )
    lengths = {(*run.varied.values(), run.rounds) for run in runs if run.rounds}
    if len(lengths) > len(results.settings) and not results.trials:
        rounds = {run.method: f"{run.method} {run.rounds}" for run in runs}
        yield f"The methods differ in their rounds: {', '.join(rounds.values())}."
    if any(run.tuned for run in runs):
        data = "" if results.plan_only else ", by validation data held back from their training"
        yield f"The tuned values were chosen on other seeds{data}. tuning/ has those runs."


def _of_tails(results: Results) -> Iterator[str]:
    if (results.trials or 0) < _MANY_TRIALS or "error_true" not in results.metrics:
        return
    summary = results.summary
    shares = results.spread("error_true")["most"] / (summary["error_true"] * summary["draws"])
    if (is_dominated := (shares > _DOMINANT_SHARE) & (summary["draws"] >= _MANY_TRIALS)).any():
        yield (
            f"One deep fade makes up to {shares[is_dominated].max():.0%} of the mean MSE of "
            f"{some_of(list(summary['method'][is_dominated].unique()))}. Such a mean may grow with "
            "the trials, and its interval is too narrow. The median and the outage are reliable."
        )


def _of_table(results: Results) -> Iterator[str]:
    if absent := absent_columns(results):
        yield f"compare.columns names {some_of(absent)}, which these runs do not have."
    if not (target := results.facts.get("target")) or not results.metrics:
        return
    if "reached" not in results.summary:
        yield "compare.target has no effect: these runs measure no accuracy."
    else:
        yield (
            f"The target is an accuracy of {100 * target:g}%, first reached in a test. "
            "The medians count a run that never reaches it, or that diverges, as never."
        )
