"""No round gives less privacy than Flower's wrappers, or the scheme `private`, state for it."""

import numpy as np
import pytest
from flwr.clientapp.mod import adaptiveclipping_mod, fixedclipping_mod
from flwr.serverapp import strategy as flower

from channel_sim.schemes import Private, Sparse
from ota_strategy.errors import FederationError
from tests.ota_strategy.federations import Quiet, assert_same, client, final, plain, result
from tests.ota_strategy.test_contract import Unreliable

WRAPPERS = [
    (flower.DifferentialPrivacyServerSideFixedClipping, None, (0.1, 1.0)),
    (flower.DifferentialPrivacyServerSideAdaptiveClipping, None, (0.1,)),
    (flower.DifferentialPrivacyClientSideFixedClipping, fixedclipping_mod, (0.1, 1.0)),
    (flower.DifferentialPrivacyClientSideAdaptiveClipping, adaptiveclipping_mod, (0.1,)),
]


@pytest.fixture(params=WRAPPERS, ids=lambda each: each[0].__name__[19:])
def wrapped(request):
    """A function that runs a strategy under one of Flower's wrappers, on eight nodes."""
    wrapper, mod, arguments = request.param
    bare = client(lambda arrays, user, config: {"w": arrays["w"] + 1000 * (user + 1)})
    app = bare if mod is None else lambda message, context: mod(message, context, bare)

    def run(strategy, **faults):
        np.random.seed(0)  # noqa: NPY002 (the wrappers draw from the global generator)
        strategy.fraction_evaluate, grid = 0, Unreliable(app, 8, **faults)
        return final(wrapper(strategy, *arguments, 8), grid=grid, evaluate_fn=grid.next_round)

    return run


def test_with_everyone_heard_a_wrapper_ends_at_fedavgs_model(wrapped):
    found = wrapped(Quiet())
    assert_same(found, wrapped(flower.FedAvg()))
    assert np.abs(found["w"]).max() < 3


@pytest.mark.parametrize(
    ("options", "faults"),
    [
        ({"noise_dbm": -50}, {}),
        ({"noise_dbm": -50, "planner": "ideal", "transmission": "truncated"}, {}),
        ({"fraction_train": 0.5}, {}),
        ({}, {"mute": {(2, 3)}}),
        ({}, {"leaves": {3: 2}}),
    ],
    ids=["selection", "silenced", "sampled", "dropout", "gone"],
)
def test_a_wrapper_gets_no_mean_of_fewer_users_than_allowed(wrapped, options, faults):
    with pytest.raises(FederationError, match=r"mean of [1-7] of the 8 nodes.*min_users=N"):
        wrapped(Quiet(**options), **faults)
    with pytest.raises(FederationError, match="min_users is 8"):
        wrapped(Quiet(**options, min_users=8), **faults)
    assert wrapped(Quiet(**options, min_users=1), **faults)["w"].all()


def test_under_its_own_start_only_min_users_counts():
    heard = result(Quiet(noise_dbm=-50), nodes=8, rounds=1).train_metrics_clientapp[1]["selected"]
    assert heard < 8
    assert result(Quiet(noise_dbm=-50, min_users=heard), nodes=8, rounds=1).arrays
    with pytest.raises(FederationError, match=f"mean of {heard} .* min_users is {heard + 1}"):
        result(Quiet(noise_dbm=-50, min_users=heard + 1), nodes=8, rounds=1)


@pytest.mark.parametrize("min_users", [0, -1, 0.5, 2.5])
def test_min_users_is_a_count(min_users):
    with pytest.raises(ValueError, match="min_users must be a whole number"):
        Quiet(min_users=min_users)


class Relay:
    """A user's scheme that sends through `private`, and does not say so."""

    def transmit(self, signals, uplink, rng):
        return Private().transmit(signals, uplink, rng)


FIRST = {"w": np.zeros(3), "running_mean": np.zeros(2), "mine": -np.ones(2), "n": np.array([4])}


def private(scheme="private", **options):
    return Quiet(noise_dbm=-90, planner="ideal", transmission=scheme, **options)


@pytest.mark.parametrize("scheme", [Private(inner="mmse"), Sparse(0.5, inner="private"), Relay()])
@pytest.mark.parametrize("name", ["running_mean", "mine", "n"])
def test_private_refuses_the_first_change_that_would_arrive_exactly(scheme, name):
    def step(arrays, user, config):
        is_due = (user, config["server-round"]) == (1, 2)
        return arrays | {"w": arrays["w"] + 1, name: arrays[name] + is_due}

    # The mean of an integer array is a float one, so the clients turn it back.
    app = client(lambda a, *rest: step(a | {"n": a["n"].astype(int)}, *rest))
    strategy, models = private(scheme, exact_arrays="mine"), []
    with pytest.raises(ValueError, match=f"states an epsilon.*array '{name}'"):
        result(strategy, app, FIRST, evaluate_fn=lambda _, a: models.append(plain(a)))
    assert len(models) == 2 and models[1]["w"].any()
    np.testing.assert_equal(models[1] | {"w": 0}, FIRST | {"w": 0})


def test_private_refuses_a_buffers_change_among_gradients_and_a_new_mask():
    app = client(lambda arrays, user, config: {"w": np.ones(3), "running_mean": np.ones(2)})
    with pytest.raises(ValueError, match="array 'running_mean'"):
        final(private(clients_return="gradients"), app, FIRST)
    with pytest.raises(ValueError, match="array 'w'"):
        final(private(), client(lambda *_: {"w": np.array([1, 2, -np.inf])}))


def test_under_private_an_array_that_rests_for_a_round_still_gets_noise():
    def step(arrays, user, config):
        return arrays | {
            "w": arrays["w"] + 1,
            "mine": arrays["mine"] + (config["server-round"] < 2),
        }

    outcome = result(private(), client(step), FIRST)
    assert [each["channel_uses"] for each in outcome.train_metrics_clientapp.values()] == [5] * 3


def test_private_refuses_class_shares_and_a_target_without_noise_at_once():
    with pytest.raises(ValueError, match="exact class shares"):
        Private(inner="balanced")
    with pytest.raises(ValueError, match="without noise"):
        Quiet(transmission=Sparse(inner=Private(epsilon=1)))
