"""Clusters that cannot do the work. test_compare.py starts one that can."""

import pytest
import ray
from fluidair.comparison.cluster import run_on_cluster
from fluidair.comparison.design import design_comparison
from fluidair.comparison.folder import ComparisonFolder

from configs.loader import load_settings
from fluidair.errors import BadInput


def compare_with_three_threads(path):
    design = design_comparison(load_settings("quickstart", {"threads": 3}), plan_only=True)
    list(run_on_cluster(design.jobs, ComparisonFolder(path), True, "auto"))


def test_more_threads_than_any_living_node_has_are_refused(tmp_path, monkeypatch):
    sizes = [({}, True), ({"CPU": 2.0}, True), ({"CPU": 2.0}, True), ({"CPU": 8.0}, False)]
    monkeypatch.setattr(ray, "init", lambda *_, **__: None)
    monkeypatch.setattr(ray, "nodes", lambda: [{"Resources": r, "Alive": a} for r, a in sizes])
    with pytest.raises(BadInput, match=r"threads = 3, but no node .* over 2 CPUs"):
        compare_with_three_threads(tmp_path)


def test_another_version_is_bad_input(tmp_path, monkeypatch):
    def init(*_, **__):
        ray._private.utils.check_version_info({"ray_version": "2.0.0", "python_version": "3"}, "it")

    monkeypatch.setattr(ray, "init", init)
    with pytest.raises(BadInput, match=r"(?s)Version mismatch.*Ray: 2\.0\.0"):
        compare_with_three_threads(tmp_path)
