"""Plans as JSON, and for MATLAB."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Controls
from channel_sim.files.formats.array_file import open_variables
from channel_sim.limits import MAX_PLAN_FILE_BYTES
from channel_sim.text import read_text
from ota_strategy.files.matlab_plan import (
    is_matlab_file,
    matlab_plan_to_dict,
    unlisted_controls,
    write_matlab_plan,
)
from ota_strategy.plan import Plan

FORMAT_VERSION = 1

_REQUIRED = ("selected", "beamformer", "objective", "lower_bound")


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    """`plan` in plain types, from which `plan_from_dict` restores every bit.

    JSON has no infinity or NaN, so these are the strings "inf", "-inf" and "nan".
    """
    held = plan.held_lower_bound
    metrics = {name: _json_number(value) for name, value in plan.metrics.items()}
    return {
        "format_version": FORMAT_VERSION,
        "objective": _json_number(plan.objective),
        "lower_bound": _json_number(plan.lower_bound),
        **({} if held is None else {"held_lower_bound": _json_number(held)}),
        "error": None if plan.error is None else _json_number(plan.error),
        "seconds": float(plan.seconds),
        "steps": int(plan.steps),
        "stop_reason": str(plan.stop_reason),
        "selected": plan.selected.tolist(),
        "beamformer": np.stack([plan.beamformer.real, plan.beamformer.imag], axis=-1).tolist(),
        "positions": None if plan.positions is None else plan.positions.tolist(),
        "objective_trace": [_json_number(value) for value in plan.objective_trace],
        "residual_trace": [_json_number(value) for value in plan.residual_trace],
        "search_trace": [[int(work), _json_number(value)] for work, value in plan.search_trace],
        **({"robust": True} if plan.robust else {}),
        **({} if plan.power_limits is None else {"power_limits": plan.power_limits.tolist()}),
        **({"metrics": metrics} if metrics else {}),
    } | _control_fields(plan)


def _control_fields(plan: Plan) -> dict[str, Any]:
    """A field for each control other than positions, and their names in the field `controls`."""
    values = {name: np.asarray(value).tolist() for name, value in plan.controls.items()}
    return {"controls": list(values), **values} if values else {}


def plan_from_dict(data: Mapping[str, Any]) -> Plan:
    """The inverse of `plan_to_dict`. Raises ValueError naming the field at fault."""
    if not isinstance(data, Mapping):
        raise ValueError(f"a plan is a JSON object, not a {type(data).__name__}")
    version = data.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"format_version must be a whole number from 1, not {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"the plan has format version {version}, but this fluidair reads up to "
            f"{FORMAT_VERSION}. Upgrade fluidair"
        )
    if missing := [name for name in _REQUIRED if name not in data]:
        raise ValueError(f"the plan has no {', '.join(missing)}")
    fields: dict[str, Any] = {"positions": None}
    for name, (parse, expected) in _FIELDS.items():
        if name in data:
            try:
                fields[name] = parse(data[name])
            except (TypeError, ValueError, OverflowError, KeyError) as error:
                raise ValueError(f"the plan's {name} must be {expected}") from error
    plan = Plan(**fields, controls=_controls(data))
    antennas = plan.beamformer.shape[-1]
    if plan.positions is not None and len(plan.positions) != antennas:
        raise ValueError(f"the plan has {len(plan.positions)} positions for {antennas} antennas")
    return plan


def save_plan(plan: Plan, path: Path | str) -> None:
    """Write `plan` as strict JSON, one field a line; or for MATLAB, if `path` ends in `.mat`."""
    if Path(path).suffix.lower() == ".mat":
        write_matlab_plan(plan, Path(path), FORMAT_VERSION)
        return
    lines = [
        f'  "{name}": {json.dumps(value, allow_nan=False)}'
        for name, value in plan_to_dict(plan).items()
    ]
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def load_plan(path: Path | str) -> Plan:
    """Read a plan file. Raises ValueError naming the file and the fault."""
    if is_matlab_file(Path(path)):
        with open_variables(Path(path)) as variables:
            return plan_from_dict(matlab_plan_to_dict(variables))
    text = read_text(path, MAX_PLAN_FILE_BYTES)
    try:
        return plan_from_dict(json.loads(text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is cut off, or is not JSON: {error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _controls(data: Mapping[str, Any]) -> Controls:
    names = data["controls"] if "controls" in data else unlisted_controls(data)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError("the plan's controls must be a list of the names of other fields")
    controls = {}
    for name in names:
        try:
            controls[name] = np.array(data[name])
            if controls[name].dtype.kind not in "biuf" or not np.isfinite(controls[name]).all():
                raise ValueError(name)
        except (KeyError, ValueError) as error:
            raise ValueError(f"the plan's {name} must be an array of finite numbers") from error
    return controls


def _json_number(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))


def _indices(value: Any) -> IntArray:
    # MATLAB's jsonencode writes a list of one as a bare number.
    indices = np.atleast_1d(value)
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or indices.min() < 0:
        raise ValueError(value)
    return indices.astype(np.int64)


def _pairs(value: Any) -> FloatArray:
    pairs = np.array(value, dtype=float, ndmin=2)
    if pairs.shape[1:] != (2,) or not np.isfinite(pairs).all():
        raise ValueError(value)
    return pairs


def _beamformer(value: Any) -> ComplexArray:
    if np.ndim(value) == 3:
        return np.array([_beamformer(row) for row in value])
    # A view, because re + 1j * im would lose the sign of a zero.
    return _pairs(value).view(np.complex128)[:, 0]


def _trace(values: Any) -> tuple[float, ...]:
    return tuple(float(value) for value in values)


_FIELDS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "selected": (_indices, "a list of user indices from 0"),
    "beamformer": (_beamformer, "a finite [re, im] per antenna, or such a list per subcarrier"),
    "robust": (lambda value: {0: False, 1: True}[value], "true or false"),
    "positions": (
        lambda value: None if value is None else _pairs(value),
        "a finite [x, y] per antenna, or null",
    ),
    "power_limits": (lambda value: np.array(value, float, ndmin=1), "a list of watts"),
    "metrics": (lambda value: {k: float(v) for k, v in dict(value).items()}, "numbers by name"),
    "objective": (float, "a number"),
    "lower_bound": (float, "a number"),
    "held_lower_bound": (float, "a number"),
    "error": (lambda value: None if value is None else float(value), "a number, or null"),
    "seconds": (float, "a number"),
    "steps": (int, "a whole number"),
    "stop_reason": (str, "text"),
    "objective_trace": (_trace, "a list of numbers"),
    "residual_trace": (_trace, "a list of numbers"),
    "search_trace": (
        lambda pairs: tuple((int(work), float(value)) for work, value in pairs),
        "a list of [evaluations, r]",
    ),
}
