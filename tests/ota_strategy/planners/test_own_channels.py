"""On a user's own channel, every planner plans for what its `at` gives, or is refused by name."""

from dataclasses import replace

import numpy as np
import pytest

from channel_sim.channels import MatrixChannel, PathChannel, UnsupportedChannelError
from channel_sim.controls import Numbers
from ota_strategy import make_planner, make_scheme, solve
from ota_strategy.planners.registry import BUILT_IN, PLANNERS
from tests.ota_strategy.planners.pdd_problems import draw

# Powers of two change no rounding, so that equal channels lead to equal plans.
WALLS = 2.0 ** -np.array([0, 5, 0, 3, 1, 0])[:, None]
OPTIONS = {
    "ao": {"starts": 1, "max_steps": 2},
    "pso": {"particles": 4, "steps": 4},
    "gibbs": {"steps": 2},
    "joint": {"starts": 2, "sweeps": 1},
    "coherent": {"starts": 2, "sweeps": 1},
}
SEARCH_CONTROLS = ["pdd", "select_all", "joint", "ao", "coherent", "round_robin"]
SEARCH_CONTROLS += ["most_users", "least_power"]
GENERAL = [name for name in BUILT_IN if name not in ("strongest_port", "no_surface", "budgeted")]


class WalledMatrix(MatrixChannel):
    def at(self, positions):
        return self.gains * WALLS


class WalledPaths(PathChannel):
    def at(self, positions):
        return super().at(positions) * WALLS


class Own:
    def __init__(self, channel):
        self.channel, self.users, self.movable = channel, channel.users, channel.movable

    def at(self, positions):
        return self.channel.at(positions) * WALLS


def quick(name, **options):
    effort = {"effort": 1} if PLANNERS.takes(name, "effort") else {}
    return make_planner(name, **effort, **OPTIONS.get(name, {}), **options)


def problems(model, kind, scheme=None):
    """A problem on a user's channel, and the same problem on a built-in one."""
    problem = draw(model, users=6, antennas=3, noise_dbm=-70)
    channel, problem = problem.channel, replace(problem, scheme=scheme and make_scheme(scheme))
    subclass = WalledPaths if problem.movable else WalledMatrix
    own = subclass(**vars(channel)) if kind == "subclass" else Own(channel)
    return replace(problem, channel=own), replace(problem, channel=channel.scaled(WALLS[:, 0]))


def assert_same_plan(own, built_in, planner):
    ours, theirs = solve(own, planner), solve(built_in, planner)
    assert ours.selected.tolist() == theirs.selected.tolist()
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-3)
    if own.scheme is not None:
        assert ours.error == pytest.approx(theirs.error, rel=1e-3)


@pytest.mark.parametrize("kind", ["subclass", "class"])
@pytest.mark.parametrize("name", GENERAL)
def test_on_a_fixed_array_every_planner_follows_the_users_channel(name, kind):
    assert_same_plan(*problems("rayleigh", kind), quick(name))


@pytest.mark.parametrize("kind", ["subclass", "class"])
@pytest.mark.parametrize(
    "name", [name for name in GENERAL if name not in (*SEARCH_CONTROLS, "aps")]
)
def test_planners_that_need_no_paths_follow_a_movable_channel(name, kind):
    assert_same_plan(*problems("multipath", kind), quick(name))


@pytest.mark.parametrize(
    ("name", "options"),
    [("pso", {}), ("joint", {"positions": "fixed"}), ("joint", {"positions": "random"})],
)
def test_a_schemes_error_is_minimised_on_the_users_channel(name, options):
    assert_same_plan(*problems("multipath", "class", "mmse"), quick(name, **options))


@pytest.mark.parametrize("kind", ["subclass", "class"])
@pytest.mark.parametrize("name", SEARCH_CONTROLS)
def test_without_paths_the_antennas_are_placed_nearly_as_well(name, kind):
    own, built_in = problems("multipath", kind, "mmse" if name == "joint" else None)
    ours, theirs = solve(own, quick(name)), solve(built_in, quick(name))
    assert built_in.verified(ours).objective == pytest.approx(ours.objective)
    if name == "joint":
        assert ours.error < 1.05 * theirs.error
    elif name != "coherent":
        assert ours.objective < 1.1 * theirs.objective


@pytest.mark.parametrize(("kind", "channel"), [("subclass", "WalledPaths"), ("class", "Own")])
def test_aps_needs_paths_and_is_refused_by_name(kind, channel):
    with pytest.raises(UnsupportedChannelError, match=f"aps .* {channel} is not"):
        solve(problems("multipath", kind)[0], "aps")


class Dimmed(Own):
    @property
    def controls(self):
        return {"level": Numbers(1.0, 0.5, 2.0)}

    def at(self, positions, level):
        return super().at(positions) * level


@pytest.mark.parametrize("name", [name for name in GENERAL if name not in ("aps", "rfa")])
def test_a_control_of_ones_own_is_set_well_or_keeps_its_plain_setting(name):
    own, built_in = problems("rayleigh", "class")
    own = replace(own, channel=Dimmed(own.channel.channel))
    if name in (*SEARCH_CONTROLS, "pso"):
        assert solve(own, quick(name)).controls["level"] > 1.2
    else:
        assert_same_plan(own, built_in, quick(name))


def test_a_channel_that_is_zero_at_its_plain_setting_is_planned_unless_that_is_held():
    class Dark(Dimmed):
        def at(self, positions, level):
            return super().at(positions, level - 1)

    own, _ = problems("multipath", "class", "mmse")
    dark = replace(own, channel=Dark(own.channel.channel))
    assert solve(dark, quick("joint")).controls["level"] == pytest.approx(2, abs=0.02)
    with pytest.raises(ValueError, match="every user's channel is zero"):
        solve(dark, quick("fpa"))
