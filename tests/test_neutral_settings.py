"""A setting at its neutral value, or a limit that is never reached, changes no number.

Each case draws one choice from every row of FEATURES, and runs that with and without one row of
NEUTRAL. A new feature joins with a line in the first table, and a new limit with one in the second.
For a longer search, set FLUIDAIR_NEUTRAL_SEEDS to the number of draws for each row.
"""

import contextlib
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pytest

from channel_sim.schemes import Groups, Sparse
from channel_sim.streams import random_stream
from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from ota_strategy import make_planner
from ota_strategy.attacks.kinds import ATTACKS
from server.parts import check_simulation
from server.storage.files import unsynced
from server.storage.run_folder import RunFolder
from tests.hardware_kinds import KINDS, MOVABLE_SURFACE, PLANE

SEEDS = range(int(os.environ.get("FLUIDAIR_NEUTRAL_SEEDS", "2")))
USERS, ROUNDS = 4, 3


def points(train, folder):
    inputs = np.random.default_rng(train).normal(size=(400, 6)).astype(np.float32)
    return inputs, inputs[:, :3].argmax(axis=1)


def named(section, *names, **options):
    keys = {f"{section}.{key}": value for key, value in options.items()}
    return [{f"{section}.name": name} | keys for name in names]


def channel(**settings):
    return {f"channel.{key}": value for key, value in settings.items()}


def costs(**settings):
    return {f"costs.{key}": value for key, value in settings.items()}


def training(**settings):
    return {f"training.{key}": value for key, value in settings.items()}


TINY = {"users": USERS, "rounds": ROUNDS, "array.antennas": 2, "channel.noise_dbm": -75} | PLANE
TINY |= {"data.name": points, "data.samples_per_user": 12, "faults.max_loss": 1e30}
FADING, BAND = channel(correlation=0.5), channel(subcarriers=3, delay_spread_ns=100)
RATE, PRICES = channel(symbol_rate=1e3), costs(cycles_per_sample=1e6, move_speed=2, move_joules=1)

FEATURES = {
    "hardware": [
        *[{}] * 4,
        *({"hardware.name": kind} | sizes for kind, sizes in KINDS.items()),
        {"hardware.name": "surface"} | KINDS["surface"] | MOVABLE_SURFACE,
        {"hardware.name": "surface", "hardware.model": "paths"} | KINDS["surface"],
        {"hardware.name": "ports", "hardware.model": "gumbel"} | KINDS["ports"],
        {"hardware.name": "user_ports", "hardware.model": "clayton"} | KINDS["user_ports"],
        {"hardware.name": "user_arrays"},
    ],
    "propagation": [{}, channel(model="multipath"), channel(model="rayleigh")],
    "motion": [{}, FADING, channel(speed_m=5)],
    "band": [{}, {}, BAND, BAND | channel(timing_error_ns=5)],
    "csi": [{}, {}, channel(gain_error=0.1), channel(angle_error_deg=2)],
    "impairment": [{}, channel(distortion=0.1), channel(shadowing_db=4, phase_error_deg=5)],
    "limit": [{}, {}, {}, channel(energy_budget=0.02), {"array.max_travel": 0.1}],
    "replanning": [{}, {}, {"replan_every": 0}, {"replan_every": 2}],
    "planner": [
        *named("planner", "pdd", "fpa", "rfa", "select_all", effort=1),
        *named("planner", "pdd", effort=1, by_update=True),
        *named("planner", "joint", "coherent", starts=1, sweeps=1),
        *named("planner", "round_robin", count=2, effort=1),
        *named("planner", "ao", starts=1, max_steps=2),
        *named("planner", "pso", particles=3, steps=2),
        *named("planner", "most_users", "least_power", mse_limit=0.3, effort=1),
        *named("planner", "gibbs", steps=2),
        *named("planner", "mrt", "aps", "gsds", "strongest_port", "no_surface", "ideal"),
        *named("planner", "budgeted", inner="fpa", inner_options={"effort": 1}),
    ],
    "scheme": [
        {},
        *named("transmission", "inversion", "truncated", "coherent", "mmse", "balanced"),
        *named("transmission", "sign", "digital", "none", "blind", "fsk"),
        *named("transmission", "sparse", fraction=0.3, inner="blind"),
        *named("transmission", "private", clip=1e-3),
        *named("transmission", "sparse", fraction=0.3),
        *named("transmission", "sparse", fraction=0.3, pattern="largest", inner="digital"),
        *named("transmission", "groups", count=3),
        *named("transmission", "groups", count=2, rule="median", inner="mmse"),
    ],
    "split": [{"data.split": "iid", "data.size_spread": 0.5}, {"data.split": "dirichlet"}, {}],
    "model": [{}, {"model.name": "mlp", "model.width": 4}],
    "local work": [{}, training(local_steps=2), training(local_epochs=1, batch_size=5)],
    "optimiser": [{}, training(momentum=0.5), training(optimizer="adam", weight_decay=0.01)],
    "schedule": [{}, training(schedule="1/t")],
    "interference": [
        *[{}] * 3,
        *named("interference", "jammer"),
        *named("interference", "jammer", count=3, power_dbm=-10),
        *named("interference", "data_users", residual=0.1, min_rate=0.01),
    ],
    "attack": [{}] * 4 + named("attack", *ATTACKS.built_in, share=0.25),
    "downlink": [{}, {}, channel(downlink_snr_db=20), channel(downlink_snr_db=[10, 20, 30, 40])],
    "costs": [{}, {}, PRICES | RATE],
}


