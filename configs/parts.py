"""The parts of an experiment that can be swapped, and the config key that names each."""

from typing import NamedTuple

from client.datasets import READERS
from client.datasets.own import COLUMN_OPTIONS
from client.schedules import SCHEDULES
from client.settings import LOSSES, MODELS, SPLITS
from ota_strategy.aggregation.optimizers import OPTIMIZERS
from ota_strategy.aggregation.transmission import SCHEMES
from ota_strategy.attacks.kinds import ATTACKS
from ota_strategy.interference.rows import INTERFERENCE
from ota_strategy.planners.registry import PLANNERS
from ota_strategy.radio import CHANNELS, HARDWARE
from ota_strategy.registry import Registry


class Part(NamedTuple):
    """A kind of part. `key` names it, and its section's unknown keys are its options."""

    key: str
    registry: Registry


def _without_options(first: object, second: object) -> None:
    """Stands for a built-in model, loss or split, so that checking a config loads no torch."""


DATA_SETS = Registry("data set", READERS, positional=2, options_of_own=COLUMN_OPTIONS)
MODEL_KINDS = Registry(
    "model", dict.fromkeys(MODELS, _without_options), positional=2, supplied=("width",)
)
PARTS = {
    "channel": Part("channel.model", CHANNELS),
    "hardware": Part("hardware.name", HARDWARE),
    "planner": Part("planner.name", PLANNERS),
    "transmission": Part("transmission.name", SCHEMES),
    "interference": Part("interference.name", INTERFERENCE),
    "attack": Part("attack.name", ATTACKS),
    "data": Part("data.name", DATA_SETS),
    "model": Part("model.name", MODEL_KINDS),
    "training": Part("training.optimizer", OPTIMIZERS),
}
_SPLITS = Registry(
    "split",
    dict.fromkeys(SPLITS, _without_options),
    positional=3,
    supplied=("num_partitions",),
    object_method="load_partition",
)
_SCHEDULES = Registry("schedule", SCHEDULES, positional=1, supplied=("rounds", "learning_rate"))
# These share a section with another part. An option goes to whichever of the two has it.
SECOND_PARTS = {
    "data": Part("data.split", _SPLITS),
    "training": Part("training.schedule", _SCHEDULES),
}
# A loss and a metric have a name and nothing else.
METRICS = Part("evaluation.metrics", Registry("metric", {}))
_LOSS = Part("training.loss", Registry("loss", dict.fromkeys(LOSSES, _without_options)))
# The part inside a wrapper is an option of that wrapper, and has its own under `inner_options`.
INNER_PARTS = (Part("planner.inner", PLANNERS), Part("transmission.inner", SCHEMES))
NAME_KEYS = {p.key: p for p in (*PARTS.values(), *SECOND_PARTS.values(), _LOSS, *INNER_PARTS)}


def parts_for(key: str) -> list[Part]:
    """The parts of which `key`, such as `training.gamma`, may be an option."""
    section = key.partition(".")[0]
    return [parts[section] for parts in (PARTS, SECOND_PARTS) if section in parts]
