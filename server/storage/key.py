"""What tells runs apart: the key of a run's numbers, and the scheme behind its `error`."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

from channel_sim.schemes import BUILT_IN, Scheme
from channel_sim.schemes.protocol import planned_for
from configs.hashing.objects import hash_object
from configs.loader import settings_of
from configs.migrate import RESULTS_VERSION
from configs.python_objects import shown_name
from configs.schema import Experiment
from ota_strategy.aggregation.transmission import scheme_name


def variant_key(experiment: Experiment, hashes: Mapping[str, str]) -> str:
    """A hash of all that decides a run's numbers but its seed. `hashes` are those of its sources.

    A Python object counts by its name here, since its code and state are among the `hashes`.
    """
    settings = {
        key: value
        for key, value in settings_of(experiment).items()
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
