"""Attackers under `OtaStrategy`, against sums that are worked out by hand."""

import numpy as np
import pytest

from ota_strategy import (
    ArraySettings,
    Attackers,
    ChannelSettings,
    OtaStrategy,
    Radio,
    make_attack,
    make_scheme,
)
from tests.ota_strategy.federations import client, plain, result

USERS, ENTRIES = 8, 4000
UPDATES = 1 + np.random.default_rng(0).normal(size=(USERS, ENTRIES))
SHARES = (10 + np.arange(USERS)) / (10 + np.arange(USERS)).sum()


class AgainstTheMean:
    def __init__(self, factor: float = 1.0):
        self.factor = factor

    def forge(self, update, view, rng):
        return -self.factor * np.mean(view.honest, axis=0)


def one_round(attack, transmission="inversion", seed=0, **channel):
    """The strategy, the aggregate that it received, and the round's metrics."""
    settings = ChannelSettings(**{"model": "rayleigh", "noise_dbm": None} | channel)
    strategy = OtaStrategy(
        planner="eigen",
        transmission=transmission,
        radio=Radio(settings, ArraySettings(1)),
        attack=attack,
        seed=seed,
        fraction_evaluate=0,
    )
    app = client(lambda arrays, user, config: {"w": arrays["w"] - UPDATES[user]})
    done = result(strategy, app, {"w": np.zeros(ENTRIES)}, USERS, rounds=1)
    assert len(strategy.energies) == USERS
    return strategy, -plain(done.arrays)["w"], done.train_metrics_clientapp[1]


def signs(strategy, factor):
    return np.where(np.isin(range(USERS), strategy.attackers), factor, 1)


def test_the_attackers_go_by_the_seed_alone_and_grow_with_their_share():
    def chosen(name, share, seed):
        return make_attack(name, share).among(range(20), seed)

    assert [len(chosen("gaussian", share, 0)) for share in (0, 0.1, 0.125, 1)] == [0, 2, 3, 20]
    assert set(chosen("gaussian", 0.1, 3)) < set(chosen("sign_flip", 0.3, 3))
    counts = np.bincount(np.ravel([chosen("sign_flip", 0.25, seed) for seed in range(400)]))
    assert len(counts) == 20 and np.abs(counts - 100).max() < 35
    attack = make_attack("sign_flip", 0.25)
    assert one_round(attack, seed=5)[0].attackers == attack.among(range(USERS), 5)


@pytest.mark.parametrize("scheme", ["inversion", "mmse", "none"])
@pytest.mark.parametrize("subcarriers", [1, 3])
def test_sign_flip_sends_the_scaled_negative_and_errors_are_against_the_honest_mean(
    scheme, subcarriers
):
    attack = make_attack("sign_flip", 0.25, scale=3)
    strategy, aggregate, metrics = one_round(attack, scheme, subcarriers=subcarriers)
    weights = SHARES * signs(strategy, -3)
    np.testing.assert_allclose(aggregate, weights @ UPDATES, atol=1e-9)
    error = np.square((weights - SHARES) @ UPDATES).mean()
    assert [metrics["mse_total"], metrics["mse_measured"]] == pytest.approx([error] * 2)
    assert metrics["error_true"] == pytest.approx(np.square(weights - SHARES).sum(), rel=0.05)
    assert metrics["gain_true"] == pytest.approx(weights.sum())
    assert metrics["peak_power"] <= 1e-3 * (1 + 1e-9)


def test_the_measured_error_leaves_out_the_schemes_own_bias():
    attack = make_attack("sign_flip", 0.25)
    _, meant, honest = one_round(None, "truncated")
    _, aggregate, metrics = one_round(attack, "truncated")
    assert honest["transmitters"] < USERS
    assert metrics["mse_measured"] == pytest.approx(np.square(aggregate - meant).mean())


def test_under_groups_it_is_against_the_rule_of_the_same_groups_of_honest_users():
    _, meant, _ = one_round(None, "groups")
    _, aggregate, metrics = one_round(make_attack("sign_flip", 0.25, scale=1e20), "groups")
    assert metrics["mse_measured"] == pytest.approx(np.square(aggregate - meant).mean())
    assert 0 < metrics["mse_total"] < 1


