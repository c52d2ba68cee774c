"""What a channel must offer, and how to ask it for the members that it may lack."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.controls import Control
from channel_sim.traits import Traits

# A setting of each control by name: real or integer arrays, such as phases.
Controls = Mapping[str, NDArray[Any]]


@runtime_checkable
class Channel(Protocol):
    """The channels of all users. A class of your own needs only `users` and `at`.

    It may also have any of the following.

    Attributes
    ----------
    movable : bool
        False if the channel does not depend on the antennas' positions. True by default.
    controls : dict of Control
        The other things that a planner may set, such as `{"phases": Phases(40)}`. `at` receives
        their settings as keyword arguments.
    violation : method(**controls)
        Any further constraint that those settings break, in words, or None.
    field_response, waves, candidates, user_options : methods
        Structure that makes planning fast. Each returns the class of its name.
    field_response_at : method(setting)
        The `FieldResponse` that movable antennas see while the other controls stay at `setting`.
        `waves` and `candidates` then describe another control than the positions.
    peak_gains : method(antennas)
        For each user, a limit on |q^H h_u|^2 over all controls and unit beamformers. Without it
        the lower bound of a channel that has positions or controls is zero.
    gains, directions : arrays
        The complex amplitudes and direction cosines that `at` reads. Fading and estimation errors
        change them in a copy of the channel.
    is_linear : bool
        True if a factor on a user's `gains` is that factor on its channel. Shadowing then changes
        them too.
    of_users, scaled : method(users), method(factors)
        As those of `PathChannel`. Without them a `ChannelView` stands in for the result.
    """

    @property
    def users(self) -> int:
        """The number of users."""

    def at(self, positions: FloatArray | None, /) -> ComplexArray:
        """The channels h_u[i], shape (users, antennas).

        `positions` has shape (antennas, 2), in wavelengths. It is None unless `movable`.
        """


class ChannelTraits(Traits):
    """The optional members of a `Channel`, each None if the channel lacks it.

    Those that must agree with its `at`, such as `waves`, are asked for with `declares`.
    """

    movable: bool | None = None
    gains: ComplexArray | None = None
    directions: FloatArray | None = None
    violation: Callable[..., str | None] | None = None
    hardware_name: str | None = None


def is_channel(given: object) -> bool:
    """Whether an object has the two members that every channel needs."""
    return hasattr(given, "at") and hasattr(given, "users")


def is_movable(channel: Channel) -> bool:
    """Whether the channel depends on the antennas' positions."""
    movable = ChannelTraits(channel).movable
    return movable is None or bool(movable)


def controls_of(channel: Channel) -> Mapping[str, Control]:
    """The channel's controls other than positions, by name."""
    # Every call of a search comes through here, so it does without `ChannelTraits`.
    controls: Mapping[str, Control] = getattr(channel, "controls", {})
    for name, control in controls.items():
        if not hasattr(control, "plain"):
            raise ValueError(
                f"the control {name} is a {type(control).__name__}, which does not say what may "
                "be set. Give Numbers, Phases or Choices from channel_sim.controls"
            )
    return controls


def plain_controls(channel: Channel) -> Controls:
    """The plain setting of the channel's controls other than positions."""
    return {name: control.plain for name, control in controls_of(channel).items()}


def is_matrix(channel: Channel) -> bool:
    """Whether nothing can be adjusted, so that one matrix is the whole channel."""
    return not is_movable(channel) and not controls_of(channel)


def control_violation(channel: Channel, controls: Controls) -> str | None:
    """The constraint of the channel that the controls break, in words, or None."""
    for name, control in controls_of(channel).items():
        if fault := control.violation(controls[name]):
            return f"in {name}, {fault}"
    own_rule = ChannelTraits(channel).violation
    return own_rule(**controls) if controls and own_rule else None


def channels_at(
    channel: Channel, positions: FloatArray | None, controls: Controls | None = None
) -> ComplexArray:
    """The channels (users, antennas). A control that is not given has its plain setting."""
    return np.asarray(channel.at(positions, **{**plain_controls(channel), **(controls or {})}))
