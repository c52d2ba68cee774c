"""Hashing a part runs no lazy code and reads no library, and still notices the user's edits."""

import importlib
import importlib.util
import sys

import pytest

from configs.hashing.libraries import LARGE_PACKAGE_BYTES
from tests.configs.test_python_objects import USES, defined, hashes

LOAD = """
import collections, sys
def load(*_):
    sys.modules["loaded"] = sys
    raise ImportError("an optional package is missing")
"""
# Each holds 1 or 2 in place of the question mark, and calls `load` if it is looked into.
LAZY = [
    *(
        f"class Lazy({base}):\n    items = keys = __iter__ = __getitem__ = load\nVALUE = {value}"
        for base, value in (
            ("dict", "Lazy(); dict.update(VALUE, gain=?)"),
            ("dict", "types.MappingProxyType(Lazy(gain=?))"),
            ("collections.OrderedDict", "Lazy(); VALUE.gain = ?"),
            ("list", "Lazy([?])"),
        )
    ),
    "class Lazy:\n    __class__ = __dict__ = property(load)\n    __slots__ = 'gain'\n"
    "VALUE = Lazy(); VALUE.gain = ?",
    "class Lazy:\n    __getattribute__ = __call__ = load\nVALUE = Lazy(); VALUE.gain = ?",
    "class Lazy:\n    __slots__ = 'gain', 'model'\n    __getattr__ = __call__ = load\n"
    "VALUE = Lazy(); VALUE.gain = ?",
    "class Lazy:\n    __getattr__ = __call__ = load\nclass VALUE:\n    model, gain = Lazy(), ?",
    "class Lazy:\n    model = property(load)\nVALUE = Lazy(); VALUE.gain = ?",
    "class Lazy(type):\n    __getattr__ = load\nclass VALUE(metaclass=Lazy):\n    gain = ?",
    "class Lazy(types.ModuleType):\n    __getattribute__ = load\nVALUE = Lazy('lazy_?')",
    "class Odd:\n    def __getstate__(self): raise KeyError\nVALUE = Odd(); VALUE.gain = ?",
]


@pytest.mark.parametrize("source", LAZY)
def test_a_lazy_value_is_not_loaded_and_what_it_holds_counts(source):
    one, again, two = (hashes(defined(LOAD + source.replace("?", n) + USES)) for n in "112")
    assert sys.modules.pop("loaded", None) is None
    assert one == again != two


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder on the import path, with a package `zoo` whose function uses two other modules."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "zoo").mkdir()
    (tmp_path / "zoo/__init__.py").write_text("def create():\n    from zoo import models")
    (tmp_path / "zoo/models.py").write_text("import zoo_helper")
    (tmp_path / "zoo_helper.py").write_text("WIDTH = 1")
    yield tmp_path
    sys.modules.pop("zoo", None)


def is_noticed(file):
    def in_a_new_process():
        sys.modules.pop("zoo", None)
        importlib.invalidate_caches()
        return hashes(defined(f"from zoo import create as VALUE{USES}"))

    before = in_a_new_process()
    assert in_a_new_process() == before
    file.write_text(f"{file.read_text()}\nNEW = 2")
    return in_a_new_process() != before


@pytest.mark.parametrize(
    ("file", "text", "is_own"),
    [
        ("zoo-1.dist-info/RECORD", "zoo/__init__.py,,\nzoo/models.py,,", False),
        ("other-1.dist-info/RECORD", "other/zoo/__init__.py,,", True),
        # These two are what an editable install leaves.
        ("zoo-1.dist-info/RECORD", "__editable__.zoo-1.pth,,", True),
        ("zoo.egg-info/SOURCES.txt", "zoo/__init__.py\nzoo/models.py", True),
    ],
)
def test_a_package_is_a_library_only_where_an_installer_has_put_it(folder, file, text, is_own):
    (folder / file).parent.mkdir()
    (folder / file).write_text(text)
    assert is_noticed(folder / "zoo/models.py") == is_own


@pytest.mark.parametrize("edited", ["zoo/models.py", "zoo_helper.py"])
def test_a_large_checkout_has_one_hash_in_which_every_edit_counts(folder, edited):
    (folder / "zoo/tables.py").write_text("#" * LARGE_PACKAGE_BYTES)
    assert is_noticed(folder / edited)
    found = hashes(defined(f"import zoo as VALUE{USES}"))
    assert {key for key in found if "zoo" in key} == {"module zoo.*", "module zoo_helper"}


def test_a_module_that_is_loaded_lazily_stays_unloaded(folder):
    (folder / "zoo/__init__.py").write_text("from zoo import models\nraise ImportError")
    spec = importlib.util.find_spec("zoo")
    spec.loader = importlib.util.LazyLoader(spec.loader)
    sys.modules["zoo"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["zoo"])
    assert "module zoo.models" in hashes(defined(f"import sys; VALUE = sys.modules['zoo']{USES}"))
