"""Time and memory through each interface. Prints a Markdown table. Run it on a quiet machine.

    python -m benchmarks.interfaces [NAME...] [--data DIR] [--device cuda] [--list]

A NAME is a case, a group such as `round`, or a shell pattern such as 'round/mlp-*'.
"""

import argparse
import logging
import tempfile
from fnmatch import fnmatchcase
from pathlib import Path

from benchmarks.interfaces import calls, commands, flower, gym, memory, rounds, strategy, trials
from benchmarks.interfaces.bench import Bench
from benchmarks.interfaces.case import HEADER, Case

CASES: list[Case] = [
    case
    for group in (commands, calls, trials, rounds, strategy, gym, flower, memory)
    for case in group.CASES
]


def chosen(names: list[str]) -> list[Case]:
    """The cases that these names stand for, or all. Raises ValueError for a name that has none."""
    found: set[str] = set()
    for name in names or ["*"]:
        patterns = name, f"{name}/*"
        matches = {c.name for c in CASES if any(fnmatchcase(c.name, each) for each in patterns)}
        if not matches:
            raise ValueError(f"there is no case {name!r}: --list shows them")
        found |= matches
    return [case for case in CASES if case.name in found]


def main() -> None:
    """Measure the cases that the command line names."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--data", type=Path, help="a folder with MNIST; it is downloaded otherwise")
    parser.add_argument("--device", default="cpu", help="where the ResNet-18 is trained")
    parser.add_argument("--list", action="store_true", help="name the cases, and measure nothing")
    options = parser.parse_args()
    try:
        cases = chosen(options.names)
    except ValueError as error:
        parser.error(str(error))
    if options.list:
        print(*(f"{case.name}, against {case.reference}" for case in cases), sep="\n")
        return
    logging.getLogger("flwr").setLevel(logging.ERROR)
    print(HEADER)
    with tempfile.TemporaryDirectory(prefix="benchmark-") as scratch:
        bench = Bench(Path(scratch), options.data and options.data.absolute(), options.device)
        for case in cases:
            print(case.row(case.measure(bench)), flush=True)


if __name__ == "__main__":
    main()
