"""The parts of an experiment that can be swapped, and the config key that names each."""

from typing import NamedTuple

from client.datasets import READERS
from client.settings import LOSSES, MODELS
from ota_strategy.aggregation.optimizers import OPTIMIZERS
from ota_strategy.aggregation.transmission import SCHEMES
from ota_strategy.planners.registry import PLANNERS
from ota_strategy.radio import CHANNELS, HARDWARE
from ota_strategy.registry import Registry


class Part(NamedTuple):
    """A kind of part. `key` names it, and its section's unknown keys are its options."""

    key: str
    registry: Registry


def _without_options(first: object, second: object) -> None:
    """A stand-in for the built-in models and losses, so that checking a config loads no torch."""


DATA_SETS = Registry("data set", READERS, positional=2)
MODEL_KINDS = Registry(
    "model", dict.fromkeys(MODELS, _without_options), positional=2, supplied=("width",)
)
PARTS = {
    "channel": Part("channel.model", CHANNELS),
    "hardware": Part("hardware.name", HARDWARE),
    "planner": Part("planner.name", PLANNERS),
    "transmission": Part("transmission.name", SCHEMES),
    "data": Part("data.name", DATA_SETS),
    "model": Part("model.name", MODEL_KINDS),
    "training": Part("training.optimizer", OPTIMIZERS),
}
# The options under `training` are the optimiser's, so a loss has a name and nothing else.
_LOSS = Part("training.loss", Registry("loss", dict.fromkeys(LOSSES, _without_options)))
NAME_KEYS = {part.key: part for part in (*PARTS.values(), _LOSS)}
