"""What planners and schemes are told and may keep, in runs and in someone else's Flower app."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import fluidair
from channel_sim import rows_for
from channel_sim.schemes import ChannelInversion, NoRadio, Uplink
from channel_sim.state import storable
from fluidair.errors import RunFailed
from ota_strategy import Ledger, OtaStrategy, Radio, StrategyState, make_planner, solve
from server.storage.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from tests.ota_strategy.federations import Quiet, client, final, result
from tests.rows import BAND, problem_for
from tests.support import SMALL, metrics, run


class Rotating:
    """Asks two users in each round, and counts its calls."""

    every_round = True

    def __init__(self):
        self.seen = []

    def plan(self, problem, rng, previous):
        self.seen.append(replace(problem, state=dict(problem.state)))
        calls = problem.state["calls"] = problem.state.get("calls", 0) + 1
        chosen = np.unique([calls % problem.users, (calls + 1) % problem.users])
        layout = problem.fixed_layout()
        return problem.plan(problem.channels_at(layout)[chosen].sum(axis=0), layout, chosen)


@dataclass(frozen=True)
class Smoothed(ChannelInversion):
    """Each user sends the running mean of its updates, which it keeps under its id."""

    def transmit(self, signals, uplink, rng):
        means, state = [], uplink.state
        for user, signal in zip(uplink.user_ids, signals, strict=True):
            state[user] = (state.get(user, 0) + signal) / 2
            means.append(state[user])
        reported = {"known users": len(state)} | (
            {"late": uplink.round} if uplink.round > 2 else {}
        )
        return replace(super().transmit(means, uplink, rng), metrics=reported)


def with_ids(step=None):
    return client(step, metrics=lambda user: {"partition-id": user})


def test_a_planner_sees_the_round_the_users_their_last_sizes_and_their_energy():
    strategy, spent = Quiet(planner=(planner := Rotating()), noise_dbm=-120), np.zeros(4)
    real = strategy.aggregate_train
    before = []

    def noting(*arguments):
        before.append(spent.copy())
        answer = real(*arguments)
        spent[list(strategy.energies)] += list(strategy.energies.values())
        return answer

    strategy.aggregate_train = noting
    result(strategy, with_ids(lambda arrays, user, config: {"w": arrays["w"] + 1 + user}), rounds=4)
    assert [(p.round, p.rounds, p.state.get("calls")) for p in planner.seen] == [
        (1, 4, None), (2, 4, 1), (3, 4, 2), (4, 4, 3)
    ]  # fmt: skip
    assert all(p.user_ids.tolist() == [0, 1, 2, 3] and p.channel_uses == 3 for p in planner.seen)
    np.testing.assert_allclose([p.energy_spent for p in planner.seen], before)
    assert before[-1].all()
    sizes = [[1, 1, 1, 1], [2.5, 2, 3, 2.5], [3, 2, 3, 4], [1, 2, 3, 4]]
    np.testing.assert_allclose([p.update_rms for p in planner.seen], sizes)


def test_a_user_who_drops_out_and_returns_keeps_its_memory():
    class Totals(NoRadio):
        def transmit(self, signals, uplink, rng):
            rows_for(uplink.state, "totals", uplink.user_ids)[uplink.user_ids] += [
                s[0] for s in signals
            ]
            return super().transmit(signals, uplink, rng)

    def step(arrays, user, config):
        if user == 1 and config["server-round"] in (2, 3):
            raise RuntimeError("gone")
        return {"w": arrays["w"] - 1 - user}

    strategy = Quiet(planner="ideal", transmission=Totals())
    result(strategy, with_ids(step), rounds=5)
    assert strategy.state.scheme["totals"] == pytest.approx([5, 2 * 3, 15, 20])


def test_a_state_that_is_stored_and_put_back_goes_on_as_if_never_stopped():
    def strategy():
        return Quiet(planner=Rotating(), transmission=Smoothed())

    whole, first, second = strategy(), strategy(), strategy()
    halfway = final(first, with_ids(), rounds=2)
    second.state = first.state
    np.testing.assert_allclose(
        final(second, with_ids(), halfway, rounds=2)["w"], final(whole, with_ids(), rounds=4)["w"]
    )
    assert first.state.schedule.state == {"calls": 2}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, BAND | {"planner": "round_robin", "planner.count": 2}])
def test_a_resumed_run_with_memory_is_identical(changes, tmp_path):
    changes = {"planner": Rotating, "transmission": Smoothed, "channel.noise_dbm": -80} | changes
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 2})
    parts = run(tmp_path / "parts", changes, resume=True)
    assert parts.metrics.read_text() == whole.metrics.read_text()
    table = metrics(whole)
    assert list(table)[-2:] == ["known users", "late"]
    assert table["late"].fillna(0).tolist() == [0, 0, 0, 3, 4]
    assert table["known users"].iloc[-1] > 2


def test_a_checkpoint_gives_any_state_back_as_it_was(tmp_path):
    given = {
        np.int64(3): np.arange(4, dtype=np.float32),
        "3": {"deep": {}, "a/b": 1j},
        "n": np.int8(2),
    }
    state = storable(given | {"list": [True, False]}, "Mine")
    ledger = Ledger().after(np.array([2]), np.ones(1), np.ones(1), np.array([2]), 7)
    kept = StrategyState(scheme=state, ledger=ledger)
    save_checkpoint(Checkpoint(1, np.ones(2, np.float32), kept, np.zeros((3, 4))), tmp_path / "c")
    loaded = load_checkpoint(tmp_path / "c").strategy
    assert repr(loaded.scheme) == repr(state)
    assert repr(loaded.ledger) == repr(ledger)


@pytest.mark.parametrize(
    "state", [{"x": "text"}, {"x": [[1], [1, 2]]}, {(1, 2): 0}, {"x": {"y": None}}]
)
def test_what_a_checkpoint_cannot_hold_is_refused(state):
    with pytest.raises(ValueError, match=r"Mine .* in its state"):
        storable(state, "Mine")


def reporting(name, value=1.0):
    class Reporting(NoRadio):
        def transmit(self, signals, uplink, rng):
            return replace(super().transmit(signals, uplink, rng), metrics={name: value})

    return Reporting()


@pytest.mark.parametrize("name", ["energy", "test_accuracy", "seed", "users", "=1+1", "a.b", "", 3])
def test_a_metric_whose_name_cannot_be_a_column_is_refused(name):
    with pytest.raises(ValueError, match="Reporting reports a metric named"):
        result(Quiet(transmission=reporting(name)))


def test_a_metric_must_be_one_number(tmp_path):
    with pytest.raises(RunFailed, match="metric 'sizes' must be one real number"):
        fluidair.run(
            None, SMALL | {"planner": "mrt", "transmission": reporting("sizes", [1, 2])}, tmp_path
        )


def test_a_radio_that_makes_its_own_uplinks_gets_new_noise_in_every_round():
    class Plain(Radio):
        def uplink(self, round_number, users, samples, plan, planned=None):
            return Uplink(np.ones(len(users), complex), np.ones(len(users), complex), samples, 1, 1)

    strategy = OtaStrategy(planner="mrt", radio=Plain(), warn_above_db=None)
    app = client(lambda arrays, user, config: {"w": arrays["w"] + 1})
    found = result(strategy, app).train_metrics_clientapp.values()
    assert len({round(each["mse_measured"], 9) for each in found}) == 3


def test_a_flower_app_gets_the_schemes_metrics():
    found = result(Quiet(transmission=reporting("kept", 0.25))).train_metrics_clientapp
    assert [each["kept"] for each in found.values()] == [0.25] * 3


@pytest.mark.slow
def test_metrics_and_costs_reach_the_results_the_table_and_the_figures(tmp_path, blank_figures):
    name = 'mean, "<b>$x_1$'
    settings = SMALL | {"planner": "mrt", "channel.symbol_rate": 2e6}
    methods = {
        "plain": {},
        "own": {"transmission": reporting(name, 0.5)},
        "dp": {"transmission": "private"},
    }
    study = fluidair.compare(
        None,
        settings,
        methods=methods,
        draws=2,
        vary={"channel.noise_dbm": [-40, -50]},
        jobs=1,
        out=tmp_path,
    )
    last = study.results.query("round == 4").groupby("method")
    assert last[name].max().fillna(0).to_dict() == {"plain": 0, "own": 0.5, "dp": 0}
    assert (
        (tmp_path / "results.csv")
        .read_text()
        .split("\n")[0]
        .endswith(",epsilon,plan_seconds,status,method")
    )
    table = study.table.set_index("method").iloc[:3]
    assert table[f"{name} (last round)"].tolist() == ["", "0.5 ± 0", ""]
    assert table.loc["plain", "air time (s)"] == f"{4 * 7850 / 2e6:.4g} ± 0"
    assert (study.results["joules"].dropna() * 2e6).tolist() == pytest.approx(
        list(study.results["energy"].dropna())
    )
    names = set(study.figures)
    assert {f"metric_{name}", "epsilon_by_channel.noise_dbm", "test_accuracy_by_joules"} <= names
    assert "<b>$x" not in study.report.read_text()
    single = study.runs["dp", "-40", 0]
    assert {"privacy loss ε (last round)", "energy (J)", "air time (s)"} <= set(single.table)
    assert {"metric_epsilon", "test_accuracy_by_air_seconds"} <= single.figures.keys()


@pytest.mark.parametrize(("name", "scheme"), [("pdd", None), ("fpa", None), ("joint", "mmse")])
def test_by_update_plans_for_the_sizes_and_changes_nothing_if_they_are_equal(name, scheme):
    problem = problem_for("movable", {"channel.noise_dbm": -75}, scheme)
    plain, planner = solve(problem, name), make_planner(name, by_update=True)
    same = solve(replace(problem, update_rms=np.full(6, 0.03)), planner)
    assert np.array_equal(same.beamformer, plain.beamformer)
    sizes = np.where(np.arange(6) == plain.selected[0], 6.0, 1.0)
    sized = solve(uneven := replace(problem, update_rms=sizes), planner)
    scores = [uneven.by_update().verified(plan) for plan in (sized, plain)]
    assert (scores[0].error or scores[0].objective) < 0.995 * (
        scores[1].error or scores[1].objective
    )
    users, relative = sized.selected, sizes**2 / (problem.shares @ sizes**2)
    gains, share = problem.gains(sized.beamformer, sized.positions), problem.shares[users].sum()
    by_formula = 4 * (1 - share) ** 2 + (relative / gains)[users].max() / share**2
    assert scores[0].objective == pytest.approx(by_formula)


def test_by_update_plans_again_when_the_sizes_change(tmp_path):
    changes = {"planner.effort": 1, "planner.by_update": True, "channel.noise_dbm": -90}
    assert len(list(run(tmp_path, changes).plans.iterdir())) == 4
