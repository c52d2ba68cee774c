"""A variance is kept off the air or refused, and an ordinary parameter is left to the noise."""

import numpy as np
import pytest
from flwr.serverapp import strategy as flower

from tests.ota_strategy.federations import Quiet, client, final

KERNEL, ZEROS, ONES = np.zeros((32, 32)), np.zeros(32), np.ones(32)
UNEVEN = np.geomspace(1e-4, 1, 32)
# It keeps what is positive so, and gives the kernel a large update.
APP = client(lambda arrays, user, config: {n: 0.9 * a + (a == 0) for n, a in arrays.items()})


def noisy(**options):
    return Quiet(noise_dbm=-60, planner="ideal", transmission="inversion", **options)


def listed(*arrays):
    return {str(place): array for place, array in enumerate(arrays)}


@pytest.mark.parametrize(
    ("first", "name"),
    [
        (listed(KERNEL, ZEROS, UNEVEN), "2"),
        (listed(KERNEL, ONES, ZEROS, ZEROS, ONES, np.array(0), KERNEL), "4"),
        (listed(KERNEL, ZEROS, ONES, ZEROS, ZEROS, ONES, ZEROS), "5"),
        (listed(KERNEL, UNEVEN), "1"),
        ({"kernel": KERNEL, "norm/var": np.ones((4, 8))}, "norm/var"),
    ],
)
def test_a_variance_that_would_turn_negative_is_refused_with_advice_that_works(first, name):
    with pytest.raises(ValueError, match=rf"exact_arrays=\['{name}'\]"):
        final(noisy(), APP, first)
    found = final(noisy(exact_arrays=[name]), APP, first)
    np.testing.assert_allclose(found[name], 0.9**3 * first[name])


def test_so_is_one_among_gradients_or_under_an_optimiser_with_no_noise():
    first = listed(KERNEL, ZEROS, UNEVEN)
    app = client(lambda arrays, user, config: {n: 0.1 * a + (a == 0) for n, a in arrays.items()})
    with pytest.raises(ValueError, match="'2' looks like a variance"):
        final(noisy(clients_return="gradients"), app, first)
    with pytest.raises(ValueError, match="'2' looks like a variance"):
        final(Quiet(inner=flower.FedAdam(tau=1e-9)), APP, first)


@pytest.mark.parametrize(
    "first",
    [
        listed(KERNEL, ZEROS),
        listed(KERNEL, 0.01 * ONES, KERNEL, 0.01 * ONES),
        listed(KERNEL, ONES),
        listed(KERNEL, ZEROS, ONES, ZEROS),
        listed(KERNEL, UNEVEN, ZEROS),
        listed(np.outer(UNEVEN, UNEVEN), ZEROS),
        {"w": KERNEL, "a.bias": ZEROS, "norm.weight": UNEVEN},
    ],
)
def test_a_bias_or_scale_may_turn_negative(first):
    found = final(noisy(), APP, first)
    assert all((array < 0).any() for array in found.values())


def test_an_array_that_a_user_makes_negative_is_no_variance():
    app = client(lambda arrays, user, config: {n: a - 0.1 * user for n, a in arrays.items()})
    assert (final(Quiet(), app, listed(KERNEL, ZEROS, UNEVEN))["2"] < 0).any()


@pytest.mark.parametrize("name", ["bn/moving_variance", "bn/moving_variance:0", "bn.moving_mean"])
def test_the_names_that_keras_gives_are_buffers(name):
    found = final(noisy(), APP, {"kernel": KERNEL, name: UNEVEN})
    np.testing.assert_allclose(found[name], 0.9**3 * UNEVEN)
