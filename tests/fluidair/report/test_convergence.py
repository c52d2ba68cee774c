"""What a report says about convergence: of the training, and of the planner."""

import numpy as np
import pytest

from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from fluidair.report import write_report
from fluidair.report.bound import about_the_bound
from fluidair.report.convergence_chart import convergence_chart
from ota_strategy import make_planner, solve
from server.storage.run_folder import RunFolder
from tests.ota_strategy.planners.pdd_problems import draw
from tests.support import metrics, run


def convex(path, changes):
    folder, small = RunFolder(path), {"users": 5, "planner.name": "fpa", "planner.effort": 1}
    train_locally(load_experiment("convex", small | changes), folder, False)
    return about_the_bound({"fpa": [folder]}, metrics(folder)["objective"], "fpa")


def test_the_measured_gap_falls_to_a_floor_and_stays_below_its_bound(tmp_path):
    (chart,), reasons = convex(tmp_path / "run", {"rounds": 50, "data.std": 1.2, "seed": 3})
    gap, bound = chart.data["gap"].to_numpy(), chart.data["bound"].to_numpy()
    assert not reasons and gap[0] == bound[0]
    assert (gap[1:] < bound[1:]).all() and bound[-1] < 0.02 * bound[0]
    # So small a gap needs the very least loss of the very samples that the users hold.
    assert np.nanmin(gap) < 1e-4


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"channel.noise_dbm": -70}, "contracts only where r <"),
        ({"training.learning_rate": 0.6}, "learning rate of at most 1/L = 0.4"),
        ({"training.momentum": 0.5}, "needs training.momentum: 0"),
        ({"transmission.name": "mmse"}, "needs transmission.name: inversion"),
        ({"evaluation.train_loss_every": 0}, "needs the training loss"),
        ({"data.samples_per_user": 1}, "not strongly convex"),
    ],
)
def test_the_bound_is_not_drawn_where_it_is_not_proved(tmp_path, changes, reason):
    charts, (given,) = convex(tmp_path / "run", {"rounds": 2} | changes)
    assert not charts and reason in given


def test_a_vacuous_bound_is_a_footnote(tmp_path, blank_figures):
    page = write_report(run(tmp_path / "run", {"rounds": 1}).path).read_text()
    assert 'class="note"' not in page and "The search, then PDD" in page
    assert page.index("test accuracy") < page.rindex("<figure>") < page.index("is vacuous")


@pytest.mark.parametrize(
    ("name", "options"), [("pdd", {}), ("pdd", {"search": False}), ("ao", {"starts": 1})]
)
def test_the_planners_chart_falls_to_the_plans_objective(name, options):
    plan = solve(draw("multipath", users=30), make_planner(name, effort=1, **options))
    (chart,) = convergence_chart(plan, name)
    values = chart.data["objective"].to_numpy()
    assert values[-1] == pytest.approx(plan.objective, rel=0.01)
    assert values[-1] < 0.95 * values[0]
