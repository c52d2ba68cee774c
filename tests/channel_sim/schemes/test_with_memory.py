"""`sparse` and `private` against what must hold, and epsilon against numerical integration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import fluidair
from channel_sim.schemes import Private, Sparse, Uplink, transmit_band, true_error
from channel_sim.schemes.privacy import gaussian_epsilon, largest_mu
from channel_sim.schemes.wrapping import PLAIN
from channel_sim.streams import complex_normal
from ota_strategy import make_scheme
from tests.channel_sim.schemes.links import at_one_antenna
from tests.ota_strategy.federations import Quiet, result
from tests.rows import BAND, problem_of, radio_for, uplinks_of
from tests.support import SMALL, metrics, run


def link(users=5, **changes):
    rng = np.random.default_rng(0)
    gains, classes = complex_normal(rng, users), rng.dirichlet([1] * 3, users)
    norms = np.abs(gains) * rng.uniform(1, 2, users)
    uplink = Uplink(gains, gains, 10.0 + np.arange(users), 0.1, 2.0, classes, channel_norms=norms)
    return replace(at_one_antenna(uplink), **changes)


def send(scheme, signals, uplink, seed=1):
    return scheme.transmit(list(signals), uplink, np.random.default_rng(seed))


@pytest.mark.parametrize("inner", PLAIN)
def test_a_fraction_of_one_is_the_wrapped_scheme(inner):
    uplink = link()
    for seed in range(3):
        signals = np.random.default_rng(seed).normal(size=(5, 40))
        wrapped, plain = (
            send(s, signals, uplink, seed) for s in (Sparse(1, inner=inner), PLAIN[inner]())
        )
        assert repr(wrapped) == repr(plain)
        assert np.array_equal(wrapped.aggregate, plain.aggregate)


@pytest.mark.slow
def test_a_run_with_a_fraction_of_one_is_that_of_the_wrapped_scheme(tmp_path):
    plain = {"planner": "joint", "planner.sweeps": 1, "transmission": "mmse"}
    wrapped = plain | {
        "transmission": "sparse",
        "transmission.inner": "mmse",
        "transmission.fraction": 1,
    }
    tables = [metrics(run(tmp_path / str(n), each)) for n, each in enumerate((plain, wrapped))]
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize("subcarriers", [1, 3])
@pytest.mark.parametrize("pattern", ["random", "largest"])
def test_what_a_user_has_sent_plus_its_memory_is_the_sum_of_its_updates(pattern, subcarriers):
    class Noted(PLAIN["none"]):
        def transmit_band(self, signals, uplinks, rng):
            self.sent = np.array(signals)
            return self.transmit(signals, uplinks[0], rng)

    rng, state, inner = np.random.default_rng(0), {}, Noted()
    scheme, updates, sent, turns = (
        Sparse(0.07, pattern, inner=inner),
        *np.zeros((2, 8, 100)),
        np.zeros(100),
    )
    for _ in range(40):
        users = np.sort(rng.choice(8, 5, replace=False))
        signals = rng.normal(size=(5, 100))
        uplinks = [link(user_ids=users, state=state)] * subcarriers
        chosen = np.flatnonzero(transmit_band(scheme, list(signals), uplinks, rng).aggregate)
        assert len(chosen) == 7
        updates[users] += signals
        sent[np.ix_(users, chosen)] += inner.sent
        turns[chosen] += 1
    np.testing.assert_allclose(sent + state["memory"], updates, atol=1e-12)
    assert pattern == "random" or turns.all()


def test_largest_sends_the_last_aggregates_largest_entries_again():
    scheme, uplink = Sparse(0.1, "largest", inner="none"), link()
    signals = np.tile(np.arange(1.0, 101), (5, 1))
    first, second = (np.flatnonzero(send(scheme, signals, uplink, n).aggregate) for n in (1, 2))
    assert np.intersect1d(first, second).tolist() == first[5:].tolist()


def test_sparse_costs_its_share_and_has_the_true_error_of_a_first_round():
    signals, scheme = np.random.default_rng(0).normal(size=(5, 200_000)), Sparse(0.25)
    reception = send(scheme, signals, uplink := link())
    assert reception.channel_uses == 50_000
    assert reception.mse_measured == pytest.approx(reception.mse_predicted, rel=0.03)
    measured = np.square(reception.aggregate - uplink.shares @ signals).mean()
    assert true_error(scheme, uplink) == pytest.approx(measured, rel=0.02)


def test_memory_past_the_limit_is_refused_before_any_work(tmp_path):
    settings = {"users": 200, "data.samples_per_user": 5, "model.name": "mlp", "model.width": 400}
    with pytest.raises(fluidair.BadInput, match=r"200 x 318,010, and the limit is 50,000,000"):
        fluidair.run(None, settings | {"transmission": "sparse"}, tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(ValueError, match="the limit is 50,000,000"):
        send(Sparse(), np.ones((5, 10_000)), link(user_ids=np.arange(5) * 2000))


def delta_by_integration(mu, epsilon):
    """The most by which one normal's odds of an event pass exp(epsilon) times the other's."""
    start = epsilon / mu + mu / 2
    return quad(
        lambda x: norm.pdf(x, mu) - np.exp(epsilon + norm.logpdf(x)), start, start + 40, epsabs=0
    )[0]


@pytest.mark.parametrize("delta", [1e-2, 1e-5, 1e-12])
@pytest.mark.parametrize("mu", [0.05, 1, 4, 60])
def test_epsilon_is_that_of_numerical_integration(mu, delta):
    epsilon = gaussian_epsilon(mu, delta)
    assert delta_by_integration(mu, epsilon) == pytest.approx(delta, rel=1e-6)
    assert largest_mu(epsilon, delta) == pytest.approx(mu, rel=1e-9)


def test_epsilon_has_its_known_values():
    assert gaussian_epsilon(np.sqrt(25 * 0.2**2), 1e-5) == pytest.approx(4.3772, abs=5e-5)
    assert [gaussian_epsilon(mu, 1e-5) for mu in (0, 1e-6, np.inf)] == [0, 0, np.inf]
    assert gaussian_epsilon(1e9, 1e-5) == pytest.approx(5e17)


@pytest.mark.parametrize("inner", ["inversion", "coherent", "mmse", "truncated"])
def test_mu_is_how_far_replacing_a_users_data_moves_what_the_best_beam_hears(inner):
    scheme, uplink, entries = Private(clip=0.5, inner=inner), link(noise_power=30.0), 20
    signals = 10 * np.random.default_rng(0).normal(size=(5, entries))
    reception = send(scheme, signals, uplink)
    for user, power in enumerate(reception.powers):
        flipped = signals * np.where(np.arange(5) == user, -1, 1)[:, None]
        moved = np.linalg.norm(
            reception.aggregate - send(scheme, flipped, link(noise_power=30.0)).aggregate
        )
        through_q = moved / np.sqrt(reception.mse_predicted)
        best = through_q * uplink.channel_norms[user] / abs(uplink.true[user])
        assert best**2 == pytest.approx(uplink.state["mu_squared"][user], abs=1e-12)
        assert power <= 2 * (1 + 1e-9)
    worst = np.sqrt(uplink.state["mu_squared"].max())
    assert reception.metrics == {"epsilon": pytest.approx(gaussian_epsilon(worst, 1e-5))}


def test_updates_are_clipped_and_their_size_changes_neither_noise_nor_epsilon():
    signals = np.random.default_rng(0).normal(size=(5, 30))
    signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    lengths = np.array([[0], [0.5], [2], [7], [1e6]])
    clean = send(Private(clip=2), signals * lengths, link(noise_power=0.0))
    np.testing.assert_allclose(clean.aggregate, link().shares @ (signals * np.minimum(lengths, 2)))
    assert clean.metrics["epsilon"] == np.inf
    small, large = (send(Private(clip=2), signals * size, link()) for size in (1e-3, 1e3))
    assert (small.mse_predicted, small.metrics) == (large.mse_predicted, large.metrics)


def test_with_wrong_estimates_the_account_goes_by_the_true_channel():
    radio = radio_for("movable", {"channel.gain_error": 0.5})
    plan = (problem := problem_of(radio)).plan([1, 1], problem.fixed_layout(), np.arange(6))
    (uplink,) = uplinks_of(radio, problem, plan)
    true = np.linalg.norm(radio.true_channel(1).at(plan.positions), axis=1)
    powers = send(Private(), np.ones((6, 9)), uplink).powers
    np.testing.assert_allclose(
        uplink.state["mu_squared"], 8 * 9 * powers * true**2 / uplink.noise_power
    )


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, BAND | {"channel.model": "multipath"}])
def test_a_run_ends_at_its_target_and_never_passes_it(changes, tmp_path):
    changes |= {"transmission": "private", "transmission.epsilon": 20, "planner": "select_all"}
    changes |= {"planner.effort": 1, "channel.correlation": 0.7, "channel.noise_dbm": -90}
    table = metrics(run(tmp_path, changes | {"training.learning_rate": 0.01}))[1:]
    assert table["epsilon"].is_monotonic_increasing
    assert 15 < table["epsilon"].iloc[-1] <= 20
    assert table["mse_measured"].tolist() == pytest.approx(list(table["mse_predicted"]), rel=0.15)
    assert (table["error_true"] / 7850).tolist() == pytest.approx(
        list(table["mse_predicted"]), rel=1e-3
    )


def test_sparse_around_private_spends_the_target_in_even_parts(tmp_path):
    changes = {"transmission": "sparse", "transmission.inner": "private", "planner": "mrt"}
    changes |= {"transmission.inner_options": {"epsilon": 20}, "channel.noise_dbm": -110}
    table = metrics(run(tmp_path, changes | {"training.learning_rate": 0.01}))[1:]
    even = [gaussian_epsilon(largest_mu(20, 1e-5) * np.sqrt(n / 4), 1e-5) for n in range(1, 5)]
    assert table["epsilon"].tolist() == pytest.approx(even)
    assert table["channel_uses"].tolist() == [785] * 4


def test_a_flower_app_spreads_the_target_over_its_rounds():
    strategy = Quiet(transmission=Private(epsilon=2), noise_dbm=-110)
    found = [
        each["epsilon"] for each in result(strategy, rounds=5).train_metrics_clientapp.values()
    ]
    assert np.nanmax(strategy.state.ledger.update_rms) == pytest.approx(3**-0.5)
    mu = largest_mu(2, 1e-5)
    assert found == pytest.approx(
        [gaussian_epsilon(mu * np.sqrt(n / 5), 1e-5) for n in range(1, 6)]
    )


def test_a_run_that_has_spread_a_target_is_not_made_longer(tmp_path):
    settings = SMALL | {"planner": "mrt", "transmission": "private", "transmission.epsilon": 1e3}
    run(tmp_path, settings)
    with pytest.raises(ValueError, match="rounds was 4 and is now 6, and the method has spread"):
        run(tmp_path, settings | {"rounds": 6}, resume=True)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sparse", {"fraction": 0}, "fraction must be above 0"),
        ("sparse", {"pattern": "top"}, "random"),
        ("sparse", {"inner": "cohrent"}, "inner must be inversion, truncated"),
        ("sparse", {"inner": "coherent", "inner_options": {"delta": 1}}, "cannot be built.*delta"),
        ("sparse", {"inner": "no_module:X"}, "cannot be built"),
        ("private", {"inner": "digital"}, "must be a power control"),
        ("private", {"inner": "private"}, "must be a power control"),
        ("private", {"clip": 0}, "clip must be"),
        ("private", {"delta": 1}, "delta must be"),
        ("private", {"epsilon": -1}, "epsilon must be"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(ValueError, match=f"scheme {name}: .*{message}"):
        make_scheme(name, **options)
