"""The simulated air between the users and the server, round by round."""

import copy
from dataclasses import replace
from typing import Self, get_args

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.channels import Channel, Controls, controls_of, is_movable, of_users
from channel_sim.channels.derived import for_all_users, traits_of
from channel_sim.channels.protocol import is_channel
from channel_sim.files.source import FileSource
from channel_sim.hardware import BUILT_IN, Hardware, Scenario, check_drawn_size
from channel_sim.interference import Interference
from channel_sim.limits import check_band
from channel_sim.propagation.estimation import Uncertainty
from channel_sim.propagation.knowledge import Knowledge, estimated
from channel_sim.propagation.links import unknown_turns, uplink_through
from channel_sim.propagation.models import RandomChannels
from channel_sim.propagation.shadowing import shadowed, shadowing_factors
from channel_sim.propagation.source import ChannelSource, SourceTraits
from channel_sim.propagation.wideband import Band, carrier_index, subcarriers_of
from channel_sim.schemes.air import Uplink
from channel_sim.settings import ArraySettings, ChannelModel, ChannelSettings
from channel_sim.trial_streams import TrialSeed
from ota_strategy.interference.rows import INTERFERENCE, InterfererRows
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem
from ota_strategy.registry import Registry
from ota_strategy.under_plan import channels_under, with_precoders

CHANNELS = Registry(
    "channel model",
    dict.fromkeys(get_args(ChannelModel), RandomChannels),
    method="at_round(round_number)",
    supplied=("settings", "users", "antennas", "seed"),
)
HARDWARE = Registry(
    "hardware", BUILT_IN, method="source(scenario). Inherit it from channel_sim.hardware.Hardware"
)


