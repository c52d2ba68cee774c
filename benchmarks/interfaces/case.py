"""One case of the benchmark, and its row in the table."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from benchmarks.interfaces.bench import Bench

HEADER = "| Case | Measured | Reference | Which is | Ratio | Target |\n" + "|---" * 6 + "|"


class Pair(NamedTuple):
    """A measurement and its reference, both in seconds or both in bytes."""

    measured: float
    reference: float
    unit: Literal["seconds", "bytes"] = "seconds"


class Case(NamedTuple):
    """Something to measure.

    Attributes
    ----------
    name
        As `group/case`.
    reference
        What it is set against, in words.
    target
        The highest ratio that is wanted, if there is one.
    """

    name: str
    reference: str
    measure: Callable[[Bench], Pair]
    target: float | None = None

    def row(self, pair: Pair) -> str:
        """Its row under `HEADER`."""
        ratio = pair.measured / pair.reference
        target = (
            "" if self.target is None else f"{self.target:g}" + ", missed" * (ratio > self.target)
        )
        sizes = _in_words(pair.measured, pair.unit), _in_words(pair.reference, pair.unit)
        return f"| {' | '.join([self.name, *sizes, self.reference, f'{ratio:.2f}', target])} |"


def _in_words(value: float, unit: str) -> str:
    if unit == "bytes":
        return f"{value / 1e6:,.0f} MB"
    if value < 1e-4:
        return f"{value * 1e6:.3g} µs"
    return f"{value:.1f} s" if value >= 1 else f"{value * 1e3:.3g} ms"
