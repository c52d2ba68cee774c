import json
import os
import re
import signal
import subprocess

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats

from configs.keys import ConfigError
from fluidair import load
from fluidair.commands.compare import parse_grid
from fluidair.study.design import design_study
from tests.fluidair.study.support import timeless
from tests.support import EVERYTHING, FLUIDAIR, SMALL, alive, fluidair, run, sets, wait_until

ARGUMENTS = ["--planners", "pdd,MRT,ideal", "--draws", "3", "--vary", "channel.noise_dbm=-60,-50"]
ARGUMENTS += sets(SMALL | EVERYTHING | {"planner.robust": False})
COMPARED_ONCE = pytest.mark.xdist_group("compared")


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    out = tmp_path_factory.mktemp("compared")
    return out, fluidair("compare", *ARGUMENTS, "--out", out, "--jobs", 1).stdout


@pytest.mark.processes
@COMPARED_ONCE
def test_each_run_is_the_run_that_fluidair_run_makes(compared, tmp_path):
    alone = run(tmp_path, EVERYTHING | {"planner": "mrt", "seed": 2, "channel.noise_dbm": -50})
    inside = compared[0] / "runs/mrt/channel.noise_dbm=-50/seed-2/metrics.csv"
    assert inside.read_bytes() == alone.metrics.read_bytes()


@pytest.mark.processes
@COMPARED_ONCE
def test_planners_share_their_draw_and_the_table_is_a_paired_t_interval(compared):
    out, printed = compared
    results = pd.read_csv(out / "results.csv")
    assert len(results) == 3 * 3 * 2 * 5
    assert (results[results["round"] == 0].groupby("seed")["train_loss"].nunique() == 1).all()
    last = results[(results["round"] == 4) & (results["channel.noise_dbm"] == -60)]
    accuracy = 100 * last.pivot(index="seed", columns="planner", values="test_accuracy")
    interval = stats.ttest_rel(accuracy["mrt"], accuracy["pdd"]).confidence_interval()
    assert f"{np.mean(interval):+.1f} ± {np.ptp(interval) / 2:.1f}" in printed


@pytest.mark.processes
@COMPARED_ONCE
def test_the_terminal_the_page_and_the_latex_table_have_the_same_cells(compared):
    out, printed = compared
    table, page = load(out).table, (out / "report.html").read_text()
    latex = (out / "table.tex").read_text().replace("$-$", "-").replace(r"$\pm$", "±")
    latex_rows = latex.partition("midrule\n")[2].splitlines()
    assert "MSE" in table and re.findall("<th>(.*?)</th>", page) == list(table)
    for row, latex_row in zip(table.itertuples(index=False), latex_rows, strict=False):
        assert latex_row.removesuffix(r" \\").split(" & ")[2:] == list(row[2:])
        assert " ".join(" ".join(row).split()) in " ".join(printed.split())


@pytest.mark.processes
@COMPARED_ONCE
def test_the_report_stands_alone_and_rebuilds_the_same(compared):
    out, _ = compared
    page = (out / "report.html").read_text()
    for kind in ("pdf", "png", "csv"):
        assert f"figures/test_accuracy_by_channel.noise_dbm.{kind}" in page
    assert all(b"/MediaBox [ 0 0 252 " in pdf.read_bytes() for pdf in out.glob("figures/*.pdf"))
    assert page.count("src=") == page.count('src="data:image/png') > 0
    (out / "report.html").unlink()
    fluidair("report", out)
    assert (out / "report.html").read_text() == page


@pytest.mark.processes
@COMPARED_ONCE
def test_after_ctrl_c_only_the_missing_runs_are_done_with_the_same_results(compared, tmp_path):
    command = [FLUIDAIR, "compare", *ARGUMENTS, "--out", tmp_path, "--jobs", "2", "--no-report"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stdout if line.startswith("run 4/"))
        workers = psutil.Process(process.pid).children()
        # Or they might finish the study before the signal arrives.
        for worker in workers:
            if "resource_tracker" not in " ".join(worker.cmdline()):
                worker.suspend()
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stdout.read()
    assert process.returncode == 130
    wait_until(lambda: not alive(workers), seconds=30)
    # Which runs had ended depends on how fast each worker was.
    summaries = tmp_path.rglob("summary.json")
    finished = [path for path in summaries if json.loads(path.read_text())["status"] == "completed"]
    assert 4 <= len(finished) < 18
    written = [path.stat().st_mtime_ns for path in finished]
    assert "run 4/" not in fluidair(*command[1:]).stdout
    assert [path.stat().st_mtime_ns for path in finished] == written
    assert timeless(load(tmp_path).results).equals(timeless(load(compared[0]).results))
    refused = fluidair(*command[1:], "--set", "users=5", status=2)
    assert "users was 6 and is now 5" in refused.stderr


