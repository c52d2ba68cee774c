"""A stored folder goes on with the objects that made it, and with no others."""

import json
import os
import re
import subprocess
import sys
import threading

import pandas as pd
import pytest

import fluidair
from configs.fingerprint import fingerprint
from configs.loader import load_settings, settings_of
from configs.outline import outline
from configs.python_objects import is_same_part
from fluidair.comparison.design import design_comparison
from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.launch import ComparisonLaunch
from fluidair.engines.local import train_locally
from server.storage.run_folder import RunFolder
from tests.support import ROOT, SMALL, small

HEAD = """
import abc, dataclasses, enum, functools, re, types
import numpy as np, pandas as pd, pydantic, torch
class Base:
    def plan(self, *given): pass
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


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(HEAD + source, namespace)
    return namespace["part"]


def name_of(part):
    return load_settings("quickstart", {"planner": part})["planner.name"]


@pytest.mark.parametrize("source", EDITS)
def test_a_part_is_the_same_when_it_is_defined_again_and_another_when_edited(source):
    one, two = source.replace("?", "1"), source.replace("?", "2")
    first, moved, edited = (name_of(defined(text)) for text in (one, "\n\n" + one, two))
    assert is_same_part(first, moved)
    assert not is_same_part(first, edited)


def digests():
    return [fingerprint(defined(source.replace("?", "1"))).digest for source in EDITS]


@pytest.mark.processes
def test_a_part_has_the_same_fingerprint_in_another_process():
    program = f"import json, {__name__} as test; print(json.dumps(test.digests()))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=environment)
    assert json.loads(printed) == digests()


def test_objects_that_cannot_be_looked_into_are_never_taken_for_each_other():
    one, two = defined("part = Base()"), defined("part = Base()")
    one.lock, two.lock = threading.Lock(), threading.Lock()
    assert is_same_part(name_of(one), name_of(one))
    assert not is_same_part(name_of(one), name_of(two))


def test_outlines_are_those_of_stored_folders():
    assert outline([1, "a", (2.5, None), {"unseen": 1}]) == "dab68603"


PLANNER = """
GAINS, CALLS = {"first": ?}, {}
class part:
    def plan(self, problem, rng, previous):
        CALLS[len(CALLS)] = None
        return problem.plan(np.array([GAINS["first"], 1, 1, 1]), problem.fixed_layout())
"""


@pytest.fixture
def go(tmp_path, monkeypatch):
    monkeypatch.setattr("fluidair.engines.local.write_report", lambda folder: None)

    def run(planner, rounds, out="run"):
        settings = (SMALL | {"planner": planner} if planner else {}) | {"rounds": rounds}
        return fluidair.run(None, settings, tmp_path / out, resume=True, progress=False).metrics

    return run


def test_a_run_goes_on_with_a_part_that_is_defined_again_or_has_changed_itself(go):
    source = PLANNER.replace("?", "1")
    go(part := defined(source), 1)
    go(part, 2)
    go(None, 3)
    pd.testing.assert_frame_equal(go(defined(source), 4), go(defined(source), 4, out="whole"))


@pytest.mark.parametrize("named_again", [True, False])
def test_a_run_does_not_go_on_after_a_value_that_its_part_uses_has_changed(go, named_again):
    go(part := defined(PLANNER.replace("?", "3")), 1)
    part.plan.__globals__["GAINS"]["first"] = 4
    with pytest.raises(fluidair.BadInput, match="part, or a value that it uses, has changed"):
        go(part if named_again else None, 2)


def test_a_part_may_change_itself_below_the_python_api_too(tmp_path):
    part = defined(PLANNER.replace("?", "6"))
    experiment = small({"planner": part, "rounds": 1})
    for name in ("first", "second"):
        train_locally(experiment, RunFolder(tmp_path / name))
    train_locally(small({"planner": part, "rounds": 2}), RunFolder(tmp_path / "first"), resume=True)

    part.plan.__globals__["GAINS"]["first"] = 7
    train_locally(experiment, RunFolder(tmp_path / "edited"))
    with pytest.raises(ValueError, match="part, or a value that it uses, has changed"):
        train_locally(small({"planner": part}), RunFolder(tmp_path / "first"), resume=True)


def test_a_comparison_goes_on_after_its_checks_have_changed_a_part(tmp_path):
    source = PLANNER.replace("?", "8") + "    def __init__(self): CALLS[len(CALLS)] = None"
    changes = SMALL | {"compare.planners": [defined(source)], "compare.draws": 1}
    folder, names = ComparisonFolder(tmp_path), set()
    for _ in range(2):
        design = design_comparison(load_settings("quickstart", changes), plan_only=True)
        with ComparisonLaunch.checked(design, folder, None):
            names.add(settings_of(design.jobs[0].experiment)["planner.name"])
    assert changes["compare.planners"][0].plan.__globals__["CALLS"]
    assert len(names) == 1


def test_a_run_stored_without_a_fingerprint_goes_on(go, tmp_path):
    go(part := defined(PLANNER.replace("?", "5")), 1)
    config = tmp_path / "run/config.yaml"
    text, found = re.subn(r"(configs\.given:\w+)_[0-9a-f]{12}", r"\1", config.read_text())
    config.write_text(text)
    assert found == 1
    with pytest.raises(fluidair.BadInput, match="has changed"):
        go(defined(PLANNER.replace("?", "5").replace("1, 1, 1", "1, 1, 2")), 2)
    assert len(go(part, 2)) == 3
