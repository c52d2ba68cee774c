"""`--plan-only` gives the plans of training, or refuses and names what it cannot account for."""

import numpy as np
import pytest

import fluidair
from server.planning import check_without_updates, record_plans
from server.storage.run_folder import RunFolder
from tests.support import SMALL, metrics, run, small

FADING = {"planner": "fpa", "planner.effort": 1, "channel.correlation": 0.5, "rounds": 3}
FADING |= {"channel.noise_dbm": -80}
BUDGET = {"channel.energy_budget": 1}


@pytest.mark.parametrize(
    ("method", "key"),
    [
        (BUDGET, "channel.energy_budget"),
        (BUDGET | {"planner": "budgeted", "transmission": "none"}, "channel.energy_budget"),
        ({"planner.by_update": True}, "planner.by_update"),
        ({"tune": {"planner.by_update": [False, True]}}, "planner.by_update"),
    ],
)
def test_what_depends_on_updates_is_refused_before_any_work(method, key, tmp_path):
    methods = {"refused": method, "plain": {}}
    with pytest.raises(fluidair.BadInput, match=f"--plan-only cannot account for {key}"):
        fluidair.compare(None, SMALL, methods=methods, out=tmp_path / "out", plan_only=True)
    assert not (tmp_path / "out").exists()


class First:
    """Asks the two users that come first by the values that it is built with."""

    every_round = True

    def __init__(self, field):
        self.field = field

    def plan(self, problem, rng, previous):
        users = np.argsort(getattr(problem, self.field), kind="stable")[:2]
        layout = problem.fixed_layout()
        return problem.plan(problem.channels_at(layout)[users].sum(axis=0), layout, users)


@pytest.mark.parametrize("field", ["energy_spent", "update_rms"])
def test_a_users_planner_that_goes_by_what_was_sent_is_refused(field, tmp_path):
    with pytest.raises(ValueError, match=f"cannot account for a planner .*problem.{field}"):
        record_plans(small({"planner": First(field)}), RunFolder(tmp_path))
    assert RunFolder(tmp_path).read_summary()["status"] == "failed"


@pytest.mark.parametrize(
    "changes",
    [
        FADING | BUDGET | {"transmission": "none"},
        FADING | {"planner.by_update": True, "replan_every": 0},
        FADING | {"transmission": "private", "transmission.epsilon": 1e4},
        {"planner": First("samples"), "channel.correlation": 0.5, "channel.noise_dbm": -80},
    ],
)
def test_what_is_accepted_gets_the_plans_of_training(changes, tmp_path):
    check_without_updates(experiment := small(changes))
    record_plans(experiment, RunFolder(tmp_path / "plans"))
    planned, trained = metrics(tmp_path / "plans"), metrics(run(tmp_path / "run", changes))[1:]
    for column in ("objective", "lower_bound", "error", "selected", "travel"):
        np.testing.assert_array_equal(planned[column], trained[column])
    folders = [RunFolder(tmp_path / name) for name in ("plans", "run")]
    assert folders[0].stored_plans().keys() == folders[1].stored_plans().keys()
    np.testing.assert_equal(*(dict(np.load(folder.problem)) for folder in folders))
