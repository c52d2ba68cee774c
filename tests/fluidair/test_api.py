import copy
import logging
import os
import subprocess
import sys
import textwrap

import matplotlib
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure
from torch import nn

import fluidair
from tests.support import ROOT, SMALL

QUICK = SMALL | {"planner": "mrt", "rounds": 2}
QUIET = {"progress": False, "report": False}


@pytest.fixture
def in_tmp_path(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def state():
    loggers = [logging.getLogger(name) for name in ("", "server", "client", "ota_strategy")]
    return (
        dict(os.environ),
        list(sys.path),
        torch.get_num_threads(),
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),  # noqa: NPY002
        dict(matplotlib.rcParams.copy().find_all("^(?!backend)")),
        [(logger.level, list(logger.handlers)) for logger in loggers],
    )


@pytest.mark.slow
def test_a_run_returns_its_results_prints_nothing_and_changes_nothing(tmp_path, capfd):
    before = state()
    odd = {"rounds": np.int64(2), "training.learning_rate": np.float32(0.1), "threads": 3}
    changes = QUICK | odd | {"array.region": np.array([4.0, 5.0]), "transmission": "mmse"}
    result = fluidair.run("quickstart", changes, str(tmp_path), progress=False)
    assert state() == before
    assert capfd.readouterr() == ("", "")
    stored = pd.read_csv(tmp_path / "metrics.csv")
    pd.testing.assert_frame_equal(result.metrics, stored, check_dtype=False)
    assert result.settings["training.learning_rate"] == 0.1
    assert len(result.plans[1].selected) == result.metrics["selected"][1]
    assert result.model["1.weight"].shape == (10, 784)
    assert isinstance(result.figures["test_accuracy_by_energy"], Figure)
    assert "objective" not in result.figures
    pd.testing.assert_frame_equal(fluidair.load(tmp_path).table, result.table)


def test_a_second_run_gets_a_new_folder_and_sees_changed_data(in_tmp_path):
    flipped = [False]

    def data(train, folder):
        labels = np.arange(600) % 2
        inputs = np.random.default_rng(train).normal(size=(600, 3)) + 4 * labels[:, None] - 2
        return inputs, 1 - labels if train and flipped[0] else labels

    changes = QUICK | {"data": data, "channel.noise_dbm": None, "training.learning_rate": 2}
    first = fluidair.run(settings=changes, **QUIET)
    flipped[0] = True
    second = fluidair.run(settings=changes, **QUIET)
    assert first.path != second.path
    assert first.metrics["test_accuracy"][2] > 0.9 > 0.1 > second.metrics["test_accuracy"][2]


@pytest.mark.slow
def test_a_run_works_where_the_caller_has_turned_gradients_off(in_tmp_path):
    usual = fluidair.run(settings=QUICK, **QUIET).metrics
    with torch.inference_mode():
        pd.testing.assert_frame_equal(fluidair.run(settings=QUICK, **QUIET).metrics, usual)


@pytest.mark.parametrize("kept", ["whole", "layer", "weight"])
@pytest.mark.slow
def test_a_model_that_its_factory_keeps_trains_as_a_new_one_and_is_left_alone(kept, in_tmp_path):
    net = nn.Sequential(nn.Flatten(), nn.Linear(784, 8), nn.Tanh(), nn.Linear(8, 10))
    original = copy.deepcopy(net)

    def made_of(net):
        if kept == "whole":
            return net
        if kept == "layer":
            return nn.Sequential(*net[:3], nn.Linear(8, 10))
        layer = nn.Linear(784, 8)
        layer.weight = net[1].weight
        return nn.Sequential(nn.Flatten(), layer, nn.Linear(8, 10))

    def trained(factory):
        changes = QUICK | {"model": factory, "evaluation.train_loss_every": 5}
        return fluidair.run(settings=changes, **QUIET).metrics

    expected = trained(lambda shape, outputs: made_of(copy.deepcopy(original)))
    for _ in range(2):
        pd.testing.assert_frame_equal(trained(lambda shape, outputs: made_of(net)), expected)
    torch.testing.assert_close(net.state_dict(), original.state_dict(), rtol=0, atol=0)


