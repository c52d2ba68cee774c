"""Plans as `.mat` files: users and ports counted from 1, vectors as columns, numbers as doubles."""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from channel_sim.fields.array import Variables, array_named
from channel_sim.fields.values import numbers, whole_number
from channel_sim.hardware import all_kinds
from ota_strategy.plan import Plan

_NUMBERS = ("objective", "lower_bound", "seconds", "steps")
_OPTIONAL_NUMBERS = ("error", "held_lower_bound")
_TRACES = ("objective_trace", "residual_trace")
FIELDS = (
    "format_version",
    "selected",
    "beamformer",
    "positions",
    "stop_reason",
    "search_trace",
    "controls",
    "robust",
    "power_limits",
    "subcarriers",
    "metrics",
    "metric_names",
    *_NUMBERS,
    *_OPTIONAL_NUMBERS,
    *_TRACES,
)


def is_matlab_file(path: Path) -> bool:
    """Whether the file is named `.mat` and begins as MATLAB's files do."""
    if path.suffix.lower() == ".mat":
        with contextlib.suppress(OSError), path.open("rb") as file:
            return file.read(6) == b"MATLAB"
    return False


def write_matlab_plan(plan: Plan, path: Path, format_version: int) -> None:
    """Write `plan` with a variable for each field."""
    from scipy.io import savemat

    fields: dict[str, Any] = {
        "format_version": float(format_version),
        "selected": plan.selected + 1.0,
        "beamformer": plan.beamformer,
        "positions": np.zeros((0, 0)) if plan.positions is None else plan.positions,
        "stop_reason": str(plan.stop_reason),
    }
    fields |= {name: np.array(vars(plan)[name], float) for name in (*_NUMBERS, *_TRACES)}
    fields["search_trace"] = np.array(plan.search_trace, float).reshape(-1, 2)
    for name in _OPTIONAL_NUMBERS:
        if (value := vars(plan)[name]) is not None:
            fields[name] = float(value)
    if plan.power_limits is not None:
        fields["power_limits"] = plan.power_limits
    if plan.metrics:
        # A metric's name need not be one that MATLAB allows for a field.
        fields |= {"metric_names": "\t".join(plan.metrics), "metrics": [*plan.metrics.values()]}
    if plan.robust:
        fields["robust"] = 1.0
    if plan.beamformer.ndim > 1:
        fields |= {"beamformer": plan.beamformer.T, "subcarriers": float(len(plan.beamformer))}
    if plan.controls:
        fields |= {"controls": " ".join(plan.controls), **plan.controls}
        fields |= {k: value + 1.0 for k, value in plan.controls.items() if _holds_indices(k)}
    with path.open("wb") as file:
        savemat(file, fields, oned_as="column")  # type: ignore[arg-type]


def matlab_plan_to_dict(variables: Variables) -> dict[str, Any]:
    """The variables of a `.mat` plan, as the fields that its JSON file would have."""
    selected = numbers(variables, "selected", users=None)
    if selected.min() < 1 or selected.max() > 2**53 or (selected % 1).any():
        raise ValueError("selected must hold users' numbers, from 1")
    band = (
        {"subcarriers": whole_number(variables, "subcarriers")}
        if "subcarriers" in variables
        else {}
    )
    beamformer = numbers(variables, "beamformer", complex, antennas=None, **band)
    data: dict[str, Any] = {
        "selected": selected.astype(np.int64) - 1,
        "beamformer": np.stack([beamformer.real.T, beamformer.imag.T], axis=-1),
    }
    if "format_version" in variables:
        data["format_version"] = whole_number(variables, "format_version")
    if "positions" in variables and array_named(variables, "positions").size:
        data["positions"] = numbers(variables, "positions", antennas=len(beamformer), axes=2)
    if "power_limits" in variables:
        data["power_limits"] = numbers(variables, "power_limits", selected=len(selected))
    if "metric_names" in variables:
        names, values = (array_named(variables, key).read() for key in ("metric_names", "metrics"))
        data["metrics"] = dict(zip(str(names.item()).split("\t"), values.ravel(), strict=True))
    if "search_trace" in variables:
        data["search_trace"] = array_named(variables, "search_trace").read().reshape(-1, 2).tolist()
    for name in variables.keys() & {
        *_NUMBERS,
        *_OPTIONAL_NUMBERS,
        *_TRACES,
        "stop_reason",
        "robust",
    }:
        values = array_named(variables, name).read().ravel().tolist()
        data[name] = values if name in _TRACES else next(iter(values), "")
    data["controls"] = control_names(variables)
    for name in variables.keys() & data["controls"]:
        array = array_named(variables, name).read()
        # MATLAB stores a vector as a column.
        data[name] = array[:, 0] if array.shape[1:] == (1,) else array
        if _holds_indices(name):
            if array.dtype.kind not in "iuf" or not (array >= 1).all() or (array % 1).any():
                raise ValueError(f"{name} must hold ports' numbers, from 1")
            data[name] = data[name].astype(np.int64) - 1
    return data


def control_names(variables: Variables) -> list[str]:
    """The variables of a plan's file that hold its controls other than positions."""
    if "controls" not in variables:
        return unlisted_controls(variables)
    return " ".join(array_named(variables, "controls").read().astype(str).ravel()).split()


def unlisted_controls(fields: Collection[str]) -> list[str]:
    """The built-in controls among these fields. Another program's plan does not list them."""
    kinds = all_kinds().values() if set(fields) - set(FIELDS) else ()
    return [name for kind in kinds for name in kind.controls if name in fields]


def _holds_indices(control: str) -> bool:
    return any(control in kind.indices for kind in all_kinds().values())
