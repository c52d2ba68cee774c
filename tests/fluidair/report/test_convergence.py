"""What a report says about the convergence of the training."""

import numpy as np
import pytest

import fluidair
from client.holdings import load_holding
from configs.loader import load_experiment
from fluidair.report import write_report
from server.preflight import client_settings
from tests.support import run

SMALL = {"users": 5, "planner.name": "fpa", "planner.effort": 1}


def convex(path, changes):
    return fluidair.run("convex", SMALL | changes, path, progress=False, report=False)


@pytest.mark.slow
def test_the_measured_gap_falls_to_a_floor_and_stays_below_its_bound(tmp_path):
    figures = convex(tmp_path, {"rounds": 50, "data.std": 1.2, "seed": 3}).figures
    gap, bound = figures.chart("gap").data[["gap", "bound"]].to_numpy().T
    assert not figures.footnotes and gap[0] == bound[0] and figures.shown()[0] == "gap"
    assert (gap[1:] < bound[1:]).all() and bound[-1] < 0.02 * bound[0]
    # So small a gap needs the very least loss of the very samples that the users hold.
    assert np.nanmin(gap) < 1e-4


@pytest.mark.slow
def test_the_gap_is_taken_on_the_samples_that_were_trained_on(tmp_path):
    changes = {"rounds": 40, "evaluation.validation": 0.4, "data.samples_per_user": 100}
    result = convex(tmp_path, changes)
    settings = client_settings(load_experiment("convex", SMALL | changes))
    held = [load_holding(settings, user, None) for user in range(5)]
    inputs = np.concatenate([np.column_stack([each.inputs, np.ones(60)]) for each in held])
    _, (squares,), *_ = np.linalg.lstsq(inputs, np.concatenate([each.labels for each in held]))
    gap = result.figures.chart("gap").data["gap"]
    np.testing.assert_allclose(gap, result.metrics["train_loss"] - squares / 300, atol=1e-7)
    assert gap.min() > 0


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
    figures = convex(tmp_path, {"rounds": 2} | changes).figures
    assert "gap" not in figures and reason in figures.footnotes[0]


@pytest.mark.slow
def test_a_vacuous_bound_is_a_footnote(tmp_path, blank_figures):
    page = write_report(run(tmp_path / "run", {"rounds": 1}).path).read_text()
    assert 'class="note"' not in page
    assert page.rindex("<figure>") < page.index("is vacuous")
