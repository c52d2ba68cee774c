"""The commands' help."""

import pytest
from typer.testing import CliRunner

from fluidair.cli import app


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_help_has_no_escapes(command):
    text = CliRunner().invoke(app, [command, "--help"]).output
    assert "Usage:" in text and "\\" not in text
