"""The compiled pieces, each against a plain formula. Small ones run as Python, uncompiled."""

import numpy as np
import pytest

from channel_sim.channels import PathChannel
from channel_sim.geometry import Region
from ota_strategy.planners.kernels import descent, relocation, spacing, state, waves
from ota_strategy.planners.kernels.scene import make_scene
from ota_strategy.planners.kernels.starts import given_draft
from ota_strategy.planners.pdd.local_solve import finish, plan_of
from tests.ota_strategy.planners.pdd_problems import draw


@pytest.fixture
def interpreted(monkeypatch):
    for module in (descent, relocation, spacing, state, waves):
        for name, function in list(vars(module).items()):
            if hasattr(function, "py_func"):
                monkeypatch.setattr(module, name, function.py_func)


@pytest.mark.usefixtures("interpreted")
class TestPieces:
    def test_phasor_is_the_complex_exponential(self):
        turns = np.linspace(-40, 40, 10_007)
        cosine, sine = waves.phasor(turns)
        assert np.abs(cosine + 1j * sine - np.exp(2j * np.pi * turns)).max() < 2e-6

    @pytest.mark.parametrize("size", [0, 1, 2, 3, 50])
    def test_the_sort_sorts(self, size):
        keys = np.random.default_rng(size).random(size)
        assert np.array_equal(state.rising_order(keys), np.argsort(keys))

    @pytest.mark.parametrize(
        ("model", "rule"),
        [("rayleigh", "per_axis"), ("los", "per_axis"), ("multipath", "euclidean")],
    )
    def test_the_gradient_matches_finite_differences(self, model, rule):
        # Every rule is broken: too close, outside the region, and too far from the anchor.
        layout = np.array([[0.1, 0.2], [0.3, 0.45], [2.2, 1.4]])
        region = Region((2.0, 2.0), rule=rule).around(np.array([[0, 0], [1, 1], [2, 2.0]]), 0.4)
        scene = make_scene(draw(model, users=5, antennas=3, region=region), everyone=False)
        demands = np.array([1] * 5 + [0] * 11, np.float32)
        packed = waves.pack_paths(scene, np.arange(5))
        landscape = descent.Landscape(packed, scene.bounds, demands, 0.5, 2.0, 0.7)
        point = np.random.default_rng(0).normal(0, 0.4, 6)
        point = np.concatenate([point, layout.T.ravel() / 0.7]) if scene.movable else point

        def value(at):
            return descent.evaluate(landscape, at, np.zeros(len(at)))

        gradient = np.zeros(len(point))
        descent.evaluate(landscape, point, gradient)
        steps = 1e-3 * np.eye(len(point))
        numeric = [(value(point + step) - value(point - step)) / 2e-3 for step in steps]
        assert gradient == pytest.approx(numeric, abs=5e-3)

    def test_the_relocation_field_is_the_sum_of_channels(self):
        scene, rng = make_scene(draw("multipath", users=4), False), np.random.default_rng(0)
        pulls, lines = np.array([1, 0, 2j, -1]), rng.uniform(0, 4, (2, 16)).astype(np.float32)
        field = relocation._field(scene, pulls, lines, 3, 5)
        places = np.array([(x, y) for x in lines[0, :3] for y in lines[1, :5]])
        expected = pulls @ PathChannel(scene.gains, scene.directions).at(places)
        assert (field[0] + 1j * field[1])[:, :5].ravel() == pytest.approx(expected, abs=1e-4)

    def test_confinement_is_the_exact_projection_while_the_order_holds(self):
        problem = draw(antennas=6, region=Region((3.0, 3.0)))
        wanted = np.random.default_rng(0).uniform(-0.3, 3.3, (6, 2))
        expected = problem.region.project(wanted)
        assert spacing.confine(make_scene(problem, False).bounds, expected, wanted)
        assert wanted == pytest.approx(expected)


@pytest.mark.parametrize("model", ["rayleigh", "los", "multipath"])
def test_pdd_alone_converges_from_a_random_start_and_improves_on_it(model):
    problem, rng = draw(model, users=30, antennas=6, noise_dbm=-40), np.random.default_rng(0)
    scene = make_scene(problem, everyone=False)
    layout = problem.region.random_layout(6, rng) if problem.movable else None
    draft = given_draft(scene, np.exp(2j * np.pi * rng.random(6)) / np.sqrt(6), layout)
    start = plan_of(problem, scene, draft)
    plan = finish(problem, scene, draft)
    assert plan.stop_reason == "converged"
    assert plan.objective < 0.7 * start.objective
    assert not problem.movable or np.abs(plan.positions - layout).max() > 0.02
