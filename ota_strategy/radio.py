"""The simulated air between the users and the server, round by round."""

from typing import get_args

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.channels import Channel, channels_at, has_arrays, is_movable, of_users
from channel_sim.files.source import FileSource
from channel_sim.propagation.estimation import estimate, phase_errors
from channel_sim.propagation.models import ChannelSource, RandomChannels
from channel_sim.schemes.air import Uplink
from channel_sim.settings import FILE_KEYS, ArraySettings, ChannelModel, ChannelSettings
from channel_sim.streams import random_stream
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem
from ota_strategy.registry import Registry

CHANNELS = Registry(
    "channel model",
    dict.fromkeys(get_args(ChannelModel), RandomChannels),
    method="at_round(round_number)",
    supplied=("settings", "users", "antennas", "seed"),
)


class Radio:
    """Poses each round's planning problem, and gives the links that a plan leads to.

    Parameters
    ----------
    channel, array
        The paper's setting by default.
    seed
        Of the channels and their estimates.
    source
        A channel model of your own, in place of the one that `channel` names.
    users, rounds
        If known, they settle the axes of a channel file, and one that is too short fails at once.

    Attributes
    ----------
    file
        The channel file in use, if any.
    """

    def __init__(
        self,
        channel: ChannelSettings | None = None,
        array: ArraySettings | None = None,
        seed: int = 0,
        source: ChannelSource | None = None,
        *,
        users: int | None = None,
        rounds: int = 1,
    ) -> None:
        self.channel = channel or ChannelSettings()
        self.array = array or ArraySettings()
        self._seed = seed
        self.file: FileSource | None = None
        if source is None and self.channel.file is not None and ":" not in self.channel.model:
            source = self.file = FileSource(self.channel, users, self.array.antennas, seed)
            self.file.check_rounds(rounds)
        self._given = source
        self._drawn: ChannelSource | None = None
        self._drawn_users = 0

    def changes(self, users: int) -> bool:
        """Whether the channel of so many users may differ from round to round."""
        return bool(getattr(self._source(users), "changes", True))

    def problem(
        self, round_number: int, users: IntArray, samples: FloatArray, layout: FloatArray | None
    ) -> Problem:
        """The problem of `users` as the server knows it, its antennas standing at `layout`."""
        _, known = self._channels(round_number, users)
        region = self.array.layouts if is_movable(known) else None
        if region is not None and layout is not None and self.array.max_travel is not None:
            region = region.around(layout, self.array.max_travel)
        noise, power = self.channel.noise_power, self.channel.max_power
        return Problem(samples, known, self.array.antennas, noise, power, region)

    def uplink(self, round_number: int, users: IntArray, samples: FloatArray, plan: Plan) -> Uplink:
        """The links of `users` through the plan's layout and beamformer."""
        channel, estimated = self._channels(round_number, users)
        true = channels_at(channel, plan.positions, plan.controls)
        known = (
            true if estimated is channel else channels_at(estimated, plan.positions, plan.controls)
        )
        aims = np.linalg.norm(known, axis=1)
        matched = np.abs((known.conj() * true).sum(axis=1)) / np.where(aims > 0, aims, 1)
        links = true @ plan.beamformer.conj()
        if deviation := self.channel.phase_error_deg:
            rng = random_stream(self._seed, "phase error", round_number)
            links = links * phase_errors(users, deviation, rng)
        return Uplink(
            links,
            known @ plan.beamformer.conj(),
            samples,
            self.channel.noise_power,
            self.channel.max_power,
            matched_gains=matched**2,
        )

    def _channels(self, round_number: int, users: IntArray) -> tuple[Channel, Channel]:
        needed = int(np.max(users)) + 1
        source = self._source(needed)
        true = source.at_round(round_number)
        if not (hasattr(true, "at") and hasattr(true, "users")):
            raise ValueError(
                f"{type(source).__name__}.at_round returned a {type(true).__name__}, "
                "not a PathChannel or a MatrixChannel, nor another object with `users` and `at`"
            )
        if true.users < needed:
            raise ValueError(f"the given channel has {true.users} users, but {needed} take part")
        if self.channel.gain_error or self.channel.angle_error_deg:
            # A channel that stays the same is estimated once.
            changes = self.changes(needed)
            rng = random_stream(self._seed, "estimate", round_number if changes else 0)
            model = self.channel.directions if isinstance(source, RandomChannels) else "paper"
            errors = self.channel.gain_error, self.channel.angle_error_deg
            known = estimate(true, *errors, rng, model)
            self._check_estimate(true, known)
            return of_users(true, users), of_users(known, users)
        exact = of_users(true, users)
        return exact, exact

    def _check_estimate(self, true: Channel, known: Channel) -> None:
        """Refuse a gain error that a channel of the user's own class would ignore."""
        if not self.channel.gain_error or (is_movable(true) and has_arrays(true)):
            return
        layout = self.array.layouts.fixed_layout(self.array.antennas) if is_movable(true) else None
        channels = channels_at(true, layout)
        if channels.any() and np.array_equal(channels, channels_at(known, layout)):
            raise ValueError(
                f"channel.gain_error cannot act on {type(true).__name__}: the errors are put into "
                "a channel's attribute `gains`, which its `at` does not read"
            )

    def _source(self, users: int) -> ChannelSource:
        if self._given is not None:
            return self._given
        if self._drawn is None or self._drawn_users < users:
            # A model of the user's may have an option that is named like one of these.
            keys = {*FILE_KEYS} & {*CHANNELS.arguments(self.channel.model)}
            named = {k: v for k in keys if (v := getattr(self.channel, k)) is not None}
            self._drawn = CHANNELS.make(
                self.channel.model,
                self.channel.options | named,
                settings=self.channel,
                users=users,
                antennas=self.array.antennas,
                seed=self._seed,
            )
            self._drawn_users = users
        return self._drawn
