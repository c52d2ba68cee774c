"""What a subclass of a built-in scheme overrides is used, or the subclass is refused."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from channel_sim.schemes import (
    BUILT_IN,
    ChannelInversion,
    MinimumError,
    Private,
    Sparse,
    Uplink,
    transmit_band,
    true_error,
)
from channel_sim.schemes.protocol import planned_for, states_its_error
from channel_sim.streams import complex_normal

POWER_CONTROLS = ["inversion", "truncated", "coherent", "mmse", "balanced", "sign"]
WRAPPERS = {"plain": lambda inner: inner, "sparse": lambda inner: Sparse(0.5, inner=inner)}
WRAPPERS["private"] = lambda inner: Private(clip=1e-3, inner=inner)
SIGNALS = list(np.random.default_rng(0).normal(size=(4, 60)) * [[1], [2], [0.5], [3]])


def band(subcarriers=1, **changes):
    rng, state = np.random.default_rng(1), {}
    classes, samples = rng.dirichlet([1] * 3, 4), 10.0 + np.arange(4)
    return [
        Uplink(gains, gains, samples, 0.1, 2.0, classes, state=state, **changes)
        for gains in complex_normal(rng, subcarriers, 4)
    ]


def send(scheme, uplinks):
    return transmit_band(scheme, SIGNALS, uplinks, np.random.default_rng(2))


def backing_off(name):
    weights = {"arrival_weights": lambda self, ceilings, rms, uplink: 0.1 * ceilings}
    return type("Backoff", (BUILT_IN[name],), weights)


@pytest.mark.parametrize("subcarriers", [1, 3])
@pytest.mark.parametrize(
    ("name", "wrapper"),
    [*product(POWER_CONTROLS, ["plain", "sparse"]), *product(POWER_CONTROLS[:4], ["private"])],
)
def test_overridden_weights_set_the_powers(name, wrapper, subcarriers):
    scheme = WRAPPERS[wrapper](backing_off(name)())
    assert send(scheme, band(subcarriers)).powers == pytest.approx(np.full(4, 0.02))
    assert not states_its_error(planned_for(scheme))


@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - POWER_CONTROLS))
def test_weights_that_would_never_be_asked_for_are_refused(name):
    with pytest.raises(TypeError, match=r"Backoff\.arrival_weights would never be called"):
        backing_off(name)


def test_a_negative_weight_is_refused():
    class Careless(ChannelInversion):
        def arrival_weights(self, ceilings, rms, uplink):
            return ceilings * [1, 1, 1, -0.01]

    with pytest.raises(ValueError, match="must be finite and not negative"):
        send(Careless(), band())


@pytest.mark.parametrize("distortion", [0, 0.5])
@pytest.mark.parametrize("kind", [MinimumError, backing_off("mmse")])
def test_mmse_scales_any_weights_with_the_least_error(kind, distortion):
    (uplink,), rms = band(distortion=distortion), np.array([1, 2, 0.5, 3])
    weights, divisor = kind().power_control(rms, uplink)
    noise = 0.05 + distortion**2 / 2 * np.square(weights * rms).sum()
    best = minimize_scalar(
        lambda a: np.square(rms * (uplink.shares - a * weights)).sum() + a**2 * noise
    )
    assert 1 / divisor == pytest.approx(best.x, rel=1e-6)


class Mute(MinimumError):
    def transmit_band(self, signals, uplinks, rng):
        whole = self.transmit(signals, uplinks[0], rng)
        return replace(whole, aggregate=0 * whole.aggregate)


@pytest.mark.parametrize("subcarriers", [1, 3])
def test_an_override_of_the_whole_band_voids_the_inherited_formulas(subcarriers):
    shares = (uplinks := band(subcarriers))[0].shares
    assert true_error(Mute(), uplinks) == pytest.approx(shares @ shares, rel=0.05)
    assert not states_its_error(Mute())
    with pytest.raises(ValueError, match="must be a power control"):
        Private(inner=Mute())


def test_a_wrapper_that_states_an_error_is_planned_for_by_it():
    class Stating(Sparse):
        def expected_error(self, ceilings, uplink):
            return 1.0, 0 * ceilings

    assert planned_for(scheme := Stating(inner="mmse")) is scheme


@pytest.mark.parametrize("wrapper", ["sparse", "private"])
def test_a_wrapper_passes_on_what_the_scheme_inside_declares(wrapper):
    class Picky(ChannelInversion):
        needs_rounds = True

        def refusal(self, users, entries):
            return f"{users} users and {entries} entries"

        def expected_uses(self, entries):
            return 3 * entries

    scheme, sent = WRAPPERS[wrapper](Picky()), 50 if wrapper == "sparse" else 100
    assert scheme.refusal(4, 100) == f"4 users and {sent} entries"
    assert scheme.expected_uses(100) == 3 * sent
    assert scheme.needs_rounds


def test_privacy_is_not_accounted_for_one_subcarrier_at_a_time():
    class Logged(Private):
        def transmit(self, signals, uplink, rng):
            return super().transmit(signals, uplink, rng)

    assert send(Logged(), band()).metrics == send(Private(), band()).metrics
    with pytest.raises(ValueError, match="Override transmit_band"):
        send(Logged(), band(3))
