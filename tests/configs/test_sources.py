"""A run folder notices a change in the user's modules or channel file, and names the file."""

import ast
import importlib
import sys

import numpy as np
import pytest

import fluidair
from configs.hashing.modules import syntax_text
from tests.support import SMALL

PLANNER = '''"""A planner."""
import numpy as np
from . import weights

class Mine:
    def plan(self, problem, rng, previous):
        from lab_helper import SCALE
        return problem.plan(SCALE * np.array(weights.VALUES), problem.fixed_layout())

if __name__ == "__main__":
    print("1 draw")
'''
FILES = {
    "lab/mine.py": PLANNER,
    "lab/weights.py": "VALUES = [1, 1, 1, 1]",
    "lab/unused.py": "OTHER = 1",
    "lab_helper.py": "SCALE = 1",
}


def forget_modules():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("lab", "lab_helper")]:
        del sys.modules[name]
    importlib.invalidate_caches()


@pytest.fixture
def go(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(rounds, out="run", allow=False, **changes):
        settings = SMALL | {"planner": "lab.mine:Mine", "channel.noise_dbm": None} | changes
        return fluidair.run(
            None,
            settings | {"rounds": rounds},
            out,
            resume=True,
            progress=False,
            allow_changed_sources=allow,
            report=False,
        )

    yield run
    forget_modules()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lab/mine.py", "lab/weights.py", "lab_helper.py"])
def test_a_run_is_not_resumed_after_an_edit_until_the_user_allows_it(go, tmp_path, name):
    before = go(1).metrics
    (tmp_path / name).write_text(f"{FILES[name]}\nNEW = 2")
    forget_modules()
    with pytest.raises(fluidair.BadInput, match=f"{name} has changed.*--allow-changed-sources"):
        go(2)
    assert fluidair.load("run").metrics.equals(before)
    with pytest.warns(UserWarning, match=f"{name} has changed"):
        result = go(2, allow=True)
    assert len(result.metrics) == 3
    assert any(name in note for note in go(3).notes)


@pytest.mark.filterwarnings("error::UserWarning")
def test_words_layout_the_main_block_and_unused_modules_do_not_count(go, tmp_path):
    go(1)
    edited = PLANNER.replace("A planner.", "Mine.").replace("1 draw", "2 draws")
    (tmp_path / "lab/mine.py").write_text(f"# A comment.\n\n{edited}")
    (tmp_path / "lab/unused.py").write_text("OTHER = 2")
    forget_modules()
    assert not go(2).notes


def test_an_edit_that_this_process_has_not_imported_is_named_and_not_recorded(go, tmp_path):
    first = go(1).summary["sources"]
    (tmp_path / "lab_helper.py").write_text("SCALE = 2")
    with pytest.warns(UserWarning, match="lab_helper.py was edited after it was imported"):
        assert go(1, out="second").summary["sources"] == first


def test_a_changed_channel_file_is_named(go, tmp_path):
    changes = {"planner": "mrt", "channel.file": "h.npy"}
    np.save("h.npy", np.full((6, 4), 1e-4j))
    go(1, **changes)
    np.save("h.npy", np.full((6, 4), 2e-4j))
    with pytest.raises(fluidair.BadInput, match=r"channel file .*h\.npy has changed"):
        go(2, **changes)


def from_file(train, folder):
    inputs = np.load("inputs.npy")
    return inputs, inputs[:, :3].argmax(axis=1)


@pytest.mark.slow
def test_a_run_is_not_resumed_on_other_data(go, tmp_path):
    changes = {"data.name": f"{__name__}:from_file", "data.split": "iid"}
    np.save("inputs.npy", inputs := np.random.default_rng(0).normal(size=(300, 6)))
    go(1, **changes)
    stored = go(2, **changes).summary
    np.save("inputs.npy", 2 * inputs)
    with pytest.raises(fluidair.BadInput, match="the training data and the test data have changed"):
        go(3, **changes)
    assert fluidair.load("run").summary == stored
    assert len(go(3, allow=True, **changes).metrics) == 4


def test_the_text_that_is_hashed_is_the_same_in_every_python():
    assert syntax_text(ast.parse("def f():\n    'Words.'\n    return None")) == (
        "Module(body=[FunctionDef(name='f')(args=arguments)(body=[Return(value=Constant)])])"
    )
