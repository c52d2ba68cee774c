"""What a reader of a run's results should know.

`of_settings` and `ignored_settings` have what follows from a config, and `of_rounds` what happened.
"""

from server.notes.note import Note, as_stored, comparison_notes, notes_of

__all__ = ["Note", "as_stored", "comparison_notes", "notes_of"]
