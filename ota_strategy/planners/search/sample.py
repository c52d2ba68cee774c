"""The versions of the channel that a search sees: some subcarriers, and draws of the CSI error."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import FieldResponse, arrays_of, has_arrays, of_users
from channel_sim.channels.derived import declares, stacked
from channel_sim.channels.structure import POSITIONS
from channel_sim.rows import Arrivals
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

    Its arrays begin with the axes (subcarriers, draws, users). Exact CSI is one draw.

    Attributes
    ----------
    scales : shape (users,)
        The factors that make the channel `Problem.scaled_channel`.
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
        self.shape = len(self._versions), len(self._versions[0]), len(space.users)
        self.versions = self.shape[0] * self.shape[1]
        self.scales, self.calls = problem.scales[space.users], 0
        self._last: tuple[Setting, ComplexArray] | None = None

    @property
    def first(self) -> Any:
        """The channel of the first subcarrier and draw."""
        return self._versions[0][0]

    def declares(self, method: str) -> bool:
        """Whether the channel has this piece of structure. A rule of its own may not fit it."""
        return declares(self.first, method) and not self.space.has_own_rule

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
        """The scaled channel's paths, if they are all of it.

        The directions have only one subcarrier if they are the same on all.
        """
        if self.space.problem.movable and has_arrays(self.first):
            answers = self.asked(lambda channel: FieldResponse(*arrays_of(channel)))  # type: ignore[arg-type]
        elif self.declares("field_response"):
            answers = self.asked(lambda channel: channel.field_response())
        else:
            return None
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
        turns = np.einsum("ulx,ux->ul", departures, self.space.arguments(setting)[1][name])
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
        return Arrivals.of((self.at(setting) @ weights.conj()[:, None, :, None])[..., 0])

    @cached_property
    def norms(self) -> FloatArray:
        """Each user's typical ||h|| on each subcarrier. The kernels see the channel over these."""
        space, rng = self.space, np.random.default_rng(0)
        if self.field is not None and POSITIONS in space.controls:
            powers = space.problem.antennas * np.abs(self.field.gains) ** 2
        else:
            settings = [space.random(rng) for _ in range(_SETTINGS if space.controls else 1)]
            powers = sum(np.abs(self.at(each)) ** 2 for each in settings) / len(settings)
        norms = np.sqrt(powers.sum(axis=3).mean(axis=1))
        # A search amplifies rounding errors. Cutting off the last bits keeps a change of units,
        # which alters only those, from leading it to another plan.
        mantissas, exponents = np.frexp(np.maximum(norms, _FLOOR * norms.max() or 1))
        return np.asarray(np.ldexp(np.rint(mantissas * 2**_KEPT_BITS), exponents - _KEPT_BITS))

    def normalised(self, scaled: ComplexArray) -> ComplexArray:
        """Any array of scaled amplitudes (subcarriers, draws, users, ...), over the norms."""
        shape = self.shape[0], 1, -1, *[1] * (scaled.ndim - 3)
        return np.asarray(scaled / self.norms.reshape(shape))

    @property
    def size(self) -> int:
        """The terms in one evaluation of the channel, as far as the search can tell."""
        paths = 1 if self.field is None else self.field.gains.shape[-1]
        return math.prod(self.shape) * paths * self.space.problem.antennas

    @property
    def is_large(self) -> bool:
        """Whether a last descent of the controls would take too long. Draws share no steering."""
        return self.size * min(self.shape[1], 10) > _LARGE
