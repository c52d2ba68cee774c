"""`fluidair reproduce` knows every figure of the manual, and notices a value that differs."""

import pytest

from fluidair import RunFailed, manual
from fluidair.commands.reproduce import reproduce_command
from tests.support import ROOT

STUDIES = manual.studies()


def test_every_figure_of_the_manual_has_a_study():
    made = {f"{name}-{figure}.png" for name, study in STUDIES.items() for figure in study.figures}
    # That one is of times, and comes from a benchmark.
    made.add("planners-quality_against_time.png")
    assert made == {path.name for path in (ROOT / "docs/figures").iterdir()}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_valid_and_its_values_stand_on_its_page(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    study = STUDIES[name]
    page = (ROOT / f"docs/results/{study.page}.md").read_text()
    methods = [variant.method for variant, *_ in study.design(None).lines]
    for claim in study.claims:
        assert claim.minus in (None, *methods)
        for method, printed in claim.values.items():
            texts = [printed] if isinstance(printed, str) else printed
            assert len(texts) == methods.count(method)
            assert [text for text in texts if text and text not in page] == []


@pytest.mark.parametrize(
    ("measured", "holds"),
    [(-3.05, True), (-1.35, True), (-3.3, False), (2.2, False), (float("nan"), False)],
)
def test_a_value_holds_within_its_interval(measured, holds):
    assert manual.Finding("", "\u22122.2 ± 0.9", measured).holds == holds


@pytest.mark.slow
def test_a_figure_is_rebuilt_and_a_wrong_value_fails(
    tmp_path, monkeypatch, in_this_process, capsys
):
    monkeypatch.chdir(ROOT)
    reproduce_command(["docs/figures/paths-test_accuracy.png"], tmp_path)
    assert (tmp_path / "figures" / "paths-test_accuracy.png").exists()
    assert "All 2 values are within" in capsys.readouterr().out
    wrong = STUDIES["paths"].model_copy(
        update={"claims": [manual.Claim(values={"pdd": "80.0 ± 3.9"})]}
    )
    monkeypatch.setattr(manual, "studies", lambda: {"paths": wrong})
    with pytest.raises(RunFailed, match="1 of 1 values are outside"):
        reproduce_command(["paths"], tmp_path)
