"""What a user measures and watches during a run: own metrics, TensorBoard and a callback."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fluidair
from tests.client.habits import model_of
from tests.client.test_plain_pytorch import SETTINGS, tensors
from tests.support import SMALL, metrics, run

pytestmark = pytest.mark.usefixtures("blank_figures")


def worst_class(outputs, targets):
    right = (outputs.argmax(dim=1) == targets).float()
    return min(right[targets == label].mean() for label in targets.unique())


@pytest.mark.slow
def test_test_every_leaves_out_rounds_and_changes_no_number(tmp_path):
    every = metrics(run(tmp_path / "a", {"rounds": 7}))
    some = metrics(run(tmp_path / "b", {"rounds": 7, "evaluation.test_every": 3}))
    assert some.dropna(subset="test_loss")["round"].tolist() == [0, 3, 6, 7]
    every.loc[[1, 2, 4, 5], ["test_loss", "test_accuracy"]] = np.nan
    pd.testing.assert_frame_equal(some, every)


@pytest.mark.slow
def test_an_extended_run_is_tested_in_the_same_rounds_as_a_whole_one(tmp_path):
    changes = {"evaluation.test_every": 3, "evaluation.metrics": {"worst": worst_class}}
    run(tmp_path / "a", changes | {"rounds": 4})
    extended = run(tmp_path / "a", changes | {"rounds": 7}, resume=True)
    whole = run(tmp_path / "b", changes | {"rounds": 7})
    assert extended.metrics.read_text() == whole.metrics.read_text()


@pytest.mark.slow
def test_a_run_that_diverges_between_tests_still_fails(tmp_path):
    changes = SMALL | {"evaluation.test_every": 0, "training.learning_rate": 1e9}
    with pytest.raises(fluidair.RunFailed, match="diverged"):
        fluidair.run(None, changes, tmp_path, progress=False)


@pytest.mark.slow
def test_a_metric_sees_the_whole_test_set_and_gets_a_column_and_a_figure(tmp_path):
    changes = SETTINGS | {"model": lambda *_: model_of([]), "evaluation.metrics": [worst_class]}
    result = fluidair.run(None, changes, tmp_path, progress=False)
    model, (inputs, labels) = model_of([]), tensors(False)
    model.load_state_dict({name: torch.tensor(array) for name, array in result.model.items()})
    right = worst_class(model(inputs), labels).item()
    assert result.metrics["worst_class"].iloc[-1] == pytest.approx(right)
    assert "metric_worst_class" in result.figures


@pytest.mark.parametrize(
    ("named", "words"),
    [
        ({"test_loss": worst_class}, "test_loss"),
        ({"many": lambda outputs, targets: outputs}, "one number"),
        ({"broken": lambda outputs: 0}, "the metric broken"),
        ({"gone": "no_such_module:f"}, "no_such_module"),
    ],
)
def test_a_metric_that_cannot_serve_is_refused_before_any_work(tmp_path, named, words):
    with pytest.raises(fluidair.BadInput, match=words):
        fluidair.run(None, SMALL | {"evaluation.metrics": named}, tmp_path / "run")
    assert not (tmp_path / "run" / "metrics.csv").exists()


@pytest.mark.slow
def test_tensorboard_reads_each_round_once_also_if_it_is_switched_on_later(tmp_path):
    run(tmp_path, {"rounds": 2})
    run(tmp_path, {"rounds": 3, "evaluation.tensorboard": True}, resume=True)
    folder = run(tmp_path, {"rounds": 4, "evaluation.tensorboard": True}, resume=True)
    logged = EventAccumulator(str(folder.tensorboard)).Reload().Scalars("test_accuracy")
    assert [event.step for event in logged] == [0, 1, 2, 3, 4]
    np.testing.assert_allclose([e.value for e in logged], metrics(folder)["test_accuracy"], 1e-6)


def test_without_tensorboard_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(fluidair.BadInput, match=r"fluidair\[tensorboard\]"):
        fluidair.run(None, SMALL | {"evaluation.tensorboard": True}, tmp_path)


@pytest.mark.slow
def test_the_callback_gets_every_round(tmp_path):
    rows = []
    result = fluidair.run(None, SMALL, tmp_path, progress=False, on_round=rows.append)
    seen = pd.DataFrame(rows)
    pd.testing.assert_frame_equal(seen, result.metrics[seen.columns], check_dtype=False)


@pytest.mark.slow
def test_a_callback_that_raises_ends_a_run_that_can_be_resumed(tmp_path):
    with pytest.raises(fluidair.RunFailed, match=r"on_round failed.*ZeroDivisionError"):
        fluidair.run(None, SMALL, tmp_path / "a", on_round=lambda row: 1 / (2 - int(row["round"])))
    resumed = fluidair.run(None, SMALL, tmp_path / "a", resume=True)
    pd.testing.assert_frame_equal(
        resumed.metrics, fluidair.run(None, SMALL, tmp_path / "b").metrics
    )