@pytest.mark.slow
def test_a_result_stays_as_it_was_when_its_run_goes_on(in_tmp_path):
    first = fluidair.run(settings=QUICK, **QUIET)
    second = fluidair.run(None, {"rounds": 3}, first.path, resume=True, **QUIET)
    for result, rounds in ((first, 2), (second, 3)):
        assert len(result.metrics) - 1 == result.settings["rounds"] == rounds
    assert not first.table.equals(second.table)
    assert (first.model["1.bias"] != second.model["1.bias"]).any()


@pytest.mark.processes
def test_a_comparison_made_again_with_a_new_object_adds_runs_and_leaves_the_first_result(tmp_path):
    class Even:
        def plan(self, problem, rng, previous):
            return problem.plan(np.ones(problem.antennas), problem.fixed_layout())

    first, second = (
        fluidair.compare(None, SMALL | {"rounds": n}, [Even()], n, out=tmp_path, jobs=1, **QUIET)
        for n in (1, 2)
    )
    assert (len(first.results), len(second.results)) == (2, 6)
    assert [len(result.runs["Even", 0].metrics) for result in (first, second)] == [2, 3]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fluidair.run({"rounds": 1}), "go in settings"),
        (lambda: fluidair.run(settings={"round": 1}), "nearest valid one is rounds"),
        (lambda: fluidair.run(engine="ray"), "local or flower"),
        (lambda: fluidair.run(settings={"data": lambda t, f: 0}, engine="flower"), "local engine"),
        (lambda: fluidair.compare(planners=["nope"]), "unknown planner"),
        (lambda: fluidair.compare(draws=0), "draws"),
        (lambda: fluidair.load("nowhere"), "holds no run"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(call, cause, in_tmp_path, tmp_path):
    with pytest.raises(fluidair.BadInput, match=cause):
        call()
    assert not list(tmp_path.iterdir())


def script(folder, source, status=0):
    (folder / "study.py").write_text(textwrap.dedent(source))
    done = subprocess.run([sys.executable, "study.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


@pytest.mark.processes
def test_a_script_with_no_guard_compares_its_own_objects_and_outlives_a_worker(tmp_path):
    done = script(
        tmp_path,
        """
        import os, numpy as np, fluidair
        from channel_sim.channels import MatrixChannel
        from ota_strategy.planners import PlannerOptions
        print("started")
        GAIN = 1e-3

        class Flat:
            changes = False
            def at_round(self, round_number): return MatrixChannel(np.full((3, 2), GAIN + 0j))

        class First(PlannerOptions):
            count: int = 1
            def plan(self, problem, rng, previous):
                return problem.plan(np.ones(2), None, np.arange(self.count))

        class Dies:
            def plan(self, *given): os._exit(7)

        settings = {"users": 3, "array.antennas": 2, "channel.model": Flat}
        try:
            fluidair.compare(None, settings, [Dies, First(count=3), First], 1, out="out",
                             vary={"channel.noise_dbm": np.arange(-40, -20, 10)}, plan_only=True)
        except fluidair.RunFailed as error:
            assert "2 of 6 runs failed" in str(error) and "status 7" in str(error)
        results = fluidair.load("out").results
        print(results[["method", "channel.noise_dbm", "selected"]].values.tolist())
        print(round(results["objective"][0], 6))
        """,
    )
    rows = [
        [name, noise, n] for noise in (-40, -30) for name, n in (("First", 3.0), ("First_2", 1.0))
    ]
    # r = sigma^2 / (P U^2 N |h|^2) for equal users who are all selected.
    assert done.stdout == f"started\n{rows}\n{round(1e-7 / (1e-3 * 9 * 2e-6), 6)}\n"
    assert all("%|" in line for line in done.stderr.splitlines() if line)


@pytest.mark.processes
def test_a_file_that_hides_a_package_is_named(tmp_path):
    (tmp_path / "client.py").write_text("")
    done = script(tmp_path, "import fluidair; fluidair.run()", status=1)
    assert "client.py hides fluidair's own package" in done.stderr.splitlines()[-1]


@pytest.mark.processes
def test_the_notebook_runs_in_a_kernel(tmp_path, monkeypatch, one_worker):
    monkeypatch.setenv("PATH", f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}")  # noqa: PTH120
    notebook = nbformat.read(ROOT / "examples/first_steps.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert "Capped" in outputs[-1]["data"]["text/plain"]
    assert not [output for output in outputs if output.get("name") == "stdout"]
    assert (tmp_path / "accuracy.pdf").exists()
