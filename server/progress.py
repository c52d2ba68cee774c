"""A round in one line, for people and for the process that submitted the run."""

from collections.abc import Callable, Mapping
from typing import Any

Row = Mapping[str, Any]
OnRound = Callable[[Row], None]

EVENT_PREFIX = "fluidair-event "


def round_status(row: Row) -> str:
    """A round's result in a few words, such as `accuracy 78.2%, 3 selected`."""
    accuracy = row.get("test_accuracy")
    status = f"loss {row['test_loss']:.4g}" if "test_loss" in row else "not tested"
    status = status if accuracy is None else f"accuracy {accuracy:.1%}"
    return f"{status}, {row['selected']:.0f} selected" if "selected" in row else status


def round_line(row: Row, rounds: int) -> str:
    """A round's number and result, as one line of a log."""
    return f"round {row['round']}/{rounds}: {round_status(row)}"
