"""The compiled pieces and the views that feed them, each against the channel or a plain formula."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from channel_sim.geometry import Region
from ota_strategy.planners.decomposition import blocks, projection
from ota_strategy.planners.kernels import annealing, arrays, candidates, lagrangian, packing
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.costs.scheme_error import SchemeError
from ota_strategy.planners.search.descent import Landscape
from ota_strategy.planners.search.finish import decomposed
from ota_strategy.planners.search.starts import random_starts
from tests.ota_strategy.planners.pdd_problems import draw, engine_for, hidden
from tests.rows import BAND, CASES, errors_for, problem_for


@pytest.fixture
def interpreted(monkeypatch):
    """Inner kernels cannot be called from Python, so they run uncompiled."""
    for name, module in list(sys.modules.items()):
        if name.startswith(("ota_strategy.planners.kernels", "ota_strategy.planners.decomp")):
            for key, function in list(vars(module).items()):
                if hasattr(function, "py_func"):
                    monkeypatch.setattr(module, key, function.py_func)


def started(problem, cost=Objective):
    engine = engine_for(problem, cost, draws=4)
    return engine, random_starts(engine, [engine.space.random(engine.rng)])[0]


def arguments_of(module, name, engine, view, state, monkeypatch, batch=()):
    """What the kernel `name` in `module` is first called with, in a batch that runs uncompiled."""

    def stop(*arguments):
        raise StopIteration(arguments)

    monkeypatch.setattr(module, name, stop)
    monkeypatch.setattr("ota_strategy.planners.search.engine.anneal", annealing.anneal._function)
    with pytest.raises(StopIteration) as stopped:
        engine.run(view, state, *batch)
    return stopped.value.value


@pytest.mark.parametrize("is_hidden", [False, True], ids=["declared", "probed"])
@pytest.mark.parametrize("versions", ["one", "band", "draws"])
@pytest.mark.parametrize("case", CASES)
def test_after_any_moves_the_kernels_know_how_the_users_arrive(case, versions, is_hidden):
    problem = problem_for(case, {"one": {}, "band": BAND, "draws": errors_for(case)}[versions])
    engine, state = started(hidden(problem) if is_hidden else problem)
    for view_at in (view for part in engine.parts for view in part.views):
        view = view_at(state.setting)
        found = engine.run(view, state, engine.batch(view, 1500, 1.0, 1.0)._replace(is_rough=True))
        true = engine.sample.arrivals(found.setting, found.weights)
        norms = engine.sample.norms * np.linalg.norm(found.weights, axis=1, keepdims=True)
        errors = np.abs(found.arrivals.means - true.means) / norms
        assert errors.max() < (0.02 if case == "pinching" else 1e-3) + 0.5 * (not view.is_exact)
        if view.is_exact:
            chosen = found.selected
            assert found.arrivals.spreads[:, chosen] == pytest.approx(
                true.spreads[:, chosen], rel=0.02
            )
            exact = engine.state_at(found.setting, found.weights, chosen, keeps=True)
            assert found.value == pytest.approx(exact.value, rel=0.06)


@pytest.mark.parametrize("case", ["movable", "surface", "pinching"])
def test_probed_waves_have_the_channels_slopes(case):
    engine, state = started(hidden(problem_for(case)))
    (part,), (name,) = engine.parts, state.setting
    view, value = part.gradients(state.setting), state.setting[name]
    model, axes = view.model, view.model.freedom.axes
    step = (
        1e-3
        * model.freedom.unit
        * np.random.default_rng(0).normal(size=(model.freedom.movers, axes))
    )
    turns = np.einsum("xr,ex->re", model.rates[0, 0, :axes], step)
    signals = (model.signals[0, :, 0] + 1j * model.signals[0, :, 1])[:, : len(step)]
    change = (signals * (np.exp(2j * np.pi * turns) - 1)).reshape(-1, 6, len(step)).sum(axis=0)
    before = engine.sample.at(state.setting)
    true = engine.sample.at({name: value + step.reshape(value.shape)}) - before
    true = engine.sample.normalised(true)[0, 0]
    assert np.linalg.norm(change @ model.links[: len(step)] - true) < 0.15 * np.linalg.norm(true)


@pytest.mark.usefixtures("interpreted")
class TestPieces:
    def test_phasor_is_the_complex_exponential(self):
        turns = np.linspace(-40, 40, 10_007)
        cosine, sine = arrays.phasor(turns)
        assert np.abs(cosine + 1j * sine - np.exp(2j * np.pi * turns)).max() < 1e-5

    @pytest.mark.parametrize("size", [1, 2, 3, 50])
    def test_the_sort_sorts(self, size):
        split = blocks.Split.at(np.zeros((1, size, 1)))
        split.keys[:] = np.random.default_rng(size).random(size)
        blocks.sort_users(split)
        assert np.array_equal(split.order, np.argsort(split.keys))

    @pytest.mark.parametrize("least", [-1, 0.5, 0.99, 2])
    def test_the_scan_finds_every_score_above_a_bar(self, least):
        scores, found = np.random.default_rng(0).random(150).astype(np.float32), [-1]
        while found[-1] < 140:
            found.append(candidates.next_above(scores, found[-1] + 1, 140, least))
        assert found[1:-1] == np.flatnonzero(scores[:140] > least).tolist()

    @pytest.mark.parametrize(
        ("case", "changes"),
        [
            ("rayleigh", {}),
            ("movable", {"array.spacing_rule": "per_axis"}),
            ("movable", BAND | errors_for("movable")),
            ("both_ends", {}),
            ("surface", BAND),
            ("pinching", errors_for("pinching")),
        ],
    )
    def test_the_gradient_matches_finite_differences(self, case, changes, monkeypatch):
        problem = problem_for(case, changes)
        if problem.region:
            problem = replace(problem, region=problem.region.around(np.eye(2), 0.4))
        engine, state = started(problem)
        if problem.region:
            # Every rule is broken: too close, outside the region, and too far from the anchor.
            state.setting["positions"] = np.array([[-0.1, 0.2], [0.2, 0.45]])
        view, state = (
            engine.parts[0].views[-1](state.setting),
            replace(state, selected=np.ones(6, bool)),
        )
        module = sys.modules["ota_strategy.planners.kernels.multipliers"]
        packed, *_ = arguments_of(module, "descend", engine, view, state, monkeypatch)
        packed.subcarriers[:, packing.DEMAND, :6], packed.subcarriers[:, packing.PRICE, :6] = (
            1,
            0.05,
        )
        point = packed.point[: packed.sizes[packing.LENGTH]].astype(float)
        gradient, steps = np.zeros(len(point)), 1e-3 * np.eye(len(point))

        def value(at):
            return lagrangian.evaluate(packed, at, gradient, 0.5, 2.0)[0]

        numeric = [(value(point + step) - value(point - step)) / 2e-3 for step in steps]
        value(point)
        assert gradient == pytest.approx(numeric, abs=5e-3 * np.abs(numeric).max())

    @pytest.mark.parametrize("case", ["movable", "ports"])
    def test_a_candidates_score_is_the_power_of_the_pulled_channels(self, case, monkeypatch):
        engine, state = started(problem_for(case, BAND))
        view, module = engine.parts[0].views[-1](state.setting), annealing
        model, _, draft, survey, _ = arguments_of(
            module, "make_move", engine, view, state, monkeypatch
        )
        survey.pulls[:] = np.random.default_rng(0).normal(size=(2, 6, 2)) @ [1, 1j]
        if case == "movable":
            width, count = candidates.score_grid(model, draft, survey, 0)
            xs, ys = survey.lines[0, : count // width], survey.lines[1, :width]
            places = np.array([(x, y) for x in xs for y in ys], float)
            channels, free = engine.sample.at({"positions": places}), survey.scores[:count] > 0
        else:
            _, count = candidates.score_table(model, draft, survey, 0)
            channels, free = engine.sample.at({"ports": np.arange(16)}), np.ones(16, bool)
        fields = np.einsum("ku,kup->kp", survey.pulls, engine.sample.normalised(channels)[:, 0])
        assert free.sum() >= 16
        assert survey.scores[:count][free] == pytest.approx(
            (abs(fields) ** 2).sum(0)[free], rel=1e-3
        )

    def test_confinement_is_the_exact_projection_while_the_order_holds(self):
        engine, state = started(problem := draw(antennas=6, region=Region((3.0, 3.0))))
        model = engine.parts[0].gradients(state.setting).model
        wanted = np.random.default_rng(0).uniform(-0.3, 3.3, (6, 2))
        expected = problem.region.project(wanted)
        assert projection.confine(model.freedom, model.limits, expected, wanted, np.zeros((3, 6)))
        assert wanted == pytest.approx(expected)


@pytest.mark.parametrize("scheme", ["mmse", "coherent"])
@pytest.mark.parametrize("case", ["movable", "both_ends", "surface"])
@pytest.mark.parametrize("is_plain", [True, False])
def test_the_gradient_of_the_scipy_descent_matches_finite_differences(is_plain, case, scheme):
    problem = problem_for(case, {} if is_plain else errors_for(case) | BAND, scheme)
    engine, state = started(problem, SchemeError)
    region = problem.region and replace(problem.region, spacing=(1.5, 1.5))
    landscape = Landscape(engine.sample, engine.cost, state, region, 3.0)
    value, gradient = landscape(landscape.start)
    numeric = approx_fprime(landscape.start, lambda point: landscape(point)[0], 1e-7)
    assert gradient == pytest.approx(numeric, abs=1e-4 * np.abs(gradient).max())
    assert region or np.exp(value) == pytest.approx(state.value)


@pytest.mark.parametrize("model", ["rayleigh", "los", "multipath"])
def test_pdd_alone_converges_from_a_random_start_and_improves_on_it(model):
    engine = engine_for(draw(model, users=30, antennas=6, noise_dbm=-40))
    start = engine.state_at(
        engine.space.random(engine.rng), np.exp(2j * np.pi * engine.rng.random(6))
    )
    _, end, record = decomposed(engine, start)
    assert record["stop_reason"] == "converged"
    assert end.value < 0.7 * start.value
    for name, layout in start.setting.items():
        assert np.abs(end.setting[name] - layout).max() > 0.02
