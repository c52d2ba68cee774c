"""Every part is named, validated and replaced in the same way."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

import fluidair
from channel_sim.schemes import CoherentPower
from configs.keys import ConfigError
from configs.loader import experiment_yaml, load_experiment, parse_overrides
from fluidair.study.design import design_study
from ota_strategy import load_plan, load_problem, make_planner
from ota_strategy.aggregation.optimizers import Adjusted, make_optimizer, take_step
from server.app import _words
from server.storage.run_folder import RunFolder
from tests import own_parts
from tests.support import SMALL, metrics, run, small

OWN = {
    "channel.model": ("Flat", "channel.gain", 2e-3),
    "planner.name": ("Matched", "planner.tries", 2),
    "transmission.name": ("BackedOff", "transmission.factor", 0.25),
    "training.optimizer": ("Adagrad", "training.floor", 0.01),
    "data.name": ("blobs", "data.features", 5),
    "model.name": ("network", "model.depth", 3),
}
NAMED = {key: f"tests.own_parts:{name}" for key, (name, _, _) in OWN.items()}
OPTIONS = {option: value for _, option, value in OWN.values()}
BUILT_IN = dict(zip(OWN, ["los", "mrt", "none", "sgd", "mnist_sample", "mlp"], strict=True))


@pytest.mark.slow
def test_a_run_of_ones_own_parts_builds_each_once_and_gives_it_its_options(tmp_path):
    own_parts.BUILT.clear()
    settings = SMALL | NAMED | OPTIONS | {"model.width": 7}
    result = fluidair.run(None, settings, tmp_path / "whole", progress=False, report=False)
    folder = RunFolder(result.path)
    assert dict.fromkeys(["channel", "planner", "scheme", "optimizer"], 1) == own_parts.BUILT
    assert load_experiment(folder.config) == load_experiment(overrides=settings)
    assert np.abs(load_problem(folder.problem).channel.gains).mean() == pytest.approx(2e-3, rel=0.4)
    assert metrics(folder)["peak_power"][1] == pytest.approx(1e-3 / 16)
    with np.load(folder.model) as model:
        assert (model["0.weight"].shape, len(model)) == ((7, 5), 10)

    objects = {key: getattr(own_parts, name) for key, (name, _, _) in OWN.items()}
    changes = objects | OPTIONS | {"model.width": 7}
    run(tmp_path / "parts", changes | {"rounds": 2})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert resumed.metrics.read_bytes() == folder.metrics.read_bytes()


@pytest.mark.parametrize("key", OWN)
def test_options_are_checked_and_fall_away_with_their_part(key, tmp_path):
    name, option, value = OWN[key]
    with pytest.raises(ConfigError, match=f"{name}.* has no option .*Its options: \\w"):
        small({key: NAMED[key], f"{option}x": value})
    with pytest.raises(ConfigError, match=f"{name}: {option.split('.')[1]} = 'much'"):
        small({key: NAMED[key], option: "much"})
    with pytest.raises(ConfigError, match=r"Choose from .*module:name"):
        small({key: "nonsense"})
    with pytest.raises(ConfigError, match=option.split(".")[1]):
        small({key: BUILT_IN[key], option: value})
    (tmp_path / "own.yaml").write_text(experiment_yaml(small({key: NAMED[key], option: value})))
    swapped = load_experiment(tmp_path / "own.yaml", {key: BUILT_IN[key]})
    assert f" {option.split('.')[1]}:" not in experiment_yaml(swapped)


def test_a_finished_object_stands_for_its_name_and_options():
    given = {"planner": make_planner("fpa", effort=1), "transmission": CoherentPower(3.0)}
    named = {"planner": "fpa", "planner.effort": 1, "transmission": "coherent"}
    assert small(given) == small(named | {"transmission.heterogeneity": 3})


def test_none_is_a_scheme_and_null_is_the_planners(tmp_path):
    (tmp_path / "a.yaml").write_text("transmission: none")
    assert load_experiment(tmp_path / "a.yaml").transmission.name == "none"
    for text, name in (("none", "none"), ("None", "none"), ("null", None)):
        experiment = small(parse_overrides([f"transmission.name={text}"]))
        (tmp_path / "b.yaml").write_text(experiment_yaml(experiment))
        assert load_experiment(tmp_path / "b.yaml").transmission.name == name


def test_in_a_sweep_an_option_goes_to_the_parts_that_have_it():
    vary = {"transmission.name": ["none", "coherent"], "training.optimizer": ["sgd", "adam"]}
    options = {"transmission.heterogeneity": 2, "training.beta1": 0.5, "compare.planners": "mrt"}
    design = design_study("quickstart", options | {"compare.vary": vary})
    found = [
        (j.experiment.transmission.options, j.experiment.training.options) for j in design.variants
    ]
    assert found[0] == ({}, {})
    assert (found[3][0], found[3][1]["beta1"]) == ({"heterogeneity": 2}, 0.5)


@pytest.mark.slow
def test_one_plan_runs_under_any_scheme(tmp_path):
    names = (None, "inversion", "coherent", "none")
    loud = {"channel.noise_dbm": -20, "planner": "select_all"}
    folders = [run(tmp_path / str(name), loud | {"transmission.name": name}) for name in names]
    assert len({load_plan(folder.plan(1)).beamformer.tobytes() for folder in folders}) == 1
    unset, inversion, coherent, none = (metrics(f)["mse_predicted"][1] for f in folders)
    assert unset == inversion > coherent > none == 0


def test_adam_is_pytorchs():
    gradients = np.random.default_rng(0).normal(size=(6, 4))
    ours, weights, state = make_optimizer("adam", 0.1, beta2=0.9), np.ones(4), {}
    theirs = torch.ones(4, dtype=torch.float64, requires_grad=True)
    adam = torch.optim.Adam([theirs], lr=0.1, betas=(0.9, 0.9))
    for gradient in gradients:
        weights, state = take_step(ours, weights, gradient, state)
        theirs.grad = torch.tensor(gradient)
        adam.step()
    np.testing.assert_allclose(weights, theirs.detach(), rtol=1e-12)


@pytest.mark.parametrize(("name", "momentum"), [("sgd", 0), ("sgd", 0.9), ("adam", 0)])
def test_a_step_in_pieces_has_the_digits_of_a_whole_one(name, momentum):
    optimizer = Adjusted(make_optimizer(name, 0.1, momentum), weight_decay=0.01, rate_factor=0.5)
    weights, *gradients = np.random.default_rng(0).normal(size=(4, 150_001))
    whole, whole_state, state = weights, {}, {}
    for gradient in gradients:
        before, kept = state, {key: value.copy() for key, value in state.items()}
        weights, state = take_step(optimizer, weights, gradient, state)
        whole = optimizer.step(whole, gradient, whole_state)
        np.testing.assert_equal((weights, state, before), (whole, whole_state, kept))


def test_the_state_of_a_larger_model_is_not_cut_to_size():
    with pytest.raises(ValueError, match="shapes"):
        state = {"velocity": np.ones(2**17)}
        take_step(make_optimizer("sgd", 0.1, 0.9), np.ones(2**16), np.ones(2**16), state)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"training.optimizer": "adam", "training.momentum": 0.9}, "adam takes no momentum"),
        ({"training.optimizer": "adam", "training.beta1": 1}, "beta1 = 1: .*less than 1"),
        ({"training.optimizer": {"name": "adam"}}, "put its options beside it"),
        (
            {"transmission": "sparse", "transmission.inner_options": {"inner": CoherentPower}},
            "transmission.inner_options = .* cannot be stored in a config",
        ),
        ({"transmission.heterogeneity": 2}, "set transmission.name too"),
        ({"transmission": "coherent", "transmission.heterogeneity": -1}, "zero or more"),
    ],
)
def test_a_setting_that_would_be_ignored_or_is_out_of_range_is_refused(changes, message):
    with pytest.raises(ConfigError, match=message):
        load_experiment("quickstart", SMALL | changes)


def test_a_run_config_keeps_its_backslashes():
    assert _words(r"data.dir=C:\data\mnist a='b c' d=#1") == [
        r"data.dir=C:\data\mnist",
        "a=b c",
        "d=#1",
    ]


@pytest.mark.parametrize(
    ("section", "wrapper", "inner", "options", "message"),
    [
        ("transmission", "sparse", "coherent", {"heterogenity": 1}, "did you mean heterogeneity"),
        ("transmission", "sparse", "truncated", {"threshold_db": "x"}, "threshold_db = 'x'"),
        ("transmission", "private", "coherent", {"heterogeneity": np.inf}, "heterogeneity = inf"),
        ("transmission", "sparse", "digital", {"bits": 99}, "bits must be"),
        ("transmission", "sparse", "private", {"inner_options": {"a": 1}}, "has no option 'a'"),
        ("transmission", "sparse", f"{__name__}:Damped", {"damps": "x"}, "damps = 'x'"),
        ("planner", "budgeted", "fpa", {"effort": 9}, "planner fpa: effort = 9"),
    ],
)
def test_a_wrappers_inner_options_are_checked_as_on_their_own(
    section, wrapper, inner, options, message
):
    with pytest.raises(ConfigError, match=f"{wrapper}: .* inner_options: .*{message}"):
        small({section: {"name": wrapper, "inner": inner, "inner_options": options}})


@dataclass(frozen=True)
class Damped(CoherentPower):
    damps: bool = True


def test_inner_options_get_their_annotated_types():
    inside = {"inner": f"{__name__}:Damped", "inner_options": {"damps": "false"}}
    scheme = small({"transmission": {"name": "sparse"} | inside}).transmission.build()
    assert scheme.wrapped.damps is False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inner", "options"),
    [(Damped, {"heterogeneity": 3}), (Damped(3.0), None)],
    ids=["class", "object"],
)
def test_the_scheme_inside_a_wrapper_may_be_given_from_python(tmp_path, inner, options):
    def sparse(name, inner, options, rounds=2, **more):
        wrapper = {"name": "sparse", "inner": inner, "inner_options": options}
        return run(tmp_path / name, {"transmission": wrapper, "rounds": rounds}, **more)

    named = sparse("named", "coherent", {"heterogeneity": 3})
    sparse("given", inner, options, rounds=1)
    given = sparse("given", inner, options, resume=True)
    assert given.metrics.read_bytes() == named.metrics.read_bytes()
    assert "code of transmission.inner" in given.read_summary()["sources"]


def test_the_planner_inside_a_wrapper_may_be_given_from_python():
    inner = make_planner("fpa", effort=1)
    experiment = small({"planner": "budgeted", "planner.inner": inner})
    assert experiment.planner.build().wrapped is inner
