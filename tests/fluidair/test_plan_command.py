import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from channel_sim.streams import complex_normal
from fluidair.commands.plan import plan_command
from fluidair.errors import BadInput, RunFailed
from ota_strategy import load_plan

EXAMPLES = Path(__file__).parents[2] / "examples"
RNG = np.random.default_rng(0)
FIELDS = {
    "samples": np.full(6, 10),
    "noise_power": 1.0,
    "max_power": 2.0,
    "path_gains": complex_normal(RNG, 6, 1),
    "directions": RNG.uniform(-1, 1, (6, 1, 2)),
    "antennas": 3,
    "region": [4, 4],
    "spacing": [0.5, 0.5],
    "spacing_rule": "per_axis",
}
CROWDER = """
class Crowder:
    def plan(self, problem, rng, previous):
        return problem.plan([1, 1, 1], [[0, 0], [0.1, 1], [2, 2]])
"""


@pytest.fixture
def problem(tmp_path):
    np.savez(tmp_path / "[bold]site.1.npz", **FIELDS)
    return tmp_path / "[bold]site.1.npz"


@pytest.mark.processes
def test_the_example_planner_runs_without_torch_or_flower(problem, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "fluidair", "plan", problem]
    options = ["--planner", "my_planner:BestOfRandom", "--set", "tries=7", "--out", tmp_path]
    result = subprocess.run(
        [*command, *options], cwd=EXAMPLES, capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"torch", "flwr", "cvxpy"}

    plan = json.loads((tmp_path / "[bold]site.1.json").read_text())
    steering = np.exp(2j * np.pi * FIELDS["directions"][:, 0] @ np.transpose(plan["positions"]))
    gains = np.abs(FIELDS["path_gains"] * steering @ (np.array(plan["beamformer"]) @ [1, -1j])) ** 2
    count = len(plan["selected"])
    expected = 4 * (1 - count / 6) ** 2 + 1 / (2 * count**2 * gains[plan["selected"]].min())
    assert plan["objective"] == pytest.approx(expected)
    assert plan["steps"] == 7
    gap = f"{expected / plan['lower_bound']:.3f}"
    row = ["[bold]site.1", f"{expected:.6g}", str(count), "of", "6", gap, f"{plan['seconds']:.3f}"]
    assert result.stdout.splitlines()[1].split() == row


