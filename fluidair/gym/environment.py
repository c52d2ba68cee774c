"""The environment: each step is one round's plan, and nothing is trained."""

import math
import os
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from configs.loader import DEFAULT_PRESET, load_experiment
from configs.python_values import plain
from fluidair.errors import checking_input
from fluidair.gym.coding import LIMIT, Coding, Setting, split
from ota_strategy.objective.selection import searched_selection
from server.preflight import sample_counts

Vector = NDArray[np.float32]

# r is kept within these, so that a reward is finite without noise and in a null too.
_LEAST, _MOST = 1e-30, 1e30
# An episode without a seed gets one from here on, so that it is none that a comparison uses.
_FIRST_UNSEEDED = 2**32


class PlanningEnv(gymnasium.Env[Vector, Vector]):
    """An agent sets the controls and the beamformer in each round, for a reward of -log r.

    The users are then selected as `Problem.plan` selects them. An episode has the config's `rounds`
    and is one channel draw: `reset(seed=k)` gives that of a run with the seed k.

    The observation holds the estimated channels at the present controls, those of any interferers,
    each path's gain and direction if the users' channel has paths, and the present controls.
    Channels are scaled as `Problem.scaled_channel` is, and then compressed by arcsinh. The action
    holds each control's coordinates, from -1 to 1 across its range, and then the beamformer's real
    and imaginary parts. The nearest allowed setting is taken. A step's `info` has the `objective`,
    and the list of users `selected`.

    Parameters
    ----------
    config, settings
        As for `fluidair.run`. Nothing is sent, so `channel.energy_budget` and
        `interference.min_rate` are refused.

    Attributes
    ----------
    problem : Problem
        The problem to which the next action applies.
    """

    _setting: Setting

    def __init__(
        self,
        config: str | os.PathLike[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        with checking_input():
            name = DEFAULT_PRESET if config is None else os.fspath(config)
            self._experiment = load_experiment(name, plain(settings or {}))
            if self._experiment.channel.energy_budget is not None:
                raise ValueError(
                    "channel.energy_budget cannot be accounted for in the environment, which sends "
                    "no updates and so spends no energy. Set it to None"
                )
            if self._experiment.interference.options.get("min_rate"):
                raise ValueError(
                    "interference.min_rate cannot be accounted for in the environment, whose "
                    "reward is for users at full power. Set it to None"
                )
            file = self._experiment.radio().file
            self._draws = file.draws if file and self._experiment.channel.draw is None else 1
            first = self._begin(self._experiment.seed)
        self.observation_space = gymnasium.spaces.Box(-LIMIT, LIMIT, first.shape)
        self.action_space = gymnasium.spaces.Box(-1, 1, (self._coding.action_size,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begin an episode, on the channel of `seed` or else on a new one."""
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(_FIRST_UNSEEDED, 2**62))
        return self._begin(seed), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Apply an action to this round's problem, and go on to the next round."""
        self._setting, beams = self._coding.decoded(action, self._setting)
        problem = self.problem
        arrivals = problem.arrivals(beams, *split(self._setting))
        users, value = searched_selection(*problem.gains_and_strays(arrivals), problem.shares)
        is_last = self._round >= self._experiment.rounds
        # A file of channels may end with the last round.
        if not is_last:
            self._round += 1
            if self._changes:
                self._pose(self._setting)
        reward = -math.log(min(max(value, _LEAST), _MOST))
        # A vector of environments would stack an array, whose length must then be the same in all.
        info = {"objective": value, "selected": users.tolist()}
        return self._coding.observation(self._setting), reward, False, is_last, info

    def _begin(self, seed: int) -> Vector:
        experiment = self._experiment
        # A file with several draws has none for larger seeds.
        experiment = experiment.model_copy(
            update={"seed": seed % self._draws if self._draws > 1 else seed}
        )
        self._radio, self._round = experiment.radio(), 1
        self._samples = sample_counts(experiment)
        self._changes = self._radio.changes() or experiment.array.max_travel is not None
        self._pose({})
        self._setting = self._coding.plain
        return self._coding.observation(self._setting)

    def _pose(self, setting: Setting) -> None:
        users = np.arange(len(self._samples))
        self.problem = self._radio.problem(self._round, users, self._samples, split(setting)[0])
        self._coding = Coding(self.problem)
