import json
import math
from dataclasses import fields, replace

import numpy as np
import pytest

from channel_sim.streams import complex_normal
from ota_strategy import Plan, load_plan, save_plan
from ota_strategy.files.plan_file import plan_from_dict, plan_to_dict

RNG = np.random.default_rng(0)
PLAN = Plan(
    selected=np.array([0, 3]),
    beamformer=np.append(complex_normal(RNG, 2), complex(-0.0, 5e-324)),
    positions=RNG.uniform(size=(3, 2)),
    objective=1 / 3,
    lower_bound=0.1,
    seconds=0.25,
    steps=np.int64(4),
    stop_reason='a "quoted" reason',
    objective_trace=(math.inf, 0.7),
    residual_trace=(math.nan,),
)


@pytest.mark.parametrize("plan", [PLAN, replace(PLAN, positions=None, objective=math.inf)])
def test_every_bit_survives_strict_json(tmp_path, plan):
    save_plan(plan, tmp_path / "plan.json")
    json.loads((tmp_path / "plan.json").read_text(), parse_constant=pytest.fail)
    loaded = load_plan(tmp_path / "plan.json")
    assert (loaded.positions is None) == (plan.positions is None)
    arrays = {field.name for field in fields(Plan)} - {"controls", "metrics"}
    for name in (name for name in arrays if getattr(plan, name) is not None):
        assert np.array(getattr(loaded, name)).tobytes() == np.array(getattr(plan, name)).tobytes()


@pytest.mark.parametrize(
    "plan", [replace(PLAN, positions=None), replace(PLAN, error=0.2, search_trace=((3, 0.5),))]
)
def test_every_field_survives_matlabs_format(tmp_path, plan):
    save_plan(plan, tmp_path / "plan.mat")
    assert plan_to_dict(load_plan(tmp_path / "plan.mat")) == plan_to_dict(plan)


def test_the_layout_is_the_documented_one():
    data = plan_to_dict(replace(PLAN, beamformer=np.array([0.6, 0.8j]), positions=None))
    assert data["beamformer"] == [[0.6, 0], [0, 0.8]]
    assert (data["selected"], data["positions"], data["format_version"]) == ([0, 3], None, 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"selected": [0.5]}, "selected must be"),
        ({"selected": []}, "selected must be"),
        ({"beamformer": [[1, 2, 3]]}, "beamformer must be"),
        ({"positions": [[0, 0]]}, "1 positions for 3 antennas"),
        ({"objective": None}, "objective must be a number"),
    ],
)
def test_a_fault_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        plan_from_dict(plan_to_dict(PLAN) | change)


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"selected": [0', "cut off"), ("[]", "JSON object"), ("{}", "no selected")],
)
def test_a_wrong_file_is_named(tmp_path, text, cause):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(ValueError, match=f"plan.json.*{cause}"):
        load_plan(tmp_path / "plan.json")
