import atexit
import gc
import os
from pathlib import Path

import pytest

from fluidair.engines.environment import QUIET
from fluidair.study.executors.task import ONE_THREAD

os.environ.update(QUIET | ONE_THREAD)
STARTUP = str(Path(__file__).with_name("startup"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))


def pytest_collection_modifyitems(items):
    """Puts the long tests first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: not any(map(item.get_closest_marker, ("processes", "slow"))))


def pytest_collection_finish():
    """Spares the garbage collector the libraries and the tests, which live to the end."""
    gc.freeze()
    # Unlike the processes that tests start, this one lives long, and so it collects sooner.
    gc.set_threshold(50_000, 20, 20)


def pytest_unconfigure():
    """Lets this process end as usual, or one of torch's libraries would print a list of leaks."""
    atexit.unregister(gc.freeze)
    gc.unfreeze()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["FLUIDAIR_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of a report's text and file names: drawing its figures takes seconds."""
    blank = {"png": b"", "pdf": b""}
    monkeypatch.setattr("fluidair.report.Figures._images", lambda figures, name: blank)


@pytest.fixture
def one_worker(monkeypatch):
    """Grants one core here and in child processes: a second worker takes seconds to start."""
    monkeypatch.setenv("NSLOTS", "1")


@pytest.fixture(scope="session")
def full_data():
    folder = os.environ.get("FLUIDAIR_TEST_DATA")
    if not folder:
        pytest.skip("set FLUIDAIR_TEST_DATA to a folder that holds MNIST/raw")
    return Path(folder)