@dataclass
class Neutral:
    """`changes` that must change no number, or a function that gives them for a `Result`.

    `fixed` replaces the choice in some rows of FEATURES, or adds to them. The columns `but` may
    differ, and the others by `rounding`. The changes `felt` are a near miss that must be noticed.
    """

    changes: Any
    fixed: dict = field(default_factory=dict)
    but: tuple = ()
    rounding: float = 0.0
    felt: Any = None


def budget(factor):
    return lambda plain: channel(energy_budget=factor * plain.users["energy"].max() or 1)


def travel(factor):
    return lambda plain: {"array.max_travel": factor * plain.metrics["travel"].max() or 0.1}


def sparse(fraction):
    def around(plain):
        scheme = plain.experiment.scheduler().scheme
        return {"transmission.name": Sparse(fraction, inner=scheme)}

    return around


def groups(count):
    def around(plain):
        return {"transmission.name": Groups(count, inner=plain.experiment.scheduler().scheme)}

    return around


def attack(share):
    return named("attack", "sign_flip", share=share)[0]


def data_users(**options):
    return named("interference", "data_users", **options)[0]


def even_shares(plain):
    planner = make_planner("budgeted", rule="even", inner=plain.experiment.planner.build())
    return {"planner.name": planner} | channel(energy_budget=1e9)


def listed_powers(plain):
    return channel(power_dbm=[plain.experiment.channel.power_dbm] * USERS)


def threshold(level):
    return named("transmission", "truncated", threshold_db=level)[0]


FREE, STATIC, NARROW = {"limit": {}}, {"motion": {}, "limit": {}}, {"band": {}}
MOVABLE = {"hardware": {}}
EVERY_ROUND = {"motion": FADING, "replanning": {}}
PDD = {"planner": FEATURES["planner"][0]}
INVERSION = {"scheme": {"transmission.name": "inversion"}}
PRIVATE = {"scheme": named("transmission", "private", clip=1e-3)[0]}
SPARSE = {"scheme": {"transmission.name": "sparse"}}
MOVING = MOVABLE | PDD | EVERY_ROUND | {"propagation": channel(model="multipath")}
ONE_STEP, FLOAT32 = {"local work": {}}, 1e-3
BY_UPDATE, ONE_PLAN = {"planner.by_update": True}, {"replanning": {"replan_every": 0}}
HONEST, MMSE = {"attack": {}}, {"scheme": {"transmission.name": "mmse"}}
# A noisy downlink gives each user its own model, and so they are not computed together.
EXACT_DOWNLINK = {"downlink": {"batching": False}}
QUIET = {"interference": {}}
TESTED = ("test_loss", "test_accuracy")

