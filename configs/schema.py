"""The schema of an experiment, which is composed of every package's own settings."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import (
    BaseModel,
    Field,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from channel_sim.hardware import Hardware
from channel_sim.limits import MAX_USERS, check_size
from channel_sim.schemes import Scheme
from channel_sim.settings import BAND_KEYS, ArraySettings, ChannelSettings
from client.settings import (
    DataSettings,
    Device,
    ModelSettings,
    PartSettings,
    Settings,
    TrainingSettings,
)
from configs.parts import PARTS
from ota_strategy.aggregation.optimizers import Optimizer, make_optimizer
from ota_strategy.planners import Planner
from ota_strategy.planners.registry import canonical_name
from ota_strategy.radio import Radio
from ota_strategy.registry import Registry
from ota_strategy.scheduler import Scheduler

FORMAT_VERSION = 1
MAX_ROUNDS = 1_000_000
MAX_RUNS = 100_000

_CHANNEL_KEYS = {field.name for field in dataclasses.fields(ChannelSettings)} - {"options"}
# A channel model of the user's may have options of these names, which are then its own.
_YIELDING_KEYS = {*BAND_KEYS, "distortion", "shadowing_db", "energy_budget", "symbol_rate"}


class _Named(PartSettings):
    """A section with a `name`. Each of its other keys is an option of the named part."""

    registry: ClassVar[Registry]

    @model_validator(mode="wrap")
    @classmethod
    def _with_default_options(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """Check the options, and write the defaults out so that a stored config is complete."""
        if not isinstance(given, dict):
            return validate(given)
        options = dict(given)
        if (name := options.pop("name", cls.model_fields["name"].default)) is None:
            if options:
                raise ValueError(f"{next(iter(options))} is an option: give it a name to go with")
            return validate({"name": None})
        name = cls.registry.canonical(str(name))
        factory = cls.registry.factory(name)
        if isinstance(factory, type) and issubclass(factory, BaseModel):
            options = cls.registry.make(name, options).model_dump(mode="json")
        else:
            options = cls.registry.checked(name, options)
            # Built-in parts check their ranges when built. A user's part is built only by its run.
            if name in cls.registry.built_in:
                cls.registry.make(name, options)
        return validate({"name": name, **options})


class HardwareSettings(_Named):
    """The section `hardware`: the name of a kind of adjustable antenna, and its options."""

    registry: ClassVar[Registry] = PARTS["hardware"].registry

    name: str = "movable"

    def build(self) -> Hardware:
        """The hardware with these options."""
        return cast(Hardware, self.registry.make(self.name, self.options))


class PlannerSettings(_Named):
    """The section `planner`: a planner's name and its options."""

    registry: ClassVar[Registry] = PARTS["planner"].registry

    name: str = "pdd"

    def build(self) -> Planner:
        """A new planner with these options."""
        return cast(Planner, self.registry.make(self.name, self.options))


class TransmissionSettings(_Named):
    """The section `transmission`: a scheme's name and its options."""

    registry: ClassVar[Registry] = PARTS["transmission"].registry

    name: str | None = None

    def build(self) -> Scheme | None:
        """A new scheme with these options, or None if the choice is left to the planner."""
        if self.name is None:
            return None
        return cast(Scheme, self.registry.make(self.name, self.options))


class EvaluationSettings(Settings):
    """The section `evaluation`: how often the loss on all users' data is computed."""

    train_loss_every: int = Field(default=1, ge=0)


class FaultSettings(Settings):
    """The section `faults`: how long to wait for nodes, and when to give a run up."""

    connect_timeout_s: float = Field(default=120.0, gt=0)
    reply_timeout_s: float = Field(default=600.0, gt=0)
    max_silent_rounds: int = Field(default=3, ge=1)
    max_loss: float = Field(default=1e4, gt=0)


class CompareSettings(Settings):
    """The section `compare`: what `fluidair compare` runs unless its flags say otherwise."""

    planners: tuple[str, ...] = Field(default=("pdd", "fpa", "ideal"), min_length=1)
    methods: dict[str, dict[str, Any]] = Field(default={})
    draws: int = Field(default=4, ge=1, le=MAX_RUNS)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default={})

    @field_validator("planners")
    @classmethod
    def _distinct_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(canonical_name(name) for name in names))


