"""The checks of docs/results/checks.md, on fewer draws."""

import numpy as np
import pytest

from benchmarks import outside


@pytest.mark.slow
def test_beamformers_serve_twenty_users_at_least_as_often_as_published():
    checks = list(outside.feasibility(draws=40))
    for case, published, ours, error in checks:
        assert ours >= published - 0.03 - 2 * error, case
    # Nor is everything called feasible.
    assert checks[0].ours < 0.05 and checks[1].ours < 0.3


@pytest.mark.slow
def test_one_movable_antenna_has_the_mean_best_gain_of_theory():
    *exact, bounded = outside.best_gain(draws=40)
    for case, theory, ours, error in exact:
        assert ours == pytest.approx(theory, abs=3 * error), case
    assert exact[-1].ours < bounded.ours < bounded.outside


@pytest.mark.parametrize("paths", [2, 3])
def test_in_each_draw_it_brings_up_to_three_paths_into_phase(paths):
    radio = outside.multipath_radio(paths)
    gains = outside.best_gains(radio, users=1, draws=20, effort=1)
    channel = radio.problem(1, np.arange(20), np.ones(20), None).channel
    ratios = gains / np.abs(channel.gains).sum(axis=1) ** 2
    assert 0.99 < np.median(ratios) <= ratios.max() < 1 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("check", [outside.truncation, outside.correlation])
def test_statistics_of_the_channel_match_theory(check):
    for case, theory, ours, error in check(users=3000):
        assert error < 0.02
        assert ours == pytest.approx(theory, abs=3 * error), case


def test_mmse_has_the_weakest_at_full_power_and_the_rest_inverting():
    checks = list(outside.power_control())
    assert 2 < checks[0].ours < 18
    for case, expected, ours, _ in checks:
        assert ours == pytest.approx(expected, abs=1e-6), case
