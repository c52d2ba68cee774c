"""What a client needs to know. The server sends it with every message."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from client.datasets import READERS

MODELS = ("softmax", "linear", "mlp", "cnn", "resnet")
LOSSES = ("cross_entropy", "mse")
# These splits give each user a size that follows from the settings alone.
SIZED_SPLITS = ("stratified", "iid", "dirichlet", "shards")
SPLITS = (*SIZED_SPLITS, "natural")
Device = Literal["auto", "cpu", "cuda"]
# A config has this before an option of a part that is named like one of its section's keys.
OWN_PREFIX = "own_"


def choice(value: Any, choices: Collection[str], or_factory: bool = False) -> str:
    """The choice that `value` names, whatever its case and punctuation: `CIFAR-10` is `cifar10`."""
    if or_factory and ":" in str(value):
        return str(value).strip()
    for name in choices:
        if _squashed(name) == _squashed(str(value)):
            return name
    own = ", or module:factory" if or_factory else ""
    raise ValueError(f"choose from {', '.join(choices)}{own}")


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _named(choices: Collection[str]) -> BeforeValidator:
    return BeforeValidator(lambda value: choice(value, choices, or_factory=True))


class Settings(BaseModel):
    """A section of a config. It cannot be changed, and refuses unknown keys and NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PartSettings(Settings):
    """Settings that name a part. Any key beyond their own is an option of that part."""

    model_config = ConfigDict(extra="allow")

    @property
    def options(self) -> dict[str, Any]:
        """The part's own arguments, by their names."""
        marked = {OWN_PREFIX + name: name for name in type(self).model_fields}
        return {marked.get(key, key): value for key, value in (self.model_extra or {}).items()}


class TwoPartSettings(PartSettings):
    """Settings that name a second part too: the data's split, or the optimiser's schedule.

    Attributes
    ----------
    second_options
        The options of the second part. A config has them beside the section's other keys.
    """

    second_options: dict[str, Any] = Field(default={})

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


class DataSettings(TwoPartSettings):
    """The `data` section: the data set, how it is split among the users, and its scaling."""

    name: Annotated[str, _named(READERS)] = "mnist"
    dir: Path | None = None
    split: Annotated[str, _named(SPLITS)] = "stratified"
    shuffle_rows: bool = True
    samples_per_user: int = Field(default=270, ge=1, le=10_000_000)
    size_spread: float = Field(default=0.0, ge=0, le=5)
    dirichlet_alpha: float = Field(default=0.5, ge=0.001, le=1e6)
    shards_per_user: int = Field(default=2, ge=1, le=1000)
    mean: float = 0.0
    std: float = Field(default=1.0, gt=0)
    augment: bool = False


class ModelSettings(PartSettings):
    """The `model` section: a built-in model, or a user's `module:factory`."""

    name: Annotated[str, _named(MODELS)] = "softmax"
    width: int | None = Field(default=None, ge=1, le=16_384)


class TrainingSettings(TwoPartSettings):
    """The `training` section: the loss, the server's optimiser, and each user's local work."""

    loss: Annotated[str, _named(LOSSES)] | None = None
    optimizer: str = "sgd"
    learning_rate: float = Field(default=0.05, gt=0)
    momentum: float = Field(default=0.0, ge=0, lt=1)
    batch_size: int | None = Field(default=None, ge=1)
    drop_last: bool = False
    local_steps: int = Field(default=1, ge=1, le=100_000)
    local_epochs: int | None = Field(default=None, ge=1, le=100_000)
    local_learning_rate: float | None = Field(default=None, gt=0)
    weight_decay: float = Field(default=0.0, ge=0)
    schedule: str | None = None

    @model_validator(mode="after")
    def _steps_or_epochs(self) -> Self:
        if self.local_epochs is not None and self.local_steps > 1:
            raise ValueError("give local_steps or local_epochs, not both")
        return self

    def steps_for(self, samples: int) -> int:
        """The number of local steps that a user with so many samples takes in a round."""
        batches = (math.floor if self.drop_last else math.ceil)(
            samples / (self.batch_size or samples)
        )
        if self.local_epochs is None:
            return self.local_steps if batches else 0
        return self.local_epochs * batches

    def processed(self, samples: int) -> int:
        """How many samples go through those steps, counting each time that one does."""
        if self.local_epochs is not None and not self.drop_last:
            return self.local_epochs * samples
        return self.steps_for(samples) * min(self.batch_size or samples, samples)


class ClientSettings(Settings):
    """Everything that a client needs to know about a run.

    From `classes` on, the fields describe the test set, so that all nodes build the same model.
    Unless each sample has one of the `classes`, there are none, and its label has `target_shape`.

    Attributes
    ----------
    position_classes
        The number of classes, where the labels give one for each token or pixel; or else 0.
    integer_labels
        Whether labels that are not among `classes` are stored as integers, and may stay so.
    column_labels
        Whether the data gives each label as a vector of one entry.
    predicts_tokens
        Whether the labels are the input's own tokens.
    """

    seed: int
    users: int
    data: DataSettings
    model: ModelSettings
    training: TrainingSettings
    device: Device
    threads: int
    batching: bool = True
    validation: float = 0.0
    import_path: tuple[Path, ...]
    classes: tuple[str, ...]
    input_shape: tuple[int, ...]
    integer_inputs: bool = False
    target_shape: tuple[int, ...] = ()
    position_classes: int = 0
    integer_labels: bool = False
    column_labels: bool = False
    predicts_tokens: bool = False

    @property
    def outputs(self) -> int:
        """How many numbers a model gives for one sample, or for one token or pixel."""
        return len(self.classes) or self.position_classes or math.prod(self.target_shape)
