import ast
import dataclasses
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from channel_sim.files import Spelling
from client.packages import PACKAGES
from configs.loader import load_experiment, preset_names, settings_of
from configs.schema import Experiment
from configs.yaml_reader import read_value
from ota_strategy import History
from ota_strategy.aggregation.columns import COLUMNS
from scripts import reference
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CONFIGURATION = (ROOT / "docs/configuration.md").read_text()


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def test_the_documented_keys_and_defaults_are_the_schemas():
    table = CONFIGURATION.split("## Keys")[1].split("##")[0]
    rows = re.findall(r"^\| `([\w.]+)` \| `(.*?)` \|", table, re.M)
    defaults = settings_of(Experiment()) | {"compare.trials": Experiment().compare.trials}
    del defaults["planner.effort"], defaults["planner.search"], defaults["planner.robust"]
    del defaults["planner.by_update"]
    assert {key: read_value(key, text) for key, text in rows} == defaults


def test_presets_columns_and_the_sample_config_are_current(tmp_path):
    assert all(f"| `{name}` |" in CONFIGURATION for name in preset_names())
    formats = (ROOT / "docs/file-formats.md").read_text()
    assert all(f"`{column}`" in formats for column in COLUMNS)
    (tmp_path / "sample.yaml").write_text(blocks(CONFIGURATION, "yaml")[0])
    assert load_experiment(tmp_path / "sample.yaml").channel.model == "multipath"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    links = r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)[)"]'
    for target, anchor in re.findall(links, page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run python scripts/reference.py"


@pytest.mark.parametrize("package", reference.PACKAGES)
def test_every_field_of_a_public_class_is_described(package):
    module = importlib.import_module(package)
    for kind in filter(dataclasses.is_dataclass, (getattr(module, n) for n in module.__all__)):
        own = [kind, History] if issubclass(kind, History) else [kind]
        entries = [name for k in own for _, rows in reference.documented(k) for name, _, _ in rows]
        described = {name for entry in entries for name in entry.split(", ")}
        assert kind is Spelling or described == {f.name for f in dataclasses.fields(kind)}, kind


@pytest.mark.slow
def test_every_public_name_of_the_source_has_a_docstring():
    def bare(node):
        if not ast.get_docstring(node):
            yield getattr(node, "name", "the module")
        for inner in () if isinstance(node, ast.FunctionDef) else node.body:
            is_named = isinstance(inner, ast.ClassDef | ast.FunctionDef) and inner.name[0] != "_"
            if is_named and "setter" not in "".join(map(ast.unparse, inner.decorator_list)):
                yield from bare(inner)

    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    assert [(file, name) for file in files for name in bare(ast.parse(file.read_bytes()))] == []


@pytest.mark.processes
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page.read_text(), "(?:sh|python)")], ids=name_of
)
def test_the_commands_and_programs_run(page, tmp_path, monkeypatch, request, one_worker):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    if commands := blocks(page.read_text(), "sh"):
        done = subprocess.run(["bash", "-ec", "".join(commands)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    else:
        request.getfixturevalue("blank_figures")
    exec("".join(blocks(page.read_text(), "python")), {"__name__": "__main__"})
