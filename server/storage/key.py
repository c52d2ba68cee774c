"""What tells runs apart: the key of a run's numbers, and the scheme behind its `error`."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from typing import Any

from channel_sim.schemes import BUILT_IN, Scheme
from channel_sim.schemes.protocol import planned_for
from configs.hashing.objects import hash_object
from configs.keys import FlatSettings
from configs.loader import settings_of
from configs.migrate import RESULTS_VERSION
from configs.migrate.added import ADDED_KEYS, ADDED_OPTIONS
from configs.parts import PARTS
from configs.python_objects import shown_name
from configs.schema import Experiment
from ota_strategy.aggregation.transmission import scheme_name


def hashed_settings(experiment: Experiment) -> FlatSettings:
    """`settings_of` the experiment, without the newer settings that are at their defaults."""
    settings = settings_of(experiment)
    defaults = dict(_key_defaults())
    for section, part in ADDED_OPTIONS:
        if settings[PARTS[section].key] == part:
            defaults |= _option_defaults(section, part)
    return {k: v for k, v in settings.items() if k not in defaults or v != defaults[k]}


@functools.cache
def _key_defaults() -> FlatSettings:
    return {k: v for k, v in settings_of(Experiment()).items() if k.startswith(ADDED_KEYS)}


@functools.cache
def _option_defaults(section: str, part: str) -> FlatSettings:
    kind: Any = Experiment.model_fields[section].annotation
    written = kind(name=part).model_dump(mode="json")
    return {f"{section}.{k}": v for k, v in written.items() if k in ADDED_OPTIONS[section, part]}


def variant_key(experiment: Experiment, hashes: Mapping[str, str]) -> str:
    """A hash of all that decides a run's numbers but its seed. `hashes` are those of its sources.

    A Python object counts by its name here, since its code and state are among the `hashes`.
    """
    settings = {
        key: value
        for key, value in hashed_settings(experiment).items()
        if key not in ("seed", "import_path") and not key.startswith("compare.")
    }
    return _hash([settings, dict(hashes), RESULTS_VERSION])


def run_key(variant_key: str, seed: int, draws: int = 1, first_trial: int | None = None) -> str:
    """The key of the folder with so many `draws` of a variant: seeds from `seed` on, or trials."""
    return _hash([variant_key, seed, draws, *([] if first_trial is None else [first_trial])])


def _hash(data: Any) -> str:
    return hashlib.sha256(shown_name(json.dumps(data, sort_keys=True)).encode()).hexdigest()[:32]


def scheme_key(scheme: Scheme) -> str:
    """The scheme that plans are made for, with its options, such as `coherent(heterogeneity=1)`.

    It is the same for two runs if their column `error` is the same function.
    """
    planned: Any = planned_for(scheme)
    name = scheme_name(planned)
    if type(planned) not in BUILT_IN.values():
        hashed = hash_object(planned)
        return f"{name}({_hash([hashed.code, hashed.state])[:12]})"
    fields = dataclasses.fields(planned) if dataclasses.is_dataclass(planned) else ()
    options = {field.name: getattr(planned, field.name) for field in fields}
    # An option may have been given as 1 or as 1.0.
    shown = [f"{key}={value:.15g}" for key, value in options.items() if value is not None]
    return f"{name}({', '.join(shown)})" if shown else name