class Experiment(Settings):
    """Everything that decides a run's result. The defaults are the paper's, on MNIST."""

    format_version: int = FORMAT_VERSION
    seed: int = Field(default=0, ge=0, lt=2**63)
    rounds: int = Field(default=100, ge=1, le=MAX_ROUNDS)
    users: int = Field(default=100, ge=1, le=MAX_USERS)
    replan_every: int = Field(default=1, ge=0)
    device: Device = "auto"
    threads: int = Field(default=1, ge=1, le=1024)
    batching: bool = True
    import_path: tuple[Path, ...] = ()
    data: DataSettings = DataSettings()
    model: ModelSettings = ModelSettings()
    training: TrainingSettings = TrainingSettings()
    channel: ChannelSettings = ChannelSettings()
    array: ArraySettings = ArraySettings()
    hardware: HardwareSettings = HardwareSettings()
    planner: PlannerSettings = Field(default={}, validate_default=True)
    transmission: TransmissionSettings = TransmissionSettings()
    evaluation: EvaluationSettings = EvaluationSettings()
    faults: FaultSettings = FaultSettings()
    compare: CompareSettings = CompareSettings()

    @field_validator("channel", "data", "model", "training", mode="before")
    @classmethod
    def _with_checked_options(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, PartSettings):
            given = dict(given)
        if not isinstance(given, dict):
            return given
        section = str(info.field_name)
        part, default = PARTS[section], cls.model_fields[section].default
        known = _CHANNEL_KEYS if section == "channel" else set(type(default).model_fields)
        name_field = part.key.partition(".")[2]
        name = part.registry.canonical(str(given.get(name_field, getattr(default, name_field))))
        if section == "channel" and ":" in name:
            known = known - {
                k for k in given.keys() & _YIELDING_KEYS if part.registry.takes(name, k)
            }
        settings = {key: value for key, value in given.items() if key in known} | {name_field: name}
        options = {key: value for key, value in given.items() if key not in known}
        # A module of the user's may exist only on the machines that will run it.
        if options or name in part.registry.built_in:
            options = part.registry.checked(name, options)
        return settings | ({"options": options} if section == "channel" else options)

    @field_serializer("channel", mode="wrap")
    def _with_options_beside(self, channel: ChannelSettings, dump: Callable[[Any], Any]) -> Any:
        settings = dump(channel)
        options = settings.pop("options")
        # Written out, one of our defaults would be read back as the option of such a model.
        for key in _YIELDING_KEYS if ":" in channel.model else ():
            if settings[key] == getattr(ChannelSettings, key):
                del settings[key]
        return settings | options

    @model_validator(mode="after")
    def _within_limits(self) -> "Experiment":
        paths = self.channel.paths if self.channel.model == "multipath" else 1
        check_size(self.users, paths, self.array.antennas)
        if isinstance(limits := self.channel.power_dbm, tuple) and len(limits) != self.users:
            raise ValueError(
                f"channel.power_dbm lists {len(limits)} limits, but there are {self.users} users. "
                "Give one number for all, or one for each"
            )
        has_paths = self.channel.file is None and self.channel.model in ("los", "multipath")
        # Other hardware is checked when its radio is built.
        if has_paths and self.hardware.name == "movable":
            try:
                self.array.layouts.check_fits(self.array.antennas)
            except ValueError as error:
                raise ValueError(f"array: {error}") from error
        if self.training.optimizer in PARTS["training"].registry.built_in:
            self.optimizer()
        return self

    def radio(self) -> Radio:
        """A new radio with this experiment's channel, antennas, hardware and seed."""
        hardware, users, rounds = self.hardware.build(), self.users, self.rounds
        return Radio(
            self.channel, self.array, self.seed, hardware=hardware, users=users, rounds=rounds
        )

    def scheduler(self) -> Scheduler:
        """A new scheduler, with a new radio, planner and scheme."""
        planner, scheme = self.planner.build(), self.transmission.build()
        return Scheduler(self.radio(), planner, self.seed, self.replan_every, scheme, self.rounds)

    def optimizer(self) -> Optimizer:
        """A new optimiser for the server's step."""
        step = self.training
        return make_optimizer(step.optimizer, step.learning_rate, step.momentum, **step.options)
