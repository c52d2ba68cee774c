"""Makes the plans that `benchmarks.release` asks for, with the checkout that is on the path.

It uses only names that every release has. Each line of input is a request, and each line of output
is the plan's cost and its processor time, which includes that of child processes.
"""

import json
import os
import sys
import time
from dataclasses import replace
from typing import Any

from benchmarks import planner_problems, rows
from ota_strategy import Problem, make_planner, make_scheme, solve

Request = dict[str, Any]


def problem_of(request: Request) -> Problem:
    if "family" in request:
        problem = planner_problems.generate(request["family"], request["draw"])
    else:
        problem = rows.generate(request["settings"], request["draw"])
    return replace(problem, scheme=make_scheme(request["scheme"])) if request["scheme"] else problem


def clock() -> float:
    return time.process_time() + sum(os.times()[2:4])


if __name__ == "__main__":
    for line in sys.stdin:
        request = json.loads(line)
        problem = problem_of(request)
        planner, started = make_planner(request["planner"], **request["options"]), clock()
        plan = solve(problem, planner)
        print(json.dumps([plan.error or plan.objective, clock() - started]), flush=True)