def test_an_attack_leaves_the_noise_as_it_was():
    attack = make_attack("sign_flip", 0.25)
    noises = [one_round(each, noise_dbm=-100)[1] - one_round(each)[1] for each in (None, attack)]
    assert noises[0].std() > 1e-3
    np.testing.assert_allclose(*noises, atol=1e-9)


def test_gaussian_noise_has_the_scaled_size_of_the_update():
    strategy, aggregate, _ = one_round(make_attack("gaussian", 0.25, scale=2))
    noise, bad = aggregate - SHARES * signs(strategy, 0) @ UPDATES, strategy.attackers
    variance = 4 * SHARES[bad] ** 2 @ np.square(UPDATES[bad]).mean(axis=1)
    assert noise.var() == pytest.approx(variance, rel=0.07)
    assert abs(np.corrcoef(noise, UPDATES[bad[0]])[0, 1]) < 0.05


def test_at_full_power_an_attacker_arrives_as_strongly_as_its_channel_allows():
    strategy, aggregate, _ = one_round(make_attack("full_power", 0.25))
    gains = np.abs(strategy.scheduler.radio.true_channel(1, USERS).at(None)[:, 0])
    ceilings = gains / np.sqrt(np.square(UPDATES).mean(axis=1))
    weights = np.where(signs(strategy, 0), SHARES, -ceilings / (ceilings / SHARES).min())
    np.testing.assert_allclose(aggregate, weights @ UPDATES, atol=1e-9)


@pytest.mark.parametrize(
    ("scheme", "uses"), [("truncated", ENTRIES), ("groups", ENTRIES), ("sparse", ENTRIES / 10)]
)
def test_full_power_is_the_limit_on_every_subcarrier_and_within_the_budget(scheme, uses):
    attack = make_attack("full_power", 0.5)
    strategy, *_ = one_round(attack, scheme, subcarriers=2, delay_spread_ns=100)
    assert [strategy.energies[u] for u in strategy.attackers] == pytest.approx([1e-3 * uses] * 4)
    strategy, *_ = one_round(attack, scheme, energy_budget=0.1)
    assert 0.05 < max(strategy.energies.values()) <= 0.1


def test_an_attack_of_ones_own_sees_the_honest_updates_and_takes_a_share():
    named = make_attack(f"{__name__}:AgainstTheMean", share=0.5, factor=2)
    for attack in (named, Attackers(AgainstTheMean(2), 0.5)):
        strategy, aggregate, _ = one_round(attack)
        is_honest = signs(strategy, 0) > 0
        sent = np.where(is_honest[:, None], UPDATES, -2 * UPDATES[is_honest].mean(axis=0))
        assert is_honest.sum() == 4
        np.testing.assert_allclose(aggregate, SHARES @ sent, atol=1e-9)


def test_under_private_an_attacker_is_clipped_and_unknown_errors_are_left_out():
    attack = make_attack("sign_flip", 0.25, scale=1e6)
    strategy, aggregate, metrics = one_round(attack, make_scheme("private", clip=1))
    clipped = UPDATES / np.linalg.norm(UPDATES, axis=1, keepdims=True)
    np.testing.assert_allclose(aggregate, SHARES * signs(strategy, -1) @ clipped, atol=1e-9)
    assert not {"mse_measured", "error_true", "gain_true"} & metrics.keys()


@pytest.mark.parametrize(
    ("attack", "scheme", "words"),
    [
        ("label_flip", None, "needs fluidair's clients"),
        *(("full_power", name, "needs a power control") for name in ("none", "sign", "private")),
        (AgainstTheMean(), "private", "epsilon"),
        ("signflop", None, "did you mean sign_flip"),
        (object(), None, "has no method forge"),
    ],
)
def test_what_has_no_meaning_is_refused_at_once(attack, scheme, words):
    with pytest.raises(ValueError, match=words):
        OtaStrategy(attack=attack, transmission=scheme)


def test_a_forgery_of_another_shape_is_refused():
    class Short:
        share = 0.5

        def forge(self, update, view, rng):
            return update[:1]

    with pytest.raises(ValueError, match=r"Short.forge must return real numbers of shape \(4000,"):
        one_round(Short())
    with pytest.raises(ValueError, match="Give both the same"):
        Attackers(Short(), 0.2)
