"""Calls from Python, once the libraries are loaded: what each feature adds to a short run."""

import time
from collections.abc import Callable
from functools import cache, partial

from threadpoolctl import threadpool_limits

import fluidair
from benchmarks.interfaces.bench import Bench, Settings
from benchmarks.interfaces.case import Case, Pair
from benchmarks.interfaces.features import CHANNELS, OTHERS, SCHEMES, SIZES, sized

_DEFAULT = "a run without it"


def processor_seconds(call: Callable[[], object]) -> float:
    """Processor time on one thread."""
    with threadpool_limits(1):
        started = time.process_time()
        call()
        return time.process_time() - started


def _run(bench: Bench, size: str, settings: Settings, report: bool = False) -> float:
    changes = sized(bench, size, settings)
    return processor_seconds(
        partial(fluidair.run, "quickstart", changes, bench.folder(), progress=False, report=report)
    )


@cache
def _default(bench: Bench, size: str) -> float:
    return min(_run(bench, size, {}) for _ in range(3))


def _feature(size: str, settings: Settings, report: bool, bench: Bench) -> Pair:
    reference = _default(bench, size)
    # A first call loads whatever code the feature needs.
    _run(bench, "small", {**settings, "rounds": 1}, report)
    return Pair(_run(bench, size, settings, report), reference)


def _resume(size: str, bench: Bench) -> Pair:
    """Goes on for as many rounds as the reference has."""
    reference, changes = _default(bench, size), sized(bench, size, {})
    run = partial(fluidair.run, "quickstart", out=bench.folder(), progress=False, report=False)
    run(changes)
    longer = changes | {"rounds": 2 * changes["rounds"]}
    return Pair(processor_seconds(partial(run, longer, resume=True)), reference)


def _compare(size: str, bench: Bench) -> Pair:
    reference, draws = _default(bench, size), 4
    study = "quickstart", sized(bench, size, {}), ["pdd"], draws
    options = {"out": bench.folder(), "jobs": 1, "progress": False, "report": False}
    return Pair(processor_seconds(partial(fluidair.compare, *study, **options)), draws * reference)


CASES = [
    case
    for size in SIZES
    for case in (
        *(
            Case(f"python/{name}-{size}", _DEFAULT, partial(_feature, size, settings, False))
            for name, settings in (SCHEMES | CHANNELS | OTHERS).items()
        ),
        Case(f"python/report-{size}", _DEFAULT, partial(_feature, size, {}, True)),
        Case(f"python/resume-{size}", _DEFAULT, partial(_resume, size)),
        Case(f"python/compare-{size}", "its runs one by one", partial(_compare, size)),
    )
]
