"""Buffers stay off the air, and end where Flower's FedAvg puts them."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
import torch
from flwr.serverapp import strategy as flower
from torch import nn
from torch.nn.utils import parametrizations

from tests.ota_strategy.federations import Quiet, assert_same, client, final, plain, result


class Everyone:
    def plan(self, problem, rng, previous):
        beam = rng.normal(size=problem.antennas)
        return problem.plan(beam, problem.fixed_layout(), range(problem.users))


NOISY = {"noise_dbm": -80, "planner": Everyone(), "warn_above_db": None}


def network():
    torch.manual_seed(0)
    with warnings.catch_warnings():
        # The older weight norm is deprecated, but its `weight_v` is the name that could mislead.
        warnings.filterwarnings("ignore", ".*weight_norm")
        return nn.Sequential(
            # A bias before batch norm would have no gradient but rounding errors.
            nn.utils.spectral_norm(nn.Linear(3, 4, bias=False)),
            nn.BatchNorm1d(4),
            nn.utils.weight_norm(nn.Linear(4, 4)),
            parametrizations.spectral_norm(nn.Linear(4, 2)),
        )


FIRST = {name: tensor.numpy() for name, tensor in network().state_dict().items()}
BUFFERS = [name for name, _ in network().named_buffers()]
TRAINED = [name for name, _ in network().named_parameters()]


def train(arrays, user, config):
    model = network()
    # FedAvg's mean of equal counters may fall just short, and torch would round it down.
    values = (torch.tensor(array if array.ndim else array.round()) for array in arrays.values())
    model.load_state_dict(dict(zip(FIRST, values, strict=True)))
    data = torch.randn(10 + user, 5) * (1 + user)
    nn.functional.mse_loss(model(data[:, :3]), data[:, 3:]).backward()
    torch.optim.SGD(model.parameters(), 0.1).step()
    return dict(zip(arrays, (t.numpy() for t in model.state_dict().values()), strict=True))


def changes(arrays, user, config):
    return {name: arrays[name] - new for name, new in train(arrays, user, config).items()}


def only(names, arrays):
    return {name: arrays[name] for name in names}


def test_without_noise_it_ends_at_fedavgs_model():
    assert_same(*(final(s, client(train), FIRST) for s in (Quiet(), flower.FedAvg())))


@pytest.mark.parametrize(
    "options",
    [
        dict,
        lambda: {"learning_rate": 0.3, "momentum": 0.9},
        lambda: {"optimizer": "adam", "learning_rate": 0.01},
        lambda: {"inner": flower.FedAdam()},
        lambda: {"inner": flower.FedAvgM(server_learning_rate=0.5, server_momentum=0.9)},
        lambda: {"clients_return": "gradients", "learning_rate": 0.1, "momentum": 0.5},
    ],
)
@pytest.mark.slow
def test_in_every_noisy_round_the_buffers_are_fedavgs_and_cost_nothing(options):
    options, models = options(), []
    app = client(changes if "clients_return" in options else train)
    outcome = result(
        Quiet(**NOISY, **options), app, FIRST, evaluate_fn=lambda _, a: models.append(plain(a))
    )
    for before, after in pairwise(models):
        right = final(flower.FedAvg(), client(train), before, rounds=1)
        assert_same(only(BUFFERS, after), only(BUFFERS, right))
        assert not any(np.allclose(after[name], right[name]) for name in TRAINED)
    entries = sum(FIRST[name].size for name in TRAINED)
    assert outcome.train_metrics_clientapp[3]["channel_uses"] == entries


@pytest.mark.parametrize("options", [{}, {"planner": Everyone(), "transmission": "truncated"}])
def test_users_that_the_plan_or_the_scheme_leaves_out_do_not_count(options):
    strategy = Quiet(noise_dbm=-20, warn_above_db=None, **options)
    app = client(
        lambda arrays, user, config: {"w": np.ones(2), "running_var": np.full(2, user**2.0)}
    )
    outcome = result(strategy, app, {}, nodes=8, rounds=1)
    variance, heard = outcome.arrays["running_var"].numpy(), np.array(strategy.heard)
    assert len(heard) == outcome.train_metrics_clientapp[1]["transmitters"] < 8
    np.testing.assert_allclose(variance, np.average(heard**2, weights=10 + heard))


@pytest.mark.parametrize("kind", [str, int])
def test_the_buffers_of_a_list_are_named_by_position(kind):
    first = {str(place): array for place, array in enumerate(FIRST.values())}
    places = [list(FIRST).index(name) for name in BUFFERS]
    found = final(Quiet(**NOISY, exact_arrays=map(kind, places)), client(train), first)
    assert_same(
        dict(zip(FIRST, found.values(), strict=True)), final(Quiet(**NOISY), client(train), FIRST)
    )


@pytest.mark.parametrize("exact_arrays", ["*.mean", ["a[0].mean", "b.m???"]])
def test_a_pattern_adds_to_torchs_names(exact_arrays):
    first = dict.fromkeys(["w", "a[0].mean", "b.mean", "b.running_var"], np.zeros(2))
    found = final(Quiet(**NOISY, exact_arrays=exact_arrays), first=first)
    right = final(flower.FedAvg(), first=first)
    assert [np.allclose(found[name], right[name]) for name in first] == [False, True, True, True]


def test_a_name_that_matches_nothing_is_refused():
    with pytest.raises(ValueError, match=r"exact_arrays has 'mean'.*arrays: 'w'"):
        final(Quiet(exact_arrays=["w", "mean"]))


@pytest.mark.parametrize("given", [{}, {"running_var": np.zeros(2)}])
def test_a_buffer_with_no_gradient_stays(given):
    app = client(lambda arrays, user, config: {"w": np.ones(2)} | given)
    first = {"w": np.zeros(2), "running_var": np.ones(2)}
    found = final(Quiet(clients_return="gradients"), app, first)
    assert_same(found, first | {"w": np.full(2, -3.0)})


def test_a_variance_sent_whole_among_gradients_is_refused():
    app = client(lambda arrays, user, config: {"running_var": 0.9 * arrays["running_var"] + 0.1})
    with pytest.raises(ValueError, match="old value minus its new one"):
        final(Quiet(clients_return="gradients"), app, {"running_var": np.ones(2)})
