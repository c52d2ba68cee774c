import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from configs.loader import load_experiment, preset_names, settings_of
from configs.schema import Experiment
from configs.yaml_reader import read_value
from server.storage.run_folder import METRICS_COLUMNS
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CONFIGURATION = (ROOT / "docs/configuration.md").read_text()


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def test_the_documented_keys_and_defaults_are_the_schemas():
    table = CONFIGURATION.split("## Keys")[1].split("##")[0]
    rows = re.findall(r"^\| `([\w.]+)` \| `(.*?)` \|", table, re.M)
    defaults = settings_of(Experiment())
    del defaults["planner.effort"], defaults["planner.search"]
    assert {key: read_value(key, text) for key, text in rows} == defaults


def test_presets_columns_and_the_sample_config_are_current(tmp_path):
    assert all(f"| `{name}` |" in CONFIGURATION for name in preset_names())
    formats = (ROOT / "docs/file-formats.md").read_text()
    assert all(f"`{column}`" in formats for column in METRICS_COLUMNS)
    (tmp_path / "sample.yaml").write_text(blocks(CONFIGURATION, "yaml")[0])
    assert load_experiment(tmp_path / "sample.yaml").channel.model == "multipath"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.processes
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page.read_text(), "(?:sh|python)")],
    ids=lambda page: page.name,
)
def test_the_quick_commands_and_programs_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, command in (("sh", ["bash", "-ec"]), ("python", [sys.executable, "-c"])):
        done = subprocess.run(
            [*command, "\n".join(blocks(page.read_text(), language))],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
