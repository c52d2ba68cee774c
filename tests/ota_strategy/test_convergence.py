import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from channel_sim.channels import MatrixChannel
from channel_sim.schemes import ChannelInversion
from channel_sim.schemes.air import Uplink
from channel_sim.streams import complex_normal
from ota_strategy import Problem, solve
from ota_strategy.objective.convergence import convergence_bound, least_squares_constants

CONSTANTS = {"initial_gap": 3, "strong_convexity": 1, "smoothness": 4, "alpha1": 2, "alpha2": 2}


def test_a_constant_r_gives_the_geometric_series():
    bound = convergence_bound([0.1] * 30, **CONSTANTS)
    factor, rounds = 1 - 0.25 * 0.6, np.arange(31)
    expected = 3 * factor**rounds + 0.05 * (1 - factor**rounds) / (1 - factor)
    np.testing.assert_allclose(bound.gaps, expected)
    assert not bound.vacuous
    assert convergence_bound([0.1, 0.25], **CONSTANTS).vacuous


def test_impossible_constants_are_refused():
    with pytest.raises(ValueError, match="at most smoothness"):
        convergence_bound([0.1], **CONSTANTS | {"strong_convexity": 5})


@pytest.mark.slow
def test_the_bound_holds_for_a_quadratic_loss_trained_over_the_air():
    # f_u(w) = (w - c_u)' A (w - c_u) / 2 for each of user u's samples, so that
    # |grad f_u|^2 <= 2 |A (c_u - mean c)|^2 + 2 |grad F|^2.
    rng = np.random.default_rng(0)
    users, rounds, curvature = 20, 40, np.linspace(1, 4, 10)
    centres, samples = rng.normal(0, 0.3, (users, 10)), np.full(users, 10.0)
    optimum = centres.mean(axis=0)
    channel = complex_normal(rng, users, 4)
    channel[0] *= 1e-3
    problem = Problem(samples, MatrixChannel(channel), 4, noise_power=2.0, max_power=1.0)
    plan = solve(problem, "fpa")
    assert len(plan.selected) < users
    links = channel[plan.selected] @ plan.beamformer.conj()
    uplink = Uplink(links, links, samples[plan.selected], 2.0, 1.0)

    gaps = np.zeros((100, rounds + 1))
    for trial in gaps:
        weights = optimum + 2
        for step in range(rounds + 1):
            trial[step] = curvature @ (weights - optimum) ** 2 / 2
            gradients = list(curvature * (weights - centres[plan.selected]))
            weights = weights - ChannelInversion().transmit(gradients, uplink, rng).aggregate / 4

    bound = convergence_bound(
        [plan.objective] * rounds,
        initial_gap=gaps[0, 0],
        strong_convexity=1,
        smoothness=4,
        alpha1=2 * ((curvature * (centres - optimum)) ** 2).sum(axis=1).max(),
        alpha2=2,
    )
    assert not bound.vacuous
    assert (gaps.mean(axis=0) <= bound.gaps * (1 + 1e-12)).all()
    assert bound.gaps[-1] < 0.05 * bound.gaps[0]


def test_the_constants_of_least_squares_hold_at_any_weights():
    rng = np.random.default_rng(0)
    users = [(rng.normal(u / 4, 1, (n, 3)), rng.normal(size=n)) for u, n in enumerate((5, 9, 30))]
    inputs, targets = map(np.concatenate, zip(*users, strict=True))
    loss = least_squares_constants(users)

    def gradient(x, y, weights):
        return approx_fprime(weights, lambda w: np.mean((x @ w - y) ** 2), 1e-7)

    best = minimize(lambda w: np.mean((inputs @ w - targets) ** 2), np.zeros(3))
    assert loss.least_loss == pytest.approx(best.fun)
    curvatures, uses = [], []
    for offset in rng.normal(size=(300, 3)) * rng.uniform(0.05, 3, (300, 1)):
        whole = gradient(inputs, targets, best.x + offset)
        curvatures.append(whole @ offset / (offset @ offset))
        longest = max(np.square(gradient(x, y, best.x + offset)).sum() for x, y in users)
        uses.append(longest / (loss.alpha1 + loss.alpha2 * whole @ whole))
    assert [min(curvatures), max(curvatures)] == pytest.approx(
        [loss.strong_convexity, loss.smoothness], rel=0.03
    )
    assert 0.5 < max(uses) <= 1
    with pytest.raises(ValueError, match="not strongly convex"):
        least_squares_constants([(np.ones((4, 2)), np.ones(4))])
