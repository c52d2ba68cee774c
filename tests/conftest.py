import os
from pathlib import Path

import pytest
from filelock import FileLock

from fluidair.comparison.worker import ONE_THREAD
from fluidair.engines.environment import QUIET

os.environ.update(QUIET | ONE_THREAD)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["FLUIDAIR_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def one_runtime_at_a_time(request):
    """Ray and Flower give their processes 30 s to start, which several at once can miss."""
    if request.path.name in ("test_flower_engine.py", "test_deployment.py"):
        with FileLock(request.getfixturevalue("tmp_path_factory").getbasetemp().parent / "runtime"):
            yield
    else:
        yield


@pytest.fixture(scope="session")
def full_data():
    folder = os.environ.get("FLUIDAIR_TEST_DATA")
    if not folder:
        pytest.skip("set FLUIDAIR_TEST_DATA to a folder that holds MNIST/raw")
    return Path(folder)
