"""The commands' help."""

import tomllib

import pytest
import yaml
from typer.testing import CliRunner

import fluidair
from fluidair.cli import app
from tests.support import ROOT


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_help_has_no_escapes(command):
    text = CliRunner().invoke(app, [command, "--help"]).output
    assert "Usage:" in text and "\\" not in text


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert CliRunner().invoke(app, ["--version"]).output == f"fluidair {version}\n"
    assert fluidair.__version__ == version
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == version
    assert (ROOT / "CHANGELOG.md").read_text().split("\n## ")[1].startswith(f"{version}\n")
