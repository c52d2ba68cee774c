import pandas as pd
import pytest

import fluidair
from configs.keys import ConfigError
from configs.loader import preset_names
from fluidair.study.design import design_study

CONFIG = """
extends: quickstart
planner: {name: pdd, effort: 1}
transmission.bias_weight: 7
compare:
  methods:
    Proposed: {planner.name: joint, transmission: {name: balanced}}
    One-bit: {planner: fpa, transmission.name: sign, training.learning_rate: 0.002}
    ..: {transmission.name: none}
    As it is:
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "methods.yaml").write_text(CONFIG)
    return tmp_path / "methods.yaml"


def variants(config, overrides=None, methods=None):
    study = design_study(config, overrides or {}, methods=methods)
    return {variant.method: variant for variant in study.variants}


def test_a_method_has_its_own_settings_and_the_common_options_that_fit(config):
    jobs = variants(config)
    proposed, one_bit, exact, plain = (job.experiment for job in jobs.values())
    assert list(jobs) == ["Proposed", "One-bit", "..", "As it is"]
    assert (proposed.planner.name, proposed.transmission.bias_weight) == ("joint", 7)
    assert (one_bit.planner.effort, one_bit.training.learning_rate) == (1, 0.002)
    assert (exact.transmission.name, plain.transmission.name) == ("none", None)
    assert ".." not in jobs[".."].folder.split("/")
    assert list(variants(config, methods="As it is, Proposed")) == ["As it is", "Proposed"]


def test_planners_replace_the_methods():
    jobs = variants("schemes", {"compare.planners": "mrt,coherent"})
    assert [job.folder for job in jobs.values()] == ["runs/mrt", "runs/coherent"]


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_is_a_comparison(preset):
    assert len(variants(preset)) > 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"compare.methods": ["pdd"]}, "must map labels to settings"),
        ({"compare.methods": {"A": "pdd"}}, "A: it must hold settings"),
        ({"compare.methods": {"A": {"round": 3}}}, "A: unknown key 'round'"),
        ({"compare.methods": {"A": {"planner.efort": 3}}}, "A: .*no option 'efort'"),
        ({"compare.methods": {"A": {"training.learning_rat": 3}}}, "A: .*learning_rate"),
        ({"compare.methods": {"A": {"seed": 3}}}, "same for all methods"),
        ({"compare.methods": {"A": {}, "a": {}}}, "differ only in case"),
        ({"compare.methods": {" ": {}}}, "one line of text"),
        ({"compare.methods": {"A": {"users": 3}}, "compare.vary": {"users": [4]}}, "sets it too"),
    ],
)
def test_a_bad_method_is_refused_by_its_label(changes, cause):
    with pytest.raises(ConfigError, match=cause):
        variants("quickstart", changes)


@pytest.mark.slow
def test_labels_stay_text_and_tables_show_the_measure_that_applies(tmp_path):
    mmse = {"planner": "joint", "transmission": "mmse", "planner.starts": 1}
    methods = {"=1+1": mmse, "<b>$\\x$/NA": mmse | {"planner.positions": "fixed"}, "007": {}}
    study = fluidair.compare(
        "quickstart", {"users": 5}, methods=methods, draws=2, plan_only=True, out=tmp_path, jobs=1
    )
    table = study.table.set_index("method")
    assert list(table.index) == list(methods) == list(study.results["method"].unique())
    assert (table["r (geometric mean)"] != "").tolist() == [False, False, True]
    assert (table["design objective"] != "").tolist() == [True, True, False]
    errors = study.results.groupby("method")["error"].mean()
    assert table["design objective"]["=1+1"].startswith(f"{errors['=1+1']:.4g} ±")
    assert pd.read_csv(tmp_path / "results.csv")["method"][0] == "'=1+1"
    assert "<b>" not in study.report.read_text()
    assert len(list((tmp_path / "runs").glob("*/seed-1/summary.json"))) == 3
