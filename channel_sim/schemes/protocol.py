"""The methods that a transmission scheme must or may have."""

from collections.abc import Sequence
from typing import Protocol, TypeGuard, cast, runtime_checkable

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.sums import Signal
from channel_sim.traits import Traits

# A subclass that overrides one of these sends in a way that no inherited formula describes.
SENDING = ("transmit", "transmit_band")


@runtime_checkable
class Scheme(Protocol):
    """A scheme decides what the users send, and how the server reads what it receives.

    The arguments of its class are its options. These members are optional:

    Attributes
    ----------
    needs_class_shares : bool
        If true, the uplink holds `class_shares` and `overall_class_shares`. False by default.
    needs_mean_gains : bool
        If true, the uplink holds `mean_gains`, and a channel that has none is refused.
    adds_noise : bool
        If false, `mse_predicted` is not receiver noise, and brings no warning. True by default.
    true_error : method(uplink)
        The value of the metric `error_true`. Without it, a copy of the scheme sends trial
        signals.
    transmit_band : method(signals, uplinks, rng)
        Sends over all subcarriers at once, whose uplinks then share one state. Without it,
        `transmit` is called for each, and each of its `metrics` is the mean over them.
    plans_for : Scheme
        Another scheme for which the plans are to be made, such as one inside it.
    refusal : method(users, entries)
        Why the scheme cannot serve a run of this size, or None. It is asked before any work.
    expected_uses : method(entries)
        For how many channel uses a user will likely send an update of this length, by which a
        planner turns energy into power. By default it is `entries`.
    needs_rounds : bool
        True if what it does depends on `uplink.rounds`. Its runs then cannot be made longer.
    """

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Simulate one transmission of `signals`, a real array of shape (entries,) per user.

        A scheme draws only from `rng` and remembers only through `uplink.state`, or resumed runs
        will differ. To let nobody send, return `Reception.silent(signals)`: the model then stays
        as it is.
        """
        ...


class SchemeTraits(Traits):
    """The optional members of a `Scheme`. Its formulas are asked for with `still_holds`."""

    needs_class_shares: bool = False
    needs_mean_gains: bool = False
    needs_rounds: bool = False
    adds_noise: bool = True
    plans_for: Scheme | None = None

    @staticmethod
    def refusal(users: int, entries: int) -> str | None:
        """By default a scheme serves a run of any size."""
        return None

    @staticmethod
    def expected_uses(entries: int) -> int:
        """By default each entry takes one channel use."""
        return entries


class PlannableScheme(Scheme, Protocol):
    """A scheme that states its own error, so that antennas and beamformer can be chosen for it."""

    def expected_error(self, ceilings: FloatArray, uplink: Uplink) -> tuple[float, FloatArray]:
        """The mean squared error per entry if every v_u is 1, and its derivative by each m_u.

        `ceilings` holds the m_u of `Uplink.ceilings`. It and the derivatives have shape (users,).
        """
        ...


def states_its_error(scheme: object) -> TypeGuard[PlannableScheme]:
    """Whether the scheme has an `expected_error` that describes what it sends.

    A subclass that overrides how it sends, or its `arrival_weights`, inherits a formula that no
    longer holds.
    """
    return still_holds(scheme, "expected_error", (*SENDING, "power_control", "arrival_weights"))


def still_holds(scheme: object, method: str, unless: tuple[str, ...] = SENDING) -> bool:
    """Whether the scheme has `method`, and no subclass has since overridden one of `unless`."""
    for kind in type(scheme).__mro__:
        if method in vars(kind):
            return callable(vars(kind)[method])
        if vars(kind).keys() & set(unless):
            break
    return False


def planned_for(scheme: Scheme) -> Scheme:
    """The scheme for which plans are made: the one that it `plans_for`, or else itself.

    A wrapper that states an error of its own is planned for by that.
    """
    inner = SchemeTraits(scheme).plans_for
    is_passed_on = inner is not None and isinstance(inner, Scheme) and not states_its_error(scheme)
    return planned_for(cast(Scheme, inner)) if is_passed_on else scheme
