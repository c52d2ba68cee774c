"""The benchmark's cases can be chosen, and their settings are valid. Nothing is timed."""

import pytest

from benchmarks.interfaces import features
from benchmarks.interfaces.__main__ import CASES, chosen
from benchmarks.interfaces.bench import Bench
from configs.loader import load_experiment


def test_cases_are_chosen_by_name_group_or_pattern():
    assert len({case.name for case in CASES}) == len(chosen([]))
    names = [case.name for case in chosen(["round/c*-thousand", "flower", "command/quickstart"])]
    assert names[:3] == ["command/quickstart", "round/cnn-thousand", "flower/paper-mnist"]
    with pytest.raises(ValueError, match="no case 'rounds'"):
        chosen(["rounds"])


def test_every_feature_has_valid_settings(tmp_path):
    for settings in (features.SCHEMES | features.CHANNELS | features.OTHERS).values():
        load_experiment(
            "quickstart", features.sized(Bench(tmp_path, None, "cpu"), "small", settings)
        )
