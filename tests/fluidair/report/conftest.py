import pytest
from matplotlib.figure import Figure

import fluidair
from tests.support import SMALL


@pytest.fixture
def study(tmp_path, in_this_process):
    """Makes a small comparison in `tmp_path`, with no report unless one is asked for."""

    def compare(changes=None, **options):
        usual = {"draws": 2, "out": tmp_path, "report": False, "progress": False}
        usual |= {} if "methods" in options else {"planners": ["mrt", "fpa"]}
        settings = SMALL | {"rounds": 2, "planner.effort": 1} | (changes or {})
        return fluidair.compare("quickstart", settings, **usual | options)

    return compare


@pytest.fixture
def axes():
    return Figure().add_subplot()
