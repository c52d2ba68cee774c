"""Loads a preset or a file, with overrides, as a validated Experiment, and writes one as YAML."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from client.factories import extend_import_path
from configs.keys import (
    KEY_TYPES,
    METHODS_KEY,
    PLANNERS_KEY,
    TUNE_KEY,
    VARY_KEY,
    ConfigError,
    FlatSettings,
    flattened,
    full_key,
    nested,
)
from configs.layers import absolute, flat_layer
from configs.migrate.settings import with_old_defaults, with_own_options_marked
from configs.options import check_keys, left_behind
from configs.parts import METRICS, NAME_KEYS
from configs.schema import Experiment
from configs.yaml_reader import as_yaml, read_settings, read_value

DEFAULT_PRESET = "quickstart"
_PRESETS = Path(__file__).parent / "presets"
_CODE_KEYS = (*NAME_KEYS, METRICS.key, PLANNERS_KEY, VARY_KEY, TUNE_KEY, METHODS_KEY)
_MAX_EXTENDS = 20


def preset_names() -> list[str]:
    """The names of the built-in configs."""
    return sorted(path.stem for path in _PRESETS.glob("*.yaml"))


def load_experiment(
    config: str | Path = DEFAULT_PRESET, overrides: Mapping[str, Any] | None = None
) -> Experiment:
    """Load a preset or a YAML file, with `overrides` by dotted key. Raises ConfigError."""
    return build_experiment(load_settings(config, overrides or {}))


def load_settings(config: str | Path, overrides: Mapping[str, Any]) -> FlatSettings:
    """The merged settings, not yet validated, with absolute paths."""
    places: dict[str, str] = {}
    settings = merged(_layers(str(config), Path.cwd(), places, depth=0), overrides)
    check_keys(settings, places)
    return settings


def merged(
    base: FlatSettings, layer: Mapping[str, Any], folder: Path | None = None
) -> FlatSettings:
    """The settings of `layer` over `base`. Its relative paths and modules count from `folder`."""
    folder = folder or Path.cwd()
    try:
        top = flat_layer(with_own_options_marked(dict(layer), folder), folder)
    except ValueError as error:
        raise ConfigError(str(error)) from error
    settings = base | top
    if any(":" in str(top.get(key, "")).replace(": ", "") for key in _CODE_KEYS):
        known = settings.get("import_path") or []
        extra = [] if "import_path" in top else [str(folder), str(Path.cwd())]
        settings["import_path"] = list(dict.fromkeys([*known, *extra]))
    extend_import_path(Path(entry) for entry in settings.get("import_path") or [])
    for key in left_behind(base, top):
        del settings[key]
    return settings


def build_experiment(settings: FlatSettings) -> Experiment:
    """Validate merged settings as an Experiment. Raises ConfigError naming each bad key."""
    extend_import_path(Path(entry) for entry in settings.get("import_path") or [])
    try:
        return Experiment.model_validate(nested(with_old_defaults(settings)))
    except ValidationError as error:
        raise ConfigError("; ".join(_in_words(fault) for fault in error.errors())) from error


def parse_overrides(assignments: Iterable[str]) -> FlatSettings:
    """The settings that `KEY=VALUE` texts give, as `--set` takes them."""
    overrides: FlatSettings = {}
    for assignment in assignments:
        key, text = split_assignment(assignment)
        overrides[key] = read_value(key, text)
    return overrides


def split_assignment(assignment: str) -> tuple[str, str]:
    """The full key of a `KEY=VALUE` text, and its value, which is still text."""
    key, equals, text = assignment.partition("=")
    if not equals:
        raise ConfigError(f"{assignment!r} is not of the form KEY=VALUE")
    return full_key(key.strip()), text


def settings_of(experiment: Experiment) -> FlatSettings:
    """All of an experiment's settings by dotted key, in JSON's types."""
    return flattened(experiment.model_dump(mode="json"))


def experiment_yaml(experiment: Experiment) -> str:
    """A complete config file, which loads as the same experiment."""
    return as_yaml(experiment.model_dump(mode="json"))


def _layers(config: str, folder: Path, places: dict[str, str], depth: int) -> FlatSettings:
    if depth > _MAX_EXTENDS:
        raise ConfigError(f"`extends` goes round in a circle at {config}")
    path = _locate(config, folder)
    own_places: dict[str, str] = {}
    layer = read_settings(path, own_places)
    parent = layer.pop("extends", None)
    base = {} if parent is None else _layers(str(parent), path.parent, places, depth + 1)
    places |= own_places
    try:
        return merged(base, layer, path.parent)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from error


def _locate(config: str, folder: Path) -> Path:
    path = absolute(config, folder)
    preset = config.strip().lower().replace("_", "-").replace("cifar-10", "cifar10")
    if preset in preset_names() and not path.is_file():
        return _PRESETS / f"{preset}.yaml"
    if not path.exists():
        raise ConfigError(
            f"{config!r} is neither a file ({path}) nor a preset ({', '.join(preset_names())})"
        )
    return path


def _in_words(fault: Any) -> str:
    key = ".".join(map(str, fault["loc"]))
    message = fault["msg"].removeprefix("Value error, ")
    if not isinstance(fault["input"], dict):
        return f"{key} = {fault['input']!r}: {message[0].lower()}{message[1:]}"
    if f"{key}.{message.split()[0]}" in KEY_TYPES:
        return f"{key}.{message}"
    return message if key in ("", "planner", "hardware") else f"{key}: {message}"
