"""A user's program, which wrote `run` and `comparison` beside it under release 0.6.0.

`python program.py DIR COUNT` goes on to so many rounds and draws, and prints the MSEs as JSON. The
folders were stored after 2, and results.json is that release's output for 4.
"""

import json
import sys
from pathlib import Path

import fluidair

SETTINGS = {"users": 3, "array.antennas": 2, "channel.noise_dbm": -90, "import_path": []}
SETTINGS |= {"data.name": "least_squares", "data.split": "iid", "data.samples_per_user": 8}
SETTINGS |= {"channel.correlation": 0.5, "planner": "mrt", "rounds": 1}
SURFACE, PORTS = {"hardware": "surface", "hardware.elements": 4}, {"hardware": "user_ports"}


def main(top, count):
    quiet = {"progress": False, "report": False}
    settings = SETTINGS | SURFACE | {"rounds": count}
    run = fluidair.run(None, settings, top / "run", resume=True, **quiet)
    out = top / "comparison"
    study = fluidair.compare(None, SETTINGS | PORTS, ["mrt"], count, out=out, jobs=1, **quiet)
    return [*run.metrics["mse_measured"].dropna(), *study.results["mse_measured"].dropna()]


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]), int(sys.argv[2]))))
