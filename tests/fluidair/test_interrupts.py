"""Ctrl-C ends a command with the status 130, even if a library turns it into another error."""

import signal

import pydantic
import pytest
from typer.testing import CliRunner

from fluidair.cli import app

COMMANDS = {
    "run": "fluidair.launch.Launch.run",
    "compare": "fluidair.study.conduct.conduct",
}


class Interrupted(pydantic.BaseModel):
    number: int

    @pydantic.field_serializer("number")
    def _dump(self, number):
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            raise KeyError(number) from None


def outcome(command, work, monkeypatch, tmp_path):
    monkeypatch.setattr(COMMANDS[command], lambda *_, **__: work())
    return CliRunner().invoke(app, [command, "quickstart", "--out", str(tmp_path / "out")])


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_error_that_follows_an_interrupt_counts_as_it(command, number, monkeypatch, tmp_path):
    before = signal.signal(number, signal.default_int_handler)
    try:
        result = outcome(command, Interrupted(number=number).model_dump, monkeypatch, tmp_path)
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)
    assert result.exit_code == 130
    assert "Interrupted." in result.output


@pytest.mark.parametrize("command", COMMANDS)
def test_another_error_stays_what_it_is(command, monkeypatch, tmp_path):
    result = outcome(command, lambda: 1 / 0, monkeypatch, tmp_path)
    assert isinstance(result.exception, ZeroDivisionError)