class Radio:
    """Poses each round's planning problem, and gives the links that a plan leads to.

    Parameters
    ----------
    channel : ChannelSettings
        Propagation, power, noise and estimation errors; by default the paper's, with thermal noise.
    array : ArraySettings
        The server's antennas; the paper's by default.
    seed : int
        The seed of the channels and their estimates. By default it is that of the `OtaStrategy`
        that is given the radio, and else 0.
    source : ChannelSource
        An object with `at_round(round_number)`, in place of the model or file that `channel` names.
    hardware : Hardware or str
        The kind of adjustable antenna, as an object or a name; `movable` by default.
    interference : Interference or str
        Transmitters that are not learning, as an object or a name. It needs `users`.
    users, rounds : int
        The size of the run, if known. They settle the axes of a channel file, and a file that is
        too short is refused at once.

    Attributes
    ----------
    channel, array, hardware, interference
        The settings in use.
    file : FileSource or None
        The channel file in use, if any.
    band : Band
        The subcarriers.
    """

    def __init__(
        self,
        channel: ChannelSettings | None = None,
        array: ArraySettings | None = None,
        seed: int | None = None,
        source: ChannelSource | None = None,
        *,
        hardware: Hardware | str = "movable",
        interference: Interference | str | None = None,
        users: int | None = None,
        rounds: int = 1,
    ) -> None:
        self.channel = channel or ChannelSettings()
        self.array = array or ArraySettings()
        self.hardware: Hardware = HARDWARE.resolve(hardware)
        self._has_seed, self._size = seed is not None, (users, rounds)
        self._users = users or 1
        self.interference: Interference | None = None
        self._others: InterfererRows | None = None
        if interference is not None:
            self.interference = kind = INTERFERENCE.resolve(interference)
            self._others = InterfererRows(kind, self.channel, users)
        self._given = source
        self.file: FileSource | None = None
        self._draw_from(seed or 0)

    def with_default_seed(self, seed: int) -> Self:
        """This radio, or a copy that draws from `seed` if this one was given no seed."""
        if self._has_seed or seed == self._seed:
            return self
        radio = copy.copy(self)
        radio._draw_from(seed)
        return radio

    def in_trials(self, seed: TrialSeed) -> Self:
        """A copy whose round 1 is a Monte Carlo trial, or a block of them.

        The trials take a channel file's draws one after another, from that of this radio's seed.
        """
        radio = copy.copy(self)
        if self.file is not None:
            radio._given = radio.file = self.file.of_seed(self._seed + seed.trials.start)
        radio._begin(seed)
        return radio

    def _draw_from(self, seed: int) -> None:
        """Set all that depends on the seed."""
        users, rounds = self._size
        users = users and self._rows(users)
        if self.channel.file is not None and not self.has_own_source:
            try:
                self._given = self.file = FileSource(
                    self.channel, users, self.array.antennas, seed, self.hardware_name
                )
            except ValueError as error:
                if self._others is None:
                    raise
                rows = f"The file needs {users} users, since the interferers take its last rows"
                raise ValueError(f"{error}\n{rows}") from error
            self.file.check_rounds(rounds)
        self._begin(seed)

    def _begin(self, seed: int) -> None:
        self._seed = seed
        self.band = Band.of(self.channel, seed, self.file.subcarrier_count if self.file else None)
        self._last_band: tuple[int, Knowledge] | None = None
        self._built: tuple[Scenario, ChannelSource] | None = None

    @property
    def hardware_name(self) -> str:
        """The hardware's name in a config, or that of its class if it is the user's own."""
        return HARDWARE.name_of(self.hardware) or type(self.hardware).__name__

    @property
    def channel_name(self) -> str:
        """What the log calls the channel: its file, the class of `source`, or `channel.model`.

        Hardware other than `movable` may ignore a built-in model, so with such hardware the text
        is "that of the hardware" in place of that model's name.
        """
        if self.file is not None:
            return str(self.channel.file)
        if self._given is not None:
            return type(self._given).__name__
        if self.has_own_source or self.hardware_name == "movable":
            return self.channel.model
        return "that of the hardware"

    @property
    def scenario(self) -> Scenario:
        """What the hardware draws the run's channels from."""
        return self._build(self._users)[0]

    @property
    def source_arguments(self) -> list[str]:
        """What the channel model is built from: nothing, for a file or an object that was given."""
        return [] if self._given is not None else CHANNELS.arguments(self.channel.model)

    @property
    def has_own_source(self) -> bool:
        """Whether the channel comes from the user's code, and not from a built-in model or file."""
        return self.file is None and (self._given is not None or ":" in self.channel.model)

    def changes(self, users: int | None = None) -> bool:
        """Whether the channel of so many users may differ from round to round."""
        return bool(SourceTraits(self._source(users or self._users)).changes)

    def true_channel(self, round_number: int, users: int | None = None) -> Channel:
        """The true channel in a round, of at least so many users; by default those of the run.

        On a wide band it is the channel at the carrier.
        """
        users = self._rows(users or self._users)
        source = self._source(users)
        true = source.at_round(round_number)
        if not is_channel(true):
            raise ValueError(
                f"{type(source).__name__}.at_round returned a {type(true).__name__}, "
                "not a PathChannel or a MatrixChannel, nor another object with `users` and `at`"
            )
        if true.users < users:
            whom = f"{users} take part" + ", the interferers among them" * bool(self._others)
            raise ValueError(f"the given channel has {true.users} users, but {whom}")
        return self._with_path_loss([true], round_number)[0]

    def true_subcarriers(self, round_number: int, users: int | None = None) -> list[Channel]:
        """As `true_channel`, on each subcarrier."""
        carrier = self.true_channel(round_number, users)
        if self.band.subcarriers == 1:
            return [carrier]
        # The size of a channel from the user's code is known only once it is there.
        if (gains := traits_of(carrier).gains) is not None:
            check_band(self.band.subcarriers, np.size(gains), "the channel's gains")
        band = subcarriers_of(self._source(users or 1), round_number, self.band)
        return self._with_path_loss(band, round_number)

    def mean_gains(self, round_number: int, users: IntArray) -> FloatArray:
        """The users' means of |h_u[i]|^2 over the fading. Raises ValueError if there are none."""
        count = int(np.max(users)) + 1
        if (of_round := SourceTraits(self._source(count)).mean_gains) is None:
            raise ValueError(
                "the scheme needs each user's mean path gain, which is not defined for the "
                f"hardware {self.hardware_name} with the channel {self.channel_name}. A channel "
                "model of your own can give it with a method mean_gains(round_number)"
            )
        factors = shadowing_factors(count, self.channel.shadowing_db, self._seed)
        return np.asarray(np.asarray(of_round(round_number))[users] * factors[users] ** 2)

    def problem(
        self, round_number: int, users: IntArray, samples: FloatArray, layout: FloatArray | None
    ) -> Problem:
        """The planning problem of `users`, on the server's estimate of their channels.

        `samples` are those users' sample counts. `layout` is where the antennas stand now, from
        which a travel limit counts; None before the first plan.
        """
        whole = self.knowledge(round_number, int(np.max(users)) + 1)
        _, band, uncertainty = whole.of_users(users)
        known = band[carrier_index(len(band))]
        region = self.array.layouts if is_movable(known) else None
        if region is not None and layout is not None and self.array.max_travel is not None:
            region = region.around(layout, self.array.max_travel)
        return Problem(
            samples,
            known,
            self.array.antennas,
            self.channel.noise_power,
            self.channel.max_power_of(users),
            region,
            uncertainty=uncertainty,
            subcarriers=band if len(band) > 1 else (),
            distortion=self.channel.distortion,
            interferers=self._others.known(whole) if self._others else None,
            round=round_number,
            user_ids=users,
            energy_budget=self.channel.energy_budget,
        )

    def for_all_users(self, round_number: int, users: IntArray, controls: Controls) -> Controls:
        """The `controls` of a plan for `users`, with plain rows for the users who were absent."""
        if not controls:
            return controls
        count = max(self._users, int(np.max(users)) + 1)
        channel = of_users(self.true_channel(round_number, count), np.arange(count))
        return for_all_users(channel, users, controls)

    def uplink(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        plan: Plan,
        planned: IntArray | None = None,
    ) -> Uplink:
        """The links of `users` through the plan's positions, controls and beamformer.

        `planned` are the users of the plan's problem, in rising order. They say whose the rows of
        a control such as `user_ports` are. By default the problem had all the radio's users.
        """
        if self.band.subcarriers > 1:
            raise ValueError("a wideband radio has links on each subcarrier: call `uplinks`")
        return self._uplinks(round_number, users, samples, plan, planned)[0]

    def uplinks(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        plan: Plan,
        planned: IntArray | None = None,
    ) -> list[Uplink]:
        """As `uplink`, for each subcarrier."""
        if self.band.subcarriers == 1:
            return [self.uplink(round_number, users, samples, plan, planned)]
        return self._uplinks(round_number, users, samples, plan, planned)

    def _uplinks(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        plan: Plan,
        planned: IntArray | None,
    ) -> list[Uplink]:
        whole = self.knowledge(round_number, int(np.max(users)) + 1)
        beamformers = np.broadcast_to(plan.beamformers, (len(whole.true), self.array.antennas))
        channels = with_precoders(whole.of_users(users), beamformers, plan.positions)
        setting = plan.positions, self._controls_of(users, channels.true[0], plan, planned)
        true, known = channels_under(channels, *setting, plan.robust)
        turns = unknown_turns(self.channel, self.band, round_number, users)
        limits = self.channel.max_power_of(users)
        if plan.power_limits is not None:
            selected = plan.selected if planned is None else planned[plan.selected]
            lowered = dict(zip(selected.tolist(), plan.power_limits, strict=True))
            limits = np.minimum(limits, [lowered.get(user, np.inf) for user in np.ravel(users)])
        shared = samples, limits, self.channel
        links = [
            uplink_through(beam, true[k], known[k], None if turns is None else turns[k], *shared)
            for k, beam in enumerate(beamformers)
        ]
        if self._others is not None:
            links = self._others.beside(links, whole, beamformers, *setting, plan.robust)
        return [replace(each, round=round_number, user_ids=np.asarray(users)) for each in links]

    def _controls_of(
        self, users: IntArray, channel: Channel, plan: Plan, planned: IntArray | None
    ) -> Controls:
        """The plan's controls, with only the rows of `users` where each user has one."""
        controls = dict(plan.controls)
        for name, control in controls_of(channel).items():
            if control.per_user and name in controls:
                everyone = max(self._users if self._others else self.scenario.users, max(users) + 1)
                if planned is None and len(controls[name]) < everyone:
                    raise ValueError(f"the plan sets {name} for only some users: give `planned`")
                rows = users if planned is None else np.searchsorted(planned, users)
                controls[name] = controls[name][rows]
        return controls

    def knowledge(self, round_number: int, users: int) -> Knowledge:
        """The true channel of at least so many users, and the server's estimate of it."""
        if self._others is not None and users > self._users:
            raise ValueError(f"the radio was made for {self._users} users, but {users} take part")
        # A channel that stays the same is estimated once.
        draw, settings = round_number if self.changes(users) else 0, self.channel
        # Each round asks for it twice. The user's code may have changed its own in between.
        is_kept = self.band.subcarriers > 1 or not self.has_own_source
        if not is_kept or self._last_band is None or self._last_band[0] != draw:
            model = SourceTraits(self._source(users)).angle_model
            errors = Uncertainty(settings.gain_error, settings.angle_error_deg, model)
            true = self.true_subcarriers(round_number, users)
            self._last_band = draw, estimated(true, errors, self.array, self._seed, draw)
        return self._last_band[1]

    def _with_path_loss(self, channels: list[Channel], round_number: int) -> list[Channel]:
        """The channels with shadowing, and with any interferers at their own distance."""
        if self._others is not None:
            channels = self._others.placed(channels, self.hardware, self.scenario, round_number)
        return shadowed(channels, self.channel.shadowing_db, self._seed)

    def _rows(self, users: int) -> int:
        """The rows of the channel for so many users. Any interferers follow all the run's."""
        return users if self._others is None else self._others.rows.stop

    def _source(self, users: int) -> ChannelSource:
        return self._build(users)[1]

    def _build(self, users: int) -> tuple[Scenario, ChannelSource]:
        """The scenario and the hardware's channels, built anew only if more users have come."""
        users = self._rows(users)
        if self._built is None or self._built[0].users < users:
            is_given = self.file is not None or self.has_own_source
            subcarriers = self.band.subcarriers
            sizes = {} if is_given else self.hardware.drawn_sizes(self.channel, self.array)
            check_drawn_size(users, antennas=self.array.antennas, subcarriers=subcarriers, **sizes)
            propagation = self._drawn(users) if self._given is None else self._given
            scenario = Scenario(
                self.channel, self.array, users, self._seed, propagation, is_given, subcarriers
            )
            try:
                source = self.hardware.source(scenario)
            except ValueError as error:
                raise ValueError(f"hardware {self.hardware_name}: {error}") from error
            self._built, self._last_band = (scenario, source), None
        return self._built

    def _drawn(self, users: int) -> ChannelSource:
        if not (self.has_own_source or self.channel.options):
            return RandomChannels(self.channel, users, self.array.antennas, self._seed)
        source: ChannelSource = CHANNELS.make(
            self.channel.model,
            self.channel.options,
            settings=self.channel,
            users=users,
            antennas=self.array.antennas,
            seed=self._seed,
        )
        return source