def test_options_take_the_config_spelling_and_the_seed_counts(problem, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    plans = []
    for seed in (1, 1, 2):
        plan_command([problem], tmp_path, "my_planner:BestOfRandom", ["planner.tries=3"], seed)
        plans.append(json.loads((tmp_path / "[bold]site.1.json").read_text()))
    assert plans[0]["steps"] == 3
    assert plans[0]["positions"] == plans[1]["positions"] != plans[2]["positions"]


def test_a_plan_that_breaks_a_constraint_is_refused(problem, tmp_path, monkeypatch):
    (tmp_path / "crowder.py").write_text(CROWDER)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(RunFailed, match="Crowder is refused: antennas 0 and 1 are closer"):
        plan_command([problem], tmp_path, "crowder:Crowder")
    assert not list(tmp_path.glob("*.json"))


def test_a_bare_channel_takes_the_rest_as_flags(tmp_path):
    channels = complex_normal(np.random.default_rng(0), 3, 5, 2)
    savemat(path := tmp_path / "site.mat", {"H": channels, "params": {"fc": 3e9}})
    wanted = r"(?s)--samples N --noise-dbm.*--power-dbm.*--axes.*H \(3 x 5 x 2 complex\), params.fc"
    with pytest.raises(BadInput, match=wanted):
        plan_command([path], tmp_path, "mrt")
    flags = {"samples": "10", "noise_dbm": 0, "power_dbm": 30, "antennas": 3, "users": 5}
    plan_command([path], tmp_path, "mrt", mat=True, axes="antennas,users,draws", **flags)
    for draw in range(2):
        stored = loadmat(tmp_path / f"site-{draw}.mat")
        users = stored["selected"].ravel().astype(int) - 1
        gains = np.abs(stored["beamformer"].conj().T @ channels[:, users, draw]) ** 2
        expected = 4 * (1 - len(users) / 5) ** 2 + 1e-3 / (len(users) ** 2 * gains.min())
        assert stored["objective"].item() == pytest.approx(expected)
        for suffix in (".json", ".mat"):
            assert load_plan(tmp_path / f"site-{draw}{suffix}").selected.tolist() == users.tolist()


def test_a_plan_replaces_only_one_that_fluidair_wrote(problem, tmp_path):
    target = problem.with_suffix(".json")
    plan_command([problem], tmp_path, "rfa", mat=True, certify=True)
    first = json.loads(target.read_text())
    plan_command([problem], tmp_path, "rfa", seed=1, mat=True)
    assert json.loads(target.read_text())["positions"] != first["positions"]
    from_elsewhere = {key: first[key] for key in ("selected", "beamformer", "objective")}
    for mine in ("mine", [1], first | {"remark": "best"}, from_elsewhere | {"lower_bound": 0}):
        target.write_text(json.dumps(mine))
        with pytest.raises(BadInput, match="not a plan that fluidair wrote"):
            plan_command([problem], tmp_path, "mrt")
        assert json.loads(target.read_text()) == mine


def test_a_plan_for_matlab_never_replaces_its_problem(tmp_path):
    savemat(path := tmp_path / "site.mat", FIELDS)
    with pytest.raises(BadInput, match="Choose another --out"):
        plan_command([path], tmp_path, "mrt", mat=True)
    for _ in range(2):
        plan_command([path], tmp_path / "plans", "mrt", mat=True)
    assert "path_gains" in loadmat(path)


def test_a_scheme_that_states_its_error_is_shown_by_it(problem, tmp_path, capsys):
    plan_command([problem], tmp_path, "mrt", mat=True, transmission="mmse")
    plan = load_plan(tmp_path / "[bold]site.1.json")
    steering = np.exp(2j * np.pi * FIELDS["directions"][:, 0] @ plan.positions.T)
    reach = np.zeros(6)
    reach[plan.selected] = np.abs(FIELDS["path_gains"] * steering @ plan.beamformer.conj())[
        plan.selected
    ]
    scales = np.linspace(0, 1, 100_001)
    errors = (np.maximum(1 / 6 - np.outer(scales, reach * np.sqrt(2)), 0) ** 2).sum(axis=1)
    assert plan.error == pytest.approx((errors + scales**2 / 2).min(), rel=1e-5)
    assert load_plan(tmp_path / "[bold]site.1.mat").error == plan.error
    header, row, _ = map(str.split, capsys.readouterr().out.splitlines())
    assert (header, row[1]) == (["problem", "error", "selected", "seconds"], f"{plan.error:.6g}")


@pytest.mark.parametrize(
    ("other", "arguments", "cause"),
    [
        ("absent.npz", {}, "cannot read .*absent.npz"),
        ("[bold]site.1.mat", {}, "would both be saved"),
        (None, {"planner": "best"}, "unknown planner"),
        (None, {"assignments": ["effort"]}, "OPTION=VALUE"),
        (None, {"assignments": ["colour=red"]}, "no option 'colour'"),
        (None, {"assignments": ["planner.name=dc"]}, "use --planner"),
        (None, {"transmission": "loud"}, "unknown scheme"),
        (None, {"transmission": "mmse", "assignments": ["transmission.x=1"]}, "no option 'x'"),
        (None, {"assignments": ["transmission.x=1"]}, "give --transmission"),
        (None, {"transmission": "balanced"}, "missing field class_shares"),
        (None, {"samples": "1,000"}, "--samples"),
        (None, {"seed": -1}, "--seed"),
    ],
)
def test_bad_input_is_refused_before_any_work(problem, tmp_path, other, arguments, cause):
    problems = [problem, tmp_path / other] if other else [problem]
    with pytest.raises(BadInput, match=cause):
        plan_command(problems, tmp_path / "plans", **({"planner": "mrt"} | arguments))
    assert not (tmp_path / "plans").exists()


def test_a_fixed_array_outside_the_region_is_named(tmp_path, capsys):
    np.savez(tmp_path / "tight.npz", **FIELDS | {"region": 0.4, "spacing": 0.1})
    for planner, is_named in (("mrt", True), ("rfa", False)):
        plan_command([tmp_path / "tight.npz"], tmp_path, planner)
        assert ("cannot lie inside the region" in capsys.readouterr().err) == is_named
