import subprocess
import sys

import pytest

from ota_strategy import make_planner
from ota_strategy.planners.baselines.mrt import MaximumRatio
from ota_strategy.planners.registry import canonical_name


def test_names_ignore_case_and_hyphens():
    assert canonical_name(" Select-All ") == "select_all"
    assert isinstance(make_planner("MRT"), MaximumRatio)
    assert isinstance(
        make_planner("ota_strategy.planners.baselines.mrt:MaximumRatio"), MaximumRatio
    )


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("pddd", {}, "did you mean pdd.*Choose from pdd, fpa"),
        ("coherent", {"start": 2}, "did you mean starts.*Its options: .*heterogeneity"),
        ("coherent", {"starts": 0}, "starts = 0: .*greater than or equal to 1"),
        ("dc", {"threshold_db": float("nan")}, "threshold_db = nan"),
        ("mrt", {"effort": 1}, "Its options: none"),
        ("no_such_module:Planner", {}, "ModuleNotFoundError"),
        ("pathlib:Path", {}, "not a class with plan"),
    ],
)
def test_a_bad_name_or_option_is_explained(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        make_planner(name, **options)


@pytest.mark.processes
def test_cvxpy_loads_when_its_planner_is_built_and_no_sooner():
    script = (
        "import sys; from ota_strategy import make_planner;"
        "make_planner('coherent'); print('cvxpy' in sys.modules);"
        "make_planner('adsbf'); print('cvxpy' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["False", "True"]
