"""Reads a run's log as Flower streams it: the ServerApp's events, and Flower's own lines."""

import json
import re
import tempfile
from collections import deque

from fluidair.console import warn
from fluidair.errors import BadInput, RunFailed
from server.progress import EVENT_PREFIX, OnRound

_STARTED = re.compile(r"Successfully started run (\d+)")
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|[\u2500-\u257f]")
_ERROR = re.compile(r"[\w.]*(Error|Exception): ")
_LINES_KEPT = 1000


class RunLog:
    """Handles a log line by line.

    It learns the `run_id`, and the `error` that ends the run. Of a simulation, it also learns that
    it `is_done`, with all its files written.
    """

    def __init__(self, on_round: OnRound) -> None:
        self.run_id: str | None = None
        self.error: Exception | None = None
        self.is_done = False
        self._on_round = on_round
        self._tail: deque[str] = deque(maxlen=_LINES_KEPT)
        self._events_read = self._events_handled = 0

    def rewind(self) -> None:
        """Prepare for the log to come again from its start, so that no event is handled twice."""
        self._events_read = 0
        self._tail.clear()

    def add(self, line: str) -> None:
        """Take the next line. An event is handled, and any other is kept for error messages."""
        _, is_event, event = line.partition(EVENT_PREFIX)
        if is_event:
            self._handle(event)
        elif self.run_id is None and (started := _STARTED.search(line)):
            self.run_id = started[1]
        elif words := _DECORATION.sub("", line).strip():
            self._tail.append(words)

    def last_words(self, otherwise: str = "") -> str:
        """The first error in Flower's log, and the name of a file that holds the log."""
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", prefix="fluidair-", suffix=".log", delete=False
        ) as log:
            log.write("\n".join(self._tail) + "\n")
        errors = [line for line in self._tail if _ERROR.match(line)]
        cause = errors[0] if errors else otherwise or " ".join(list(self._tail)[-3:])
        return f"{cause}\nFlower's log is in {log.name}"

    def _handle(self, event: str) -> None:
        try:
            (kind, payload), _ = json.JSONDecoder().raw_decode(event)
        except ValueError:
            return
        self._events_read += 1
        if self._events_read <= self._events_handled:
            return
        self._events_handled += 1
        if kind == "round":
            self._on_round(payload)
        elif kind == "log":
            warn(payload)
        elif kind == "done":
            self.is_done = True
        else:
            self.error = BadInput(payload) if kind == "refused" else RunFailed(payload)
