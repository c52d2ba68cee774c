"""Parts given as Python objects are used as they are, and a change in one is noticed."""

import dataclasses
import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fluidair
from configs.loader import load_experiment
from configs.sources import Sources
from ota_strategy.planners import PlannerOptions
from tests.support import ROOT, SMALL

HEAD = """
import abc, dataclasses, enum, functools, re, types
import numpy as np, pandas as pd, pydantic, torch
class Base:
    def at_round(self, *given): pass
"""
USES = "\nclass part(Base):\n    def f(self): return VALUE"
# Each defines `part`, with 1 or 2 in place of the question mark.
EDITS = [
    "class part(Base):\n    def f(self): return ?",
    "class part(Base):\n    def _private(self): return ?",
    "class part(Base):\n    def __call__(self): return ?",
    "class part(Base):\n    def f(self, *, gain=?): pass",
    *(
        f"class part(Base):\n    @{wrapper}\n    def f(self): return ?"
        for wrapper in (
            *("staticmethod", "classmethod", "property", "functools.cached_property"),
            *("functools.cache", "torch.no_grad()"),
        )
    ),
    "class Middle(Base, abc.ABC):\n    __slots__ = 'a'\n    gain = ?\nclass part(Middle): pass",
    "class part(Base, pydantic.BaseModel):\n    gains: list[int] = [?]",
    "@dataclasses.dataclass\nclass part(Base):\n"
    "    gains: list = dataclasses.field(default_factory=lambda: [?])",
    "GAIN = ?\nclass part(Base):\n    def f(self): return [GAIN for _ in 'ab']",
    "own = types.ModuleType('own'); own.GAIN = ?\nclass part(Base):\n    def f(self): own.GAIN",
    "part = Base(); part.inner = Base(); part.inner.gain = ?; part.inner.outer = part",
    "part = functools.partial(lambda **options: Base(), gain_?=0)",
    "class Maker:\n    def make(self): return Base()\nmaker = Maker(); maker.gain = ?\n"
    "part = maker.make",
    *(
        f"VALUE = {value}{USES}"
        for value in (
            *("?", "{'gain': ?}", "{'a', 'b', 'c', 'd?'}", "[[0], [0] * ?]", "range(?)"),
            *("np.float32(?)", "np.zeros(2).reshape(?, -1)", "np.array([[?], 'a'], dtype=object)"),
            *("np.zeros(1, ['i8', 'f8'][? - 1])", "np.random.default_rng(?)", "re.compile('?')"),
            *("torch.tensor(?., dtype=torch.bfloat16)", "torch.nn.PReLU(init=?)"),
            *("pd.DataFrame({'a': [0, ?], 'b': ['x', 'y']})", "pd.Series(['?'])"),
            *("[np.sin, np.cos][? - 1]", "[torch.relu, torch.tanh][? - 1]"),
            *("enum.Enum('Kind', 'a b')(?)", "types.SimpleNamespace(gain=?)"),
        )
    ),
]


def defined(source, file=None):
    """The part, as a script in `file` would define it, or as Python's own prompt would."""
    if file:
        file.write_text(HEAD + source)
    namespace = {"__name__": "__main__"}
    exec(compile(HEAD + source, str(file or "<prompt>"), "exec"), namespace)
    return namespace["part"]


def hashes(part):
    return Sources.of(load_experiment("quickstart", {"channel.model": part})).hashes


@pytest.mark.parametrize("in_file", [True, False])
@pytest.mark.parametrize("source", EDITS)
def test_a_part_is_the_same_when_defined_again_and_another_when_edited(source, in_file, tmp_path):
    one, two = source.replace("?", "1"), source.replace("?", "2")
    first, moved, edited = (
        hashes(defined(text, tmp_path / f"{number}.py" if in_file else None))
        for number, text in enumerate((one, f"\n\n{one}\nrounds = 5", two))
    )
    assert first == moved != edited


def all_hashes():
    return [hashes(defined(source.replace("?", "1"))) for source in EDITS]


@pytest.mark.processes
def test_a_part_has_the_same_hashes_in_another_process():
    program = f"import json, {__name__} as test; print(json.dumps(test.all_hashes()))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=environment)
    assert json.loads(printed) == all_hashes()