NEUTRAL = {
    "energy budget": Neutral(budget(1.0001), FREE, felt=budget(0.99)),
    "energy budget of a few entries": Neutral(budget(1.0001), FREE | PDD | SPARSE),
    "even shares": Neutral(even_shares, FREE | EVERY_ROUND, rounding=1e-9),
    "travel limit": Neutral(travel(1.0001), FREE | MOVING, felt=travel(0.9)),
    "travel limit past the region": Neutral({"array.max_travel": 100}, FREE | MOVABLE),
    "loss limit": Neutral(lambda plain: {"faults.max_loss": plain.metrics["test_loss"].max() * 2}),
    "target epsilon": Neutral({"transmission.epsilon": 1e9}, PRIVATE),
    "threshold": Neutral(threshold(-500), INVERSION | PDD, rounding=1e-6, felt=threshold(-80)),
    # Under an attack, sparse has no mse_measured.
    "sparse": Neutral(sparse(1), HONEST, felt=sparse(0.9)),
    "large batch": Neutral(training(batch_size=400), ONE_STEP, felt=training(batch_size=5)),
    "large local batch": Neutral(training(batch_size=400), {"local work": training(local_steps=2)}),
    "one epoch": Neutral(training(local_epochs=1), ONE_STEP, felt=training(local_epochs=2)),
    "local rate of one step": Neutral(training(local_learning_rate=7), ONE_STEP),
    "schedule of ones": Neutral(training(schedule="1/t", decay=0), {"schedule": {}}),
    "step that never comes": Neutral(training(schedule="step", step_size=ROUNDS), {"schedule": {}}),
    "symbol rate": Neutral(RATE, {"costs": {}}, but=("air_seconds", "joules")),
    "costs": Neutral(PRICES, MOVABLE | {"costs": RATE}, but=("round_seconds", "round_joules")),
    "cancelled data users": Neutral(
        data_users(residual=0), QUIET | MMSE, ("data_rate",), 1e-9, felt=data_users(residual=0.5)
    ),
    "data rate that is met anyway": Neutral(
        {"interference.min_rate": 1e-9},
        MMSE | {"interference": data_users(residual=0.1, power_dbm=20)},
        felt=data_users(min_rate=100),
    ),
    "no attackers": Neutral(attack(0), HONEST, felt=attack(0.5)),
    "one group": Neutral(groups(1), MMSE, felt=groups(2)),
    "downlink without noise": Neutral(
        channel(downlink_snr_db=400), EXACT_DOWNLINK, felt=channel(downlink_snr_db=40)
    ),
    "fewer tests": Neutral({"evaluation.test_every": 2}, but=TESTED),
    "no training loss": Neutral({"evaluation.train_loss_every": 0}, but=("train_loss",)),
    "batching": Neutral({"batching": False}, FREE | PDD | INVERSION, rounding=FLOAT32),
    "listed powers": Neutral(listed_powers),
    "delays on one subcarrier": Neutral(channel(delay_spread_ns=100, timing_error_ns=5), NARROW),
    "replanning a static channel": Neutral({"replan_every": 3}, STATIC | PDD),
    "trusting exact csi": Neutral({"planner.robust": False}, PDD | {"csi": {}}),
    "robust with exact csi": Neutral({"planner.robust": True}, PDD | {"csi": {}}),
    # A plan that is scored again has its beamformer normalised again.
    "sizes for one plan": Neutral(BY_UPDATE, FREE | PDD | ONE_PLAN, rounding=1e-12),
    "equal sizes": Neutral(BY_UPDATE, PDD | PRIVATE),
}


class Result:
    """Runs these settings, and holds all the numbers that the run wrote."""

    def __init__(self, settings, path):
        self.settings, self.experiment = settings, load_experiment("paper-mnist", settings)
        folder = RunFolder(path)
        with unsynced():
            train_locally(self.experiment, folder)
        self.metrics, self.users = pd.read_csv(folder.metrics), pd.read_csv(folder.users)
        with np.load(path / "model.npz") as model:
            self.weights = np.concatenate([array.ravel() for array in model.values()])

    def changed(self, changes, path):
        changes = changes(self) if callable(changes) else changes
        renamed = tuple(key.removesuffix("name") for key in changes if key.endswith(".name"))
        kept = {key: value for key, value in self.settings.items() if not key.startswith(renamed)}
        return Result(kept | changes, path)


def drawn(name, seed):
    """A random combination that fluidair accepts. It refuses some, such as mrt on a wide band."""
    rng = random_stream(seed, name)
    for _ in range(100):
        chosen = {row: choices[rng.integers(len(choices))] for row, choices in FEATURES.items()}
        settings = TINY | {"seed": seed}
        for choice in (chosen | NEUTRAL[name].fixed).values():
            settings |= choice
        with contextlib.suppress(ValueError):
            check_simulation(load_experiment("paper-mnist", settings))
            return settings
    raise AssertionError(f"every combination for {name!r} is refused")


def differences(plain, other, neutral):
    """The names of the columns that differ, and `weights` if the final models do."""
    pairs = {"weights": (plain.weights, other.weights)}
    for prefix, table in (("", "metrics"), ("users' ", "users")):
        before, after = getattr(plain, table).align(getattr(other, table))
        pairs |= {prefix + column: (before[column], after[column]) for column in before}

    def agree(a, b):
        slack = neutral.rounding * np.abs(np.nan_to_num(a, posinf=0)).max()
        return np.allclose(a, b, rtol=0, atol=slack, equal_nan=True)

    return [name for name, pair in pairs.items() if name not in neutral.but and not agree(*pair)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", NEUTRAL)
def test_it_changes_no_number(name, seed, tmp_path):
    plain, neutral = Result(drawn(name, seed), tmp_path / "plain"), NEUTRAL[name]
    other = plain.changed(neutral.changes, tmp_path / "neutral")
    assert not (found := differences(plain, other, neutral)), f"{found} in {other.settings}"


@pytest.mark.parametrize("name", [name for name, neutral in NEUTRAL.items() if neutral.felt])
def test_a_near_miss_is_noticed(name, tmp_path):
    settings = TINY | FADING | channel(model="multipath") | PDD["planner"]
    plain, neutral = Result(settings, tmp_path / "plain"), NEUTRAL[name]
    assert "weights" in differences(plain, plain.changed(neutral.felt, tmp_path / "felt"), neutral)