@pytest.mark.processes
def test_failed_and_diverged_runs_are_shown_and_stop_nothing(tmp_path):
    (tmp_path / "odd.py").write_text(
        "import os\n"
        "class Raises:\n    def plan(self, *_): raise KeyError('<b>no plan</b>')\n"
        "class Dies:\n    def plan(self, *_): os._exit(7)\n"
    )
    arguments = ["--planners", "odd:Dies,odd:Raises,mrt", "--draws", 1, *sets(SMALL)]
    arguments += ["--vary", "training.learning_rate=0.1,1e7", "--out", "out"]
    done = fluidair("compare", *arguments, status=1, cwd=tmp_path)
    assert "died with status 7" in done.stderr
    assert "4 of 6 runs failed" in done.stderr
    draws = load(tmp_path / "out").table["draws"].tolist()
    assert draws == [
        "0, 1 failed",
        "0, 1 failed",
        "1",
        "0, 1 failed",
        "0, 1 failed",
        "0, 1 diverged",
    ]
    assert "diverged" in set(pd.read_csv(tmp_path / "out/results.csv")["status"])
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;no plan" in page
    assert "<b>no plan" not in page


@pytest.mark.processes
def test_plan_only_needs_no_torch_and_keeps_users_text_as_text(tmp_path):
    (tmp_path / "own.py").write_text(
        "from ota_strategy import make_planner\n"
        "class Own:\n"
        "    def __init__(self, tag=''): pass\n"
        "    def plan(self, *given): return make_planner('mrt').plan(*given)\n"
    )
    arguments = ["--planners", "own:Own,fpa", "--draws", 2, "--plan-only", "--out", "out"]
    arguments += ["--vary", r"planner.tag==SUM(A1),../<i>$\oops$", "--vary", "array.region=4,[5,6]"]
    arguments += ["--set", "compare.figures=objective_by_planner.tag"]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = fluidair("compare", *arguments, cwd=tmp_path, env=environment)
    assert "torch" not in {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    results = pd.read_csv(tmp_path / "out/results.csv")
    assert set(results["planner.tag"]) == {"'=SUM(A1)", r"../<i>$\oops$"}
    objectives = results.groupby("planner")["objective"].mean()
    assert objectives["fpa"] < objectives["own:Own"]
    assert "<i>" not in (tmp_path / "out/report.html").read_text()
    assert "'=SUM(A1)" in (tmp_path / "out/figures/objective_by_planner.tag.csv").read_text()


@pytest.mark.parametrize(
    ("overrides", "vary", "cause"),
    [
        ({}, ["array.antennas=4,40"], "too small for 40"),
        ({}, ["seed=1,2"], "--draws"),
        ({}, ["planner.efort=1,2"], "option of none"),
        ({}, ["users="], "at least 1"),
        ({"compare.draws": 50_000}, ["users=1,2"], "the limit is 100,000"),
        ({"compare.planners": "pdd,nope"}, [], "unknown planner 'nope'"),
    ],
)
def test_a_bad_design_is_refused_before_any_run(overrides, vary, cause):
    with pytest.raises(ConfigError, match=cause):
        design_study("quickstart", overrides | {"compare.vary": parse_grid("--vary", vary)})


def test_an_option_goes_to_the_planners_that_have_it():
    overrides = {"compare.planners": "pdd,dc", "planner.effort": 1, "planner.threshold_db": -90}
    pdd, dc = design_study("quickstart", overrides).variants
    assert (pdd.experiment.planner.effort, dc.experiment.planner.threshold_db) == (1, -90)
