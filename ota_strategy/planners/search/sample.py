"""The versions of the channel that a search sees: some subcarriers, and draws of the CSI error."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import FieldResponse, arrays_of, has_arrays, of_users
from channel_sim.channels.derived import declares, stacked
from channel_sim.channels.structure import POSITIONS
from channel_sim.rows import Arrivals
from ota_strategy.interference.known import shared_controls
from ota_strategy.planners.search.joined import Joined, joined_fields
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.state import Setting

# A user's typical gain is taken over so many random settings.
_SETTINGS = 4
# No channel counts as weaker than this times the strongest, so that every demand is finite.
_FLOOR = 1e-15
_KEPT_BITS = 24
_LARGE = 1_500_000


class Sample:
    """A space's channel on some `subcarriers`, with at most so many `draws` on each.

    Its arrays begin with the axes (subcarriers, draws, users). Exact CSI is one draw. Any
    interferers follow the users on the last of these, except in `norms` and `arrivals`.

    Attributes
    ----------
    users, interferers
        Their numbers.
    scales : shape (users + interferers,)
        The factors that make the channel `Problem.scaled_channel`, and sqrt(P_j) / sigma.
    versions
        The subcarriers times the draws.
    calls
        How often a version of the channel has been asked for its values.
    """

    def __init__(self, space: Space, subcarriers: Sequence[int], draws: int | None = None) -> None:
        problem, self.space, self.subcarriers = space.problem, space, np.asarray(subcarriers)
        self._versions: list[list[Any]] = list(problem.rows(space.robust).on(subcarriers, draws))
        if len(space.users) < problem.users:
            self._versions = [[of_users(c, space.users) for c in each] for each in self._versions]
        self.users, self.scales, self.calls = len(space.users), problem.scales[space.users], 0
        # For each version, the users' channel and then any interferers'.
        self._parts = [[channel] for each in self._versions for channel in each]
        if (others := problem.interferers) is not None:
            errors, count = problem.rows(space.robust).uncertainty, len(self._versions[0])
            theirs = list(others.rows(errors, count).on(subcarriers))
            for parts, channel in zip(self._parts, chain(*theirs), strict=True):
                parts.append(channel)
            pairs = zip(self._versions, theirs, strict=True)
            self._versions = [list(map(Joined, *pair)) for pair in pairs]
            self.scales = np.append(self.scales, np.sqrt(others.powers / problem.noise_power))
        self.shape = len(self._versions), len(self._versions[0]), len(self.scales)
        self.versions, self.interferers = len(self._parts), len(self.scales) - self.users
        self._last: tuple[Setting, ComplexArray] | None = None

    @property
    def first(self) -> Any:
        """The channel of the first subcarrier and draw."""
        return self._versions[0][0]

    def declares(self, method: str) -> bool:
        """Whether the channel has this piece of structure. A rule of its own may not fit it."""
        return all(declares(c, method) for c in self._parts[0]) and not self.space.has_own_rule

    def asked(self, ask: Callable[[Any], Any]) -> list[Any]:
        """What each version of the channel answers, subcarrier after subcarrier."""
        return [ask(channel) for each in self._versions for channel in each]

    def stacked(self, arrays: Sequence[Any]) -> Any:
        """One array of what `asked` gave, with the axes (subcarriers, draws, ...)."""
        whole = np.asarray(arrays)
        return whole.reshape(*self.shape[:2], *whole.shape[1:])

    def whole_setting(self, setting: Setting) -> Setting:
        """The setting with the held controls too, as a channel's structure takes it."""
        positions, controls = self.space.arguments(setting)
        return controls if positions is None else controls | {POSITIONS: positions}

    @cached_property
    def field(self) -> FieldResponse | None:
        """The scaled channel's paths, if they describe every free control."""
        if not self.space.problem.movable:
            return None
        if all(map(has_arrays, self._parts[0])):
            return self._paths(lambda channel, _: FieldResponse(*arrays_of(channel)), {})  # type: ignore[arg-type]
        if self.declares("field_response"):
            return self._paths(lambda channel, _: channel.field_response(), {})
        if self.declares("field_response_at") and self.space.controls.keys() == {POSITIONS}:
            return self.field_at({})
        return None

    def field_at(self, setting: Setting) -> FieldResponse:
        """The scaled channel's paths while all controls but the positions stay at a setting."""
        return self._paths(
            lambda channel, own: channel.field_response_at(own), self.whole_setting(setting)
        )

    def _paths(self, ask: Callable[[Any, Any], FieldResponse], setting: Setting) -> FieldResponse:
        """The versions' paths as one. Directions that all subcarriers share are kept once."""
        answers = [ask(parts[0], setting) for parts in self._parts]
        if self.interferers:
            theirs = shared_controls(self._parts[0][1], setting)
            pairs = zip(answers, self._parts, strict=True)
            answers = [joined_fields(own, ask(parts[1], theirs), theirs) for own, parts in pairs]
        gains = self.stacked([each.gains for each in answers]) * self.scales[:, None]
        directions = self.stacked([each.directions for each in answers])
        directions = directions[:1] if (directions == directions[0]).all() else directions
        return FieldResponse(gains, directions, *answers[0][2:])

    def path_gains(self, setting: Setting) -> ComplexArray:
        """The gains of `field`, with the users at their places."""
        assert self.field is not None
        gains, _, name, departures = self.field
        if name is None or departures is None:
            return gains
        places = self.padded(self.space.arguments(setting)[1][name], axis=0)
        turns = np.einsum("ulx,ux->ul", departures, places)
        return np.asarray(gains * np.exp(2j * np.pi * turns))

    def at(self, setting: Setting) -> ComplexArray:
        """The scaled channels (subcarriers, draws, users, antennas). Do not overwrite them."""
        # A search often asks again for the last setting, and always does if nothing is free.
        if self._last is None or not (setting is self._last[0] or not setting):
            self._last = setting, self._worked_out(setting)
        return self._last[1]

    def _worked_out(self, setting: Setting) -> ComplexArray:
        positions, controls = self.space.arguments(setting)
        if self.field is not None and positions is not None:
            steering = np.exp(2j * np.pi * (self.field.directions @ positions.T))
            return np.asarray((self.path_gains(setting)[..., None, :] @ steering)[..., 0, :])
        self.calls += self.versions
        channels = np.array([stacked(each, positions, controls) for each in self._versions])
        if not np.isfinite(channels).all():
            raise ValueError("the channel holds NaN or infinite values at an allowed setting")
        return np.asarray(channels * self.scales[:, None])

    def arrivals(self, setting: Setting, weights: ComplexArray) -> Arrivals:
        """How the users arrive through the weights (subcarriers, antennas)."""
        return Arrivals.of(self._through(setting, weights)[..., : self.users])

    def noise_levels(self, setting: Setting, beamformers: ComplexArray) -> FloatArray | float:
        """The amplitude of noise and interference through unit beamformers, as a column."""
        if not self.interferers:
            return 1.0
        powers = np.square(np.abs(self._through(setting, beamformers)[..., self.users :]))
        return np.asarray(np.sqrt(1 + powers.mean(axis=1).sum(axis=1, keepdims=True)))

    def _through(self, setting: Setting, weights: ComplexArray) -> ComplexArray:
        return np.asarray((self.at(setting) @ weights.conj()[:, None, :, None])[..., 0])

    def padded(self, values: Any, fill: float = 0, axis: int = -1) -> Any:
        """An array with the users on this axis, followed by `fill` for each interferer."""
        if not self.interferers:
            return values
        shape = list(values.shape)
        shape[axis] = self.interferers
        return np.concatenate([values, np.full(shape, fill, values.dtype)], axis)

    @cached_property
    def norms(self) -> FloatArray:
        """Each user's typical ||h|| on each subcarrier. The kernels see the channel over these."""
        norms = self._sizes[:, : self.users]
        # A search amplifies rounding errors. Cutting off the last bits keeps a change of units,
        # which alters only those, from leading it to another plan.
        mantissas, exponents = np.frexp(np.maximum(norms, _FLOOR * norms.max() or 1))
        return np.asarray(np.ldexp(np.rint(mantissas * 2**_KEPT_BITS), exponents - _KEPT_BITS))

    @cached_property
    def interference(self) -> FloatArray:
        """Each interferer's typical P_j ||g_j||^2 / sigma^2."""
        return np.asarray(np.square(self._sizes[:, self.users :]).mean(axis=0))

    @cached_property
    def _sizes(self) -> FloatArray:
        space, rng = self.space, np.random.default_rng(0)
        if self.field is not None and POSITIONS in space.controls:
            powers = space.problem.antennas * np.abs(self.field.gains) ** 2
        else:
            settings = [space.random(rng) for _ in range(_SETTINGS if space.controls else 1)]
            powers = sum(np.abs(self.at(each)) ** 2 for each in settings) / len(settings)
        return np.asarray(np.sqrt(powers.sum(axis=3).mean(axis=1)))

    def normalised(self, scaled: ComplexArray) -> ComplexArray:
        """Any array of scaled amplitudes (subcarriers, draws, users, ...), over the norms."""
        shape = self.shape[0], 1, -1, *[1] * (scaled.ndim - 3)
        return np.asarray(scaled / self.padded(self.norms, 1).reshape(shape))

    @property
    def size(self) -> int:
        """The terms in one evaluation of the channel, as far as the search can tell."""
        paths = 1 if self.field is None else self.field.gains.shape[-1]
        return math.prod(self.shape) * paths * self.space.problem.antennas

    @property
    def is_large(self) -> bool:
        """Whether a last descent of the controls would take too long. Draws share no steering."""
        return self.size * min(self.shape[1], 10) > _LARGE
