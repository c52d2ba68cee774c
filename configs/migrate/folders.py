"""Upgrades what was read from a run or comparison folder of an earlier release."""

import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from configs.migrate import FORMAT_VERSION

_Json = dict[str, Any]

# A folder with this entry reads the settings of later commands with that format's defaults.
FIRST_VERSION_KEY = "first_format_version"
UNCHECKED_NOTE = (
    "An earlier release wrote this folder without hashes of your own code and channel file, "
    "so it is not known whether they have changed since."
)
_UPGRADED = {"format_version": FORMAT_VERSION, FIRST_VERSION_KEY: 1}
_REPORT_TITLE = re.compile(rb"<title>fluidair (run|comparison): ")
_REPORT_LINK = re.compile(rb'href="(figures/[\w.-]+\.(?:pdf|png|csv)|summary\.csv|table\.tex)"')


class StoredRun(Protocol):
    """What the upgrades read of a run folder."""

    def read_summary(self) -> _Json:
        """Its summary, or an empty dict if the run has not started."""

    def read_settings(self) -> _Json:
        """Its flat settings."""

    def highest_loss(self) -> float:
        """The highest test loss of its rounds."""


def defaults_of(stored: Mapping[str, Any]) -> _Json:
    """The settings to put under those of a command that goes on with this summary or manifest."""
    return {"format_version": stored.get(FIRST_VERSION_KEY, FORMAT_VERSION)}


def first_version_of(stored: Mapping[str, Any]) -> _Json:
    """The entries of a summary or a manifest that every later one of its folder must keep."""
    return {key: stored[key] for key in stored.keys() & {FIRST_VERSION_KEY}}


def upgraded_summary(summary: _Json, run: StoredRun) -> _Json:
    """The contents of summary.json. `sources`, `key` and `scheme` are None where it has none."""
    if summary["format_version"] != FORMAT_VERSION:
        if "objective_applies" not in summary:
            # Of the first planners, only this one had a scheme that r does not measure.
            applies = run.read_settings()["planner.name"] != "coherent"
            summary = summary | {"objective_applies": applies}
        summary = {"sources": None, "lost_users": [], "notes": []} | summary | _UPGRADED
    if "results_version" in summary:
        return summary
    kinds = [_kind_of(note, summary.get("source_notes", ())) for note in summary["notes"]]
    kept = {key: value for key, value in summary.items() if key != "source_notes"}
    return kept | {"results_version": 1, "key": None, "scheme": None, "note_kinds": kinds}


def _kind_of(note: str, source_notes: Collection[str]) -> _Json:
    """The kind of a note that was stored as text alone."""
    if note in source_notes:
        return {"kind": "sources"}
    if note.startswith("This run lost "):
        return {"kind": "lost users"}
    setting, _, reason = note.partition(" has no effect: ")
    if not reason:
        return {"kind": "general"}
    kind = "ignored by planner" if reason.startswith("the planner ") else "ignored"
    return {"kind": kind, "setting": setting}


def upgraded_checkpoint(header: _Json, arrays: _Json) -> tuple[_Json, _Json]:
    """The header and the arrays of checkpoint.npz. The first ones hold none of the buffers."""
    if header["format_version"] == FORMAT_VERSION:
        return header, arrays
    # The first checkpoints have no states, but their tally has the users' energy.
    first = {"planner": [], "scheme": [], "ledger": [["energy_spent", "spent"]]}
    states = dict(header.get("states", first))
    # The plans allowed for what was left of an energy budget from the first round on.
    states["ledger"] = [*states["ledger"], ["is_reached", "reached"]]
    arrays = arrays | {"state_spent": arrays["tally"][:, 3], "state_reached": np.array(True)}
    lacking: _Json = {"moments": [], "buffers": [], "absent": []}
    return lacking | header | {"states": list(states.items())}, arrays


def upgraded_manifest(manifest: _Json, run_at: Callable[[str], StoredRun]) -> _Json:
    """The contents of comparison.json. `run_at` gives the run at a path that it lists."""
    if manifest["format_version"] == FORMAT_VERSION:
        return manifest
    entries = [{"method": entry["planner"]} | entry for entry in manifest["runs"]]
    has_labels = any(entry["method"] != entry["planner"] for entry in entries)
    summaries = {entry["path"]: run_at(entry["path"]).read_summary() for entry in entries}

    def peers(key: str) -> list[list[_Json]]:
        """The groups of runs that should agree in the setting `key`."""
        groups: dict[tuple[Any, Any], list[_Json]] = {}
        for entry in entries:
            group = entry["method"] if has_labels else None, entry["varied"].get(key)
            groups.setdefault(group, []).append(entry)
        return list(groups.values())

    # The first manifests did not list the rounds that were asked for, so the longest run tells.
    for group in peers("rounds"):
        longest = max(summaries[entry["path"]].get("rounds", 0) for entry in group)
        for entry in group:
            entry.setdefault("rounds", longest)
    for group in peers("faults.max_loss"):
        _mark_outdated(group, summaries, run_at)
    return {"method_keys": []} | manifest | {"runs": entries} | _UPGRADED


def _mark_outdated(
    entries: list[_Json], summaries: Mapping[str, _Json], run_at: Callable[[str], StoredRun]
) -> None:
    """The first releases did not run again what a lowered faults.max_loss would have stopped."""

    def with_status(status: str) -> list[_Json]:
        return [entry for entry in entries if summaries[entry["path"]].get("status") == status]

    def limit_of(entry: _Json) -> float:
        return float(run_at(entry["path"]).read_settings()["faults.max_loss"])

    if (low := min(map(limit_of, with_status("diverged")), default=None)) is None:
        return
    for entry in with_status("completed"):
        if run_at(entry["path"]).highest_loss() > low and limit_of(entry) > low:
            message = f"its loss passed {low:g}, the faults.max_loss that stopped other runs"
            entry |= {"status": "outdated", "message": message}


def report_files(folder: Path) -> list[str]:
    """The files of a report that was written with no list of them: the page and all it links to."""
    page = folder / "report.html"
    html = page.read_bytes() if page.is_file() else b""
    if not _REPORT_TITLE.search(html):
        return []
    return [page.name, *(link.decode() for link in _REPORT_LINK.findall(html))]
