"""The problems that `fluidair plan` is given, and the names of their plans."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from channel_sim.files import Request
from channel_sim.files.formats.array_file import open_variables
from channel_sim.settings import watts
from ota_strategy import Problem, load_plan
from ota_strategy.files.matlab_plan import FIELDS
from ota_strategy.files.problem_file import Supplied, read_problems

# A plan from another program need not have these fields.
_ALWAYS_WRITTEN = {"format_version", "seconds", "steps", "stop_reason"}


def supplied_fields(
    samples: str | None,
    noise_dbm: float | None,
    power_dbm: float | None,
    region: str | None = None,
    spacing: str | None = None,
    spacing_rule: str | None = None,
) -> dict[str, Supplied]:
    """The problem fields that these flags give in place of a file's."""
    noise_power = 0.0 if noise_dbm == -math.inf else _watts("--noise-dbm", noise_dbm, -400)
    return {
        "samples": Supplied("--samples N", None if samples is None else _counts(samples)),
        "noise_power": Supplied("--noise-dbm DBM", noise_power),
        "max_power": Supplied("--power-dbm DBM", _watts("--power-dbm", power_dbm, -200)),
        "antennas": Supplied("--antennas N", None),
        "region": Supplied("--region X[,Y]", _lengths("--region", region)),
        "spacing": Supplied("--spacing X[,Y]", _lengths("--spacing", spacing)),
        "spacing_rule": Supplied("--spacing-rule RULE", spacing_rule),
    }


def named_problems(
    paths: list[Path], request: Request, supplied: Mapping[str, Supplied], bandwidth_mhz: float
) -> dict[str, tuple[Path, Problem]]:
    """Each problem and its file, by the stem of its plan. Draws are numbered from 0."""
    _check_distinct((path.stem, path) for path in paths)
    found = []
    for path in paths:
        problems = read_problems(path, request, supplied, bandwidth_mhz)
        for number, problem in enumerate(problems):
            name = path.stem if len(problems) == 1 else f"{path.stem}-{number}"
            found.append((name, path, problem))
    _check_distinct((name, path) for name, path, _ in found)
    return {name: (path, problem) for name, path, problem in found}


def check_replaceable(target: Path) -> None:
    """Raise ValueError if `target` exists and is not a plan that fluidair wrote.

    A plan has the name of its problem, so it could overwrite the problem or the user's notes on it.
    """
    if target.exists() and not _is_our_plan(target):
        raise ValueError(
            f"{target} is not a plan that fluidair wrote, and would be replaced by one. "
            "Choose another --out"
        )


def _is_our_plan(path: Path) -> bool:
    try:
        of_plans = {*FIELDS, *load_plan(path).controls}
        if path.suffix == ".json":
            fields = set(json.loads(path.read_bytes()))
        else:
            with open_variables(path) as variables:
                fields = set(variables)
    except ValueError:
        return False
    return _ALWAYS_WRITTEN <= fields <= of_plans


def _check_distinct(stems: Iterable[tuple[str, Path]]) -> None:
    seen: dict[str, Path] = {}
    for stem, path in stems:
        # Some file systems ignore letter case.
        if stem.casefold() in seen:
            raise ValueError(
                f"{seen[stem.casefold()]} and {path} would both be saved as {stem}.json. "
                "Rename one, or plan them into different folders"
            )
        seen[stem.casefold()] = path


def _counts(text: str) -> int | list[int]:
    words = text.strip("[] ").replace(",", " ").split()
    # A leading zero is refused, since 1,000 would otherwise be read as two counts.
    if not words or not all(re.fullmatch(r"[1-9][0-9]{0,14}", word) for word in words):
        raise ValueError(f"--samples takes whole numbers from 1, as 270 or 90,270; not {text!r}")
    return int(words[0]) if len(words) == 1 else [int(word) for word in words]


def _lengths(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.strip("[] ").split(",")]
    except ValueError:
        raise ValueError(f"{flag} takes wavelengths, as 4 or 4,0.5; not {text!r}") from None


def _watts(flag: str, dbm: float | None, lowest: float) -> float | None:
    if dbm is not None and not lowest <= dbm <= 200:
        raise ValueError(f"{flag} must be from {lowest:g} to 200, not {dbm:g}")
    return None if dbm is None else watts(dbm)
