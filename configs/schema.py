"""The schema of an experiment, which is composed of every package's own settings."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import (
    BaseModel,
    Field,
    FieldSerializationInfo,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from channel_sim.arrays import FloatArray
from channel_sim.hardware import Hardware
from channel_sim.interference import Interference
from channel_sim.limits import MAX_USERS, check_size
from channel_sim.schemes import Scheme
from channel_sim.settings import ArraySettings, ChannelSettings
from client.schedules import rate_factors
from client.settings import (
    DataSettings,
    Device,
    ModelSettings,
    PartSettings,
    Settings,
    TrainingSettings,
)
from configs.migrate import FORMAT_VERSION, READABLE_VERSIONS
from configs.parts import METRICS, PARTS, SECOND_PARTS
from configs.sections import SECTION_DEFAULTS, section_as_written, sorted_section
from configs.spellings import respelt
from ota_strategy.aggregation.columns import checked_names
from ota_strategy.aggregation.costs import CostSettings
from ota_strategy.aggregation.optimizers import Optimizer, make_optimizer
from ota_strategy.attacks.adversary import Adversary, Attackers, make_attack
from ota_strategy.attacks.kinds import DEFAULT_SHARE
from ota_strategy.planners import Planner
from ota_strategy.planners.registry import canonical_name
from ota_strategy.radio import Radio
from ota_strategy.registry import Registry
from ota_strategy.scheduler import Scheduler

MAX_ROUNDS = 1_000_000
MAX_RUNS = 100_000
# A metric of one method at one setting is read whole, and so many values take 160 MB.
MAX_TRIALS = 20_000_000
_TUNING_TRIALS = 10_000


class _Named(PartSettings):
    """A section with a `name`. Each key that is no field of its own is an option of that part."""

    registry: ClassVar[Registry]

    @model_validator(mode="wrap")
    @classmethod
    def _with_default_options(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """Check the options, and write the defaults out so that a stored config is complete."""
        if not isinstance(given, dict):
            return validate(given)
        options = dict(given)
        own = {key: options.pop(key) for key in given if key in cls.model_fields and key != "name"}
        if (name := options.pop("name", cls.model_fields["name"].default)) is None:
            if options:
                raise ValueError(f"{next(iter(options))} is an option: give it a name to go with")
            return validate({"name": None, **own})
        name = cls.registry.canonical(str(name))
        factory = cls.registry.factory(name)
        if isinstance(factory, type) and issubclass(factory, BaseModel):
            options = cls.registry.make(name, options).model_dump(mode="json")
        else:
            options = cls.registry.checked(name, options)
            # Built-in parts check their ranges when built. A user's part is built only by its run.
            if name in cls.registry.built_in:
                cls.registry.make(name, options)
        return validate({"name": name, **own, **options})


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


class InterferenceSettings(_Named):
    """The section `interference`: the kind of transmitter that is not learning, and its options."""

    registry: ClassVar[Registry] = PARTS["interference"].registry

    name: str | None = None

    def build(self) -> Interference | None:
        """The interference with these options, or None if there is none."""
        if self.name is None:
            return None
        return cast(Interference, self.registry.make(self.name, self.options))


class AttackSettings(_Named):
    """The section `attack`: what Byzantine users send, their share, and the attack's options."""

    registry: ClassVar[Registry] = PARTS["attack"].registry

    name: str | None = None
    share: float = Field(default=DEFAULT_SHARE, ge=0, le=1)

    def build(self) -> Attackers | None:
        """New attackers with these options, or None if all users are honest."""
        return None if self.name is None else make_attack(self.name, self.share, **self.options)


