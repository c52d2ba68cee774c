"""Users' modules on their way to machines that lack them."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from flwr.cli.build import build_fab_from_disk

from configs.loader import load_experiment, settings_of
from fluidair.engines import own_modules
from fluidair.engines.engine import Order
from fluidair.engines.submission import write_bundle
from server.storage.run_folder import RunFolder

FILES = {
    "test_model.py": "import numpy, client\nfrom lib.layers import WIDTH\n"
    "def make(shape, classes):\n    import shapes_test\n    return WIDTH + shapes_test.MORE\n",
    "lib/layers.py": "import importlib\nWIDTH = importlib.import_module('parts.wide').WIDTH\n",
    "parts/__init__.py": "",
    "parts/wide.py": "from .build.test_it import WIDTH\n",
    "parts/build/test_it.py": "WIDTH = 40\n",
    "shapes_test.py": "MORE = 2\n",
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    unused = {"unused.py": "", "numpy.py": "", "client.py": "", "parts/notes.txt": ""}
    for name, text in (FILES | unused).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.setattr(sys, "path", [*sys.path, str(folder)])
    before = set(sys.modules)
    yield folder
    for name in set(sys.modules) - before:
        if name.partition(".")[0] in ("test_model", "lib", "parts", "shapes_test"):
            del sys.modules[name]


@pytest.mark.parametrize(
    "setting",
    [
        {"channel.model": "test_model:make"},
        {"training.loss": "test_model:make"},
        {"planner.inner": {"parts": ["mrt", "test_model:make"]}},
    ],
)
def test_any_setting_brings_its_module_and_all_that_it_imports(project, setting):
    found = own_modules.find({"import_path": [project], **setting})
    assert sorted(source.name for source in found) == sorted(FILES)


@pytest.mark.processes
@pytest.mark.parametrize("there", ["absent", "stale", "the same"])
def test_they_survive_flowers_bundle(project, tmp_path, there):
    changes = {"model": "test_model:make", "import_path": [project]}
    experiment = load_experiment("quickstart", changes)
    modules = own_modules.pack(settings_of(experiment))
    bundle = write_bundle(experiment, Order(RunFolder(tmp_path / "out"), False), tmp_path, modules)
    (tmp_path / "app.zip").write_bytes(build_fab_from_disk(bundle))
    if there == "absent":
        shutil.rmtree(project)
    elif there == "stale":
        (project / "shapes_test.py").write_text("MORE = 1000\n")
    program = (
        "import sys; sys.path.insert(0, 'app.zip'); import fluidair_modules, test_model as m; "
        "print(m.make(0, 0), m.__file__)"
    )
    answer, file = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, text=True
    ).split()
    assert answer == "42"
    assert (Path(file).parent == project) == (there == "the same")


def test_a_compiled_module_is_refused_by_name(project):
    (project / "parts/fast.so").touch()
    with pytest.raises(ValueError, match=r"cannot travel.*parts/fast\.so"):
        own_modules.pack({"import_path": [project], "model.name": "test_model:make"})


def test_too_much_is_refused_by_name(project, monkeypatch):
    monkeypatch.setattr(own_modules, "_MAX_BYTES", 100)
    with pytest.raises(ValueError, match=r"too large.*test_model\.py"):
        own_modules.pack({"import_path": [project], "model.name": "test_model:make"})
