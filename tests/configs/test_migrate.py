"""Configs of format 1 keep the meaning that they had."""

import json

import pytest
import yaml

from configs.keys import ConfigError
from configs.loader import build_experiment, load_experiment, settings_of
from ota_strategy.planners.pdd import Pdd
from server.storage.run_folder import RunFolder


class Inheriting(Pdd):
    pass


class Deciding(Pdd):
    robust: bool = True


class Paths:
    def __init__(self, paths=2, draw=0, distortion=0.5): ...

    def at_round(self, round_number): ...


def old(tmp_path, settings):
    (path := tmp_path / "old.yaml").write_text(yaml.dump({"format_version": 1} | settings))
    upgraded = settings_of(load_experiment(path))
    assert upgraded["format_version"] == 2
    assert settings_of(build_experiment(upgraded)) == upgraded
    return upgraded


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {"planner.robust": False}),
        ({"planner": "Select-All"}, {"planner.robust": False}),
        ({"planner.robust": True}, {"planner.robust": True}),
        ({"planner": f"{__name__}:Inheriting"}, {"planner.robust": False}),
        ({"planner": f"{__name__}:Deciding"}, {"planner.robust": True}),
        (
            {"planner": "budgeted", "planner.inner_options": {"effort": 1}},
            {"planner.inner_options": {"effort": 1, "robust": False}},
        ),
        ({"hardware": "surface", "hardware.elements": 100}, {"hardware.element_gain_db": 40}),
        ({"data.name": "folder"}, {"data.class_level": "outer"}),
        (
            {"channel.model": f"{__name__}:Paths", "channel.distortion": 7},
            {"channel.own_distortion": 7, "channel.distortion": 0},
        ),
        (
            {"channel.model": f"{__name__}:Paths", "channel.paths": 9, "channel.draw": 3},
            {"channel.own_paths": 2, "channel.paths": 9, "channel.own_draw": 3},
        ),
    ],
)
def test_an_old_config_gets_the_settings_that_it_really_had(tmp_path, settings, expected):
    upgraded = old(tmp_path, settings)
    assert {key: upgraded[key] for key in expected} == expected


def test_a_config_with_no_version_has_todays_defaults():
    assert load_experiment("paper-mnist").planner.options["robust"] is True


@pytest.mark.parametrize(
    "settings", [{"hardware": "surface", "hardware.elements": "many"}, {"planner": "nobody"}]
)
def test_a_fault_in_an_old_config_is_named(tmp_path, settings):
    with pytest.raises(ConfigError, match=r"many|nobody"):
        old(tmp_path, settings)


def test_angle_errors_that_an_old_run_never_had_do_not_begin_half_way(tmp_path):
    folder = RunFolder(tmp_path)
    settings = {"format_version": 1, "channel.model": f"{__name__}:Paths"}
    folder.config.write_text(yaml.dump(settings | {"channel.angle_error_deg": 4}))
    notes = ["channel.angle_error_deg has no effect: this channel has no path directions."]
    folder.summary.write_text(json.dumps({"format_version": 1, "notes": notes, "timings": {}}))
    with pytest.raises(ValueError, match=r"angle_error_deg was 0\.0 and is now 4"):
        folder.stored_experiment(load_experiment(folder.config))
    exact = load_experiment(folder.config, {"channel.angle_error_deg": 0})
    assert folder.stored_experiment(exact).channel == exact.channel