class EvaluationSettings(Settings):
    """The section `evaluation`: what is measured beside training, and how often."""

    train_loss_every: int = Field(default=1, ge=0)
    test_every: int = Field(default=1, ge=0)
    metrics: dict[str, str] = Field(default={})
    tensorboard: bool = False
    validation: float = Field(default=0.0, ge=0, lt=1)

    @field_validator("metrics")
    @classmethod
    def _with_free_names(cls, metrics: dict[str, str]) -> dict[str, str]:
        checked_names(dict.fromkeys(metrics, 0), METRICS.key)
        return metrics

    def tests_in(self, round_number: int, rounds: int) -> bool:
        """Whether the model is tested after this round. After round 0 and the last, it is."""
        is_due = self.test_every > 0 and round_number % self.test_every == 0
        return is_due or round_number in (0, rounds)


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
    trials: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default={})
    tune: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default={})
    tune_draws: int = Field(default=3, ge=1, le=MAX_RUNS)
    tune_by: str | None = None
    target: float | None = Field(default=None, gt=0)
    columns: tuple[str, ...] = ()
    figures: tuple[str, ...] = ()
    intervals: bool = True

    @property
    def count(self) -> int:
        """The number of trials if there are any, and else that of the draws."""
        return self.trials or self.draws

    @property
    def tuning_count(self) -> int:
        """The same for each candidate of a tuning. `tune_draws` counts trials too, if it is set."""
        if self.trials is None or "tune_draws" in self.model_fields_set:
            return self.tune_draws
        return min(self.trials, _TUNING_TRIALS)

    @model_serializer(mode="wrap")
    def _with_trials_if_set(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        # The name of a comparison's default folder is a hash of these, and must stay the same.
        return {key: value for key, value in dump(self).items() if key != "trials" or value}

    @field_validator("target")
    @classmethod
    def _as_a_share(cls, target: float | None) -> float | None:
        if target is not None and target > 1:
            raise ValueError(f"give the accuracy as a share up to 1, such as {target / 100:g}")
        return target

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
    channel: ChannelSettings = SECTION_DEFAULTS["channel"]
    array: ArraySettings = ArraySettings()
    hardware: HardwareSettings = HardwareSettings()
    planner: PlannerSettings = Field(default={}, validate_default=True)
    transmission: TransmissionSettings = TransmissionSettings()
    interference: InterferenceSettings = InterferenceSettings()
    attack: AttackSettings = AttackSettings()
    costs: CostSettings = CostSettings()
    evaluation: EvaluationSettings = EvaluationSettings()
    faults: FaultSettings = FaultSettings()
    compare: CompareSettings = CompareSettings()

    @model_validator(mode="before")
    @classmethod
    def _respelt(cls, given: Any) -> Any:
        return respelt("", cls, given)

    @field_validator("format_version", mode="before")
    @classmethod
    def _readable(cls, version: Any) -> Any:
        if version not in READABLE_VERSIONS:
            raise ValueError(f"this fluidair reads up to {FORMAT_VERSION}")
        return version

    @field_validator("channel", "data", "model", "training", mode="before")
    @classmethod
    def _with_checked_options(cls, given: Any, info: ValidationInfo) -> Any:
        return sorted_section(str(info.field_name), given)

    @field_serializer("channel", "data", "training", mode="wrap")
    def _with_options_beside(
        self, given: Any, dump: Callable[[Any], Any], info: FieldSerializationInfo
    ) -> Any:
        return section_as_written(info.field_name, dump(given))

    @model_validator(mode="after")
    def _within_limits(self) -> "Experiment":
        paths = self.channel.paths if self.channel.model == "multipath" else 1
        check_size(self.users, paths, self.array.antennas)
        for key, kind, values in (
            ("channel.power_dbm", "limits", self.channel.power_dbm),
            ("channel.downlink_snr_db", "SNRs", self.channel.downlink_snr_db),
            ("costs.cpu_ghz", "clock rates", self.costs.cpu_ghz),
        ):
            if isinstance(values, tuple) and len(values) != self.users:
                raise ValueError(
                    f"{key} lists {len(values)} {kind}, but there are {self.users} users. "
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
        """A new radio with this experiment's channel, antennas, hardware, interference and seed."""
        return Radio(
            self.channel,
            self.array,
            self.seed,
            hardware=self.hardware.build(),
            interference=self.interference.build(),
            users=self.users,
            rounds=self.rounds,
        )

    def scheduler(self) -> Scheduler:
        """A new scheduler, with a new radio, planner and scheme."""
        planner, scheme = self.planner.build(), self.transmission.build()
        return Scheduler(self.radio(), planner, self.seed, self.replan_every, scheme, self.rounds)

    def adversary(self) -> Adversary | None:
        """The users who attack under this seed, with a new attack; None if nobody does."""
        attackers = self.attack.build()
        users = attackers.among(range(self.users), self.seed) if attackers else []
        return Adversary(attackers.attack, users, self.seed) if attackers and users else None

    def optimizer(self) -> Optimizer:
        """A new optimiser for the server's step."""
        step = self.training
        return make_optimizer(step.optimizer, step.learning_rate, step.momentum, **step.options)

    def rate_factors(self) -> FloatArray:
        """The schedule's factor on the learning rate in each round from 1; shape (rounds,)."""
        training, registry = self.training, SECOND_PARTS["training"].registry
        if (name := training.schedule) is None:
            return np.ones(self.rounds)
        known = {"rounds": self.rounds, "learning_rate": training.learning_rate}
        supplied = {key: known[key] for key in registry.arguments(name) if key in known}
        return rate_factors(registry.factory(name), supplied | training.second_options, self.rounds)
