"""A step of the Gymnasium environment beside drawing its channel. Prints a Markdown table.

    python -m benchmarks.gym_step

Drawing is `Radio.problem` for a new round, and the channels at one setting.
"""

import time

import numpy as np

from benchmarks.hardware_problems import FAMILIES
from configs.loader import load_experiment
from fluidair.gym import PlanningEnv

STEPS = 300
CASES = {
    "the paper's": {},
    "five paths": {"channel.model": "multipath"},
    "five paths, euclidean": {"channel.model": "multipath", "array.spacing_rule": "euclidean"},
    **{name: FAMILIES[name] for name in ("ports-50dbm", "user-ports", "both-ends", "surface-near")},
    "pinching-four-guides": FAMILIES["pinching-four-guides"],
}


def main() -> None:
    print("| Channel | Drawing (ms) | A step (ms) | Ratio |\n" + "|---" * 4 + "|")
    for name, settings in CASES.items():
        settings = settings | {"channel.correlation": 0.9, "rounds": STEPS + 1}
        env, radio = (
            PlanningEnv("paper-mnist", settings),
            load_experiment("paper-mnist", settings).radio(),
        )
        env.action_space.seed(0)
        env.step(env.action_space.sample())
        env.reset(seed=0)
        users, drawing, stepping = np.arange(env.problem.users), 0.0, 0.0
        for round_number in range(1, STEPS + 1):
            action, started = env.action_space.sample(), time.process_time()
            problem = radio.problem(round_number, users, np.ones(len(users)), None)
            problem.channels_at(problem.fixed_layout())
            between = time.process_time()
            env.step(action)
            drawing, stepping = (
                drawing + between - started,
                stepping + time.process_time() - between,
            )
        cells = [f"{1e3 * each / STEPS:.2f}" for each in (drawing, stepping)]
        print(f"| {name} | {' | '.join(cells)} | {stepping / drawing:.1f} |", flush=True)


if __name__ == "__main__":
    main()