PLANNER = """
GAINS, CALLS = {"first": ?}, {}
class part:
    def plan(self, problem, rng, previous):
        CALLS[len(CALLS)] = None
        return problem.plan(np.array([GAINS["first"], 1, 1, 1]), problem.fixed_layout())
"""


@pytest.fixture
def go(tmp_path):
    def run(planner, rounds, out="run", **options):
        settings = (SMALL | {"planner": planner} if planner else {}) | {"rounds": rounds}
        return fluidair.run(
            None, settings, tmp_path / out, resume=True, progress=False, report=False, **options
        ).metrics

    return run


@pytest.mark.slow
def test_a_run_goes_on_with_a_part_that_is_defined_again_or_has_changed_itself(go):
    source = PLANNER.replace("?", "1")
    go(part := defined(source), 1)
    go(part, 2)
    go(None, 3)
    pd.testing.assert_frame_equal(go(defined(source), 4), go(defined(source), 4, out="whole"))


@pytest.mark.slow
@pytest.mark.parametrize("given_again", [True, False])
def test_a_run_is_refused_after_a_value_that_its_part_uses_has_changed(go, given_again, tmp_path):
    go(part := defined(PLANNER.replace("?", "3")), 1)
    part.plan.__globals__["GAINS"]["first"] = 4
    with pytest.raises(fluidair.BadInput, match=r"the planner part .*has changed"):
        go(part if given_again else None, 2)
    with pytest.warns(UserWarning, match="kept although the planner part .*has changed"):
        go(part if given_again else None, 2, allow_changed_sources=True)
    assert len(go(part, 3)) == 4
    assert "kept although" in fluidair.load(tmp_path / "run").notes[0]


@pytest.mark.parametrize("source", ["part = part(); part.gain = ?", "part = make(?)"])
def test_a_run_does_not_go_on_with_an_object_in_another_state(go, source):
    start = PLANNER.replace("?", "1") + "Kind = part\ndef make(n): return lambda: (n, Kind())[1]\n"
    go(defined(start + source.replace("?", "1")), 1)
    with pytest.raises(fluidair.BadInput, match=r"state of the planner (part|lambda) has changed"):
        go(defined(start + source.replace("?", "2")), 2)


def test_a_folder_without_hashes_goes_on_with_a_warning(go, tmp_path):
    go(part := defined(PLANNER.replace("?", "5")), 1)
    config, summary = tmp_path / "run/config.yaml", tmp_path / "run/summary.json"
    old_name = "given:part__81f19d19_1_1d04a2541f59"
    config.write_text(re.sub(r"python_objects:part__\w+", old_name, config.read_text()))
    summary.write_text(summary.read_text().replace('"sources"', '"other"'))
    for file in (config, summary):
        file.write_text(re.sub(r'(format_version"?): 2', r"\1: 1", file.read_text()))
    with pytest.raises(fluidair.BadInput, match=r"'part': .*Python object in another process"):
        go(None, 2)
    with pytest.warns(UserWarning, match="without hashes"):
        assert len(go(part, 2)) == 3


class Selecting:
    def plan(self, problem, rng, previous):
        users = [self.first, *self._others]
        return problem.plan(np.eye(problem.antennas)[0], problem.fixed_layout(), users)


@dataclasses.dataclass
class Data(Selecting):
    first: int = 0
    _others: tuple = dataclasses.field(init=False, default=())


class Model(Selecting, PlannerOptions):
    first: int = 0
    _others: tuple = ()


@pytest.mark.parametrize("kind", [Data, Model])
def test_an_instance_keeps_its_state_and_takes_an_option_only_if_it_has_none(kind, go, tmp_path):
    planner = kind(first=1)
    other = load_experiment("quickstart", {"planner": planner, "planner.first": 2})
    assert other.planner.build().first == 2
    planner._others = (3, 4)
    go(planner, 1)
    run = fluidair.load(tmp_path / "run")
    assert (run.plans[1].selected.tolist(), run.settings["planner.first"]) == ([1, 3, 4], 1)
    with pytest.raises(fluidair.BadInput, match=f"planner {kind.__name__}: first cannot be set"):
        fluidair.run(None, {"planner": planner, "planner.first": 2}, tmp_path / "other")
