"""A note, how a summary stores it, and which notes a comparison shows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from configs.python_objects import shown_name


class Note(NamedTuple):
    """One thing that a reader of a run's results should know.

    Attributes
    ----------
    kind
        `ignored`: a setting has no effect. `ignored by planner`: it has none under this planner.
        `sources`: the code, channel file or data may not be those that the results were made with.
        `lost users` and `out of date`, for a table's file, are about one run alone.
    setting
        The key of the setting that is ignored.
    """

    text: str
    kind: Literal[
        "general", "ignored", "ignored by planner", "sources", "lost users", "out of date"
    ] = "general"
    setting: str | None = None


def as_stored(notes: Iterable[Note]) -> dict[str, Any]:
    """The entries of summary.json that hold these notes, each once. `notes_of` reads them."""
    distinct = dict.fromkeys(note._replace(text=shown_name(note.text)) for note in notes)
    kinds = [{"kind": n.kind} | ({"setting": n.setting} if n.setting else {}) for n in distinct]
    return {"notes": [note.text for note in distinct], "note_kinds": kinds}


def notes_of(summary: Mapping[str, Any]) -> list[Note]:
    """The notes in a run's summary, which is empty if the run has not started."""
    stored = zip(summary.get("notes", ()), summary.get("note_kinds", ()), strict=True)
    return [Note(text, **kind) for text, kind in stored]


def comparison_notes(summaries: Sequence[Mapping[str, Any]], varied: Collection[str]) -> list[str]:
    """The notes of a comparison's runs, each once, without those that are about one run alone.

    A setting is named as having no effect if it has none in any run. One of the `varied` keys,
    which a sweep or a method sets, is named if some run ignores it, unless only a baseline does.
    """
    runs = [notes_of(summary) for summary in summaries if summary]
    ignored = [{note.setting for note in notes} for notes in runs]

    def is_due(note: Note) -> bool:
        if note.setting is None:
            return note.kind not in ("lost users", "out of date")
        is_varied = note.setting in varied and note.kind == "ignored"
        return is_varied or all(note.setting in keys for keys in ignored)

    distinct = dict.fromkeys(note for notes in runs for note in notes)
    return list(dict.fromkeys(note.text for note in distinct if is_due(note)))
