"""What every planner returns, and the checks of its parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels.protocol import Channel, Controls, control_violation, controls_of
from channel_sim.geometry import Region
from channel_sim.propagation.wideband import carrier_index


class InfeasiblePlanError(ValueError):
    """A plan breaks a constraint of its problem."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Who transmits, how the hardware is set, and how the antennas' signals are combined.

    Build one with `Problem.plan`, which works out the selection and the objective.

    Attributes
    ----------
    selected : integers, shape (selected users,)
        The set E, as rising indices from 0 into the problem's users.
    beamformer : complex, shape (antennas,), or (subcarriers, antennas) for a wideband problem
        The receive vector q, of norm 1; on a wide band, a row for each subcarrier.
    positions : shape (antennas, 2), or None
        The layout p, in wavelengths. None if the channel does not depend on it.
    objective : float
        r, the error of channel inversion under this plan; no unit.
    lower_bound : float
        A value of r below which no plan for the problem can go.
    seconds : float
        The time that the planner took for this plan, without importing or compiling its code.
    steps : int
        The planner's own count of its steps.
    stop_reason : str
        Why the planner stopped.
    objective_trace, residual_trace : tuple of float
        r and the constraint residual after each outer step, for planners that have such steps.
    error : float or None
        The error per entry that the problem's scheme states, if it states one. It is for updates
        of unit power (v_u = 1), with the users that are not selected silent.
    search_trace : tuple of (int, float)
        The progress of the search before the outer steps: the evaluations spent so far, and the
        lowest r estimated by then. The first pair is the search's start.
    controls : dict of arrays
        The channel's controls other than positions, by name, such as a surface's phases. The
        channels under this plan are `channel.at(plan.positions, **plan.controls)`.
    robust : bool
        Whether the transmitters invert the mean channel under the problem's uncertainty, and not
        the estimate. `objective` and `error` then include what that uncertainty leaves.
    power_limits : shape (selected users,), or None
        The watts that the selected users keep below, if the planner lowers their own limits.
    held_lower_bound : float or None
        From `certify`: a value of r below which no plan with these very positions and controls
        can go. It is no bound on plans with others.
    metrics : dict
        Numbers of the planner's own, by name. They become columns, figures and entries of tables.
    """

    selected: IntArray
    beamformer: ComplexArray
    positions: FloatArray | None
    objective: float
    lower_bound: float
    seconds: float = 0.0
    steps: int = 0
    stop_reason: str = "done"
    objective_trace: tuple[float, ...] = ()
    residual_trace: tuple[float, ...] = ()
    error: float | None = None
    search_trace: tuple[tuple[int, float], ...] = ()
    controls: Controls = field(default_factory=dict)
    robust: bool = False
    power_limits: FloatArray | None = None
    held_lower_bound: float | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)

    @property
    def beamformers(self) -> ComplexArray:
        """Each subcarrier's beamformer, shape (subcarriers, antennas), also if there is one."""
        return np.atleast_2d(self.beamformer)

    @property
    def at_carrier(self) -> "Plan":
        """The plan with only the beamformer of the subcarrier that lies at the carrier."""
        return replace(self, beamformer=self.beamformers[carrier_index(len(self.beamformers))])

    @property
    def residual(self) -> float | None:
        """The planner's last constraint residual, if it has one."""
        return self.residual_trace[-1] if self.residual_trace else None


def checked_norm(beamformer: ComplexArray, antennas: int) -> float:
    """The beamformer's norm. Like the checks below, it raises InfeasiblePlanError."""
    if beamformer.shape != (antennas,):
        raise InfeasiblePlanError(f"the beamformer has shape {beamformer.shape}, not ({antennas},)")
    norm = float(np.linalg.norm(beamformer))
    if not 0 < norm < math.inf:
        raise InfeasiblePlanError(f"the beamformer's norm is {norm}")
    return norm


def checked_beamformers(given: ArrayLike, subcarriers: int, antennas: int) -> ComplexArray:
    """A beamformer of norm 1 for each subcarrier. A single one that is given serves them all."""
    rows = np.asarray(given, dtype=complex)
    if rows.ndim != 2 or (subcarriers == 1 and len(rows) > 1):
        return np.tile(rows / checked_norm(rows, antennas), (subcarriers, 1))
    if rows.shape != (subcarriers, antennas):
        raise InfeasiblePlanError(
            f"the beamformer has shape {rows.shape}, not ({subcarriers}, {antennas})"
        )
    return np.array([row / checked_norm(row, antennas) for row in rows])


def checked_layout(positions: ArrayLike | None, region: Region, antennas: int) -> FloatArray:
    """The positions as an array, if the region allows them or they are the fixed array."""
    if positions is None:
        raise InfeasiblePlanError("the antennas are movable, but the plan has no positions")
    layout = np.array(positions, dtype=float)
    if layout.shape != (antennas, 2):
        raise InfeasiblePlanError(f"positions have shape {layout.shape}, not ({antennas}, 2)")
    if not region.is_fixed(layout) and (violation := region.violation(layout)):
        raise InfeasiblePlanError(violation)
    return layout


def checked_controls(given: Mapping[str, ArrayLike], channel: Channel) -> Controls:
    """All the channel's controls: those given, and the others at their plain setting."""
    setting, controls = {}, controls_of(channel)
    if unknown := given.keys() - controls.keys():
        raise InfeasiblePlanError(f"the channel has no control named {min(unknown)}")
    for name, control in controls.items():
        array = np.asarray(given.get(name, plain := control.plain))
        if not control.fits(array):
            raise InfeasiblePlanError(f"{name} has shape {array.shape}, not {plain.shape}")
        # These are the types that a plan file gives back, so a resumed run computes the same.
        kind = np.float64 if plain.dtype.kind == "f" else np.int64
        is_real = array.dtype.kind in "biuf" and np.isfinite(array).all()
        if not is_real or (array.astype(kind) != array).any():
            numbers = "finite real" if kind is np.float64 else "whole"
            raise InfeasiblePlanError(f"{name} must hold {numbers} numbers")
        setting[name] = array.astype(kind).reshape(plain.shape if array.size else 0)
    if violation := control_violation(channel, setting):
        raise InfeasiblePlanError(violation)
    return setting


def checked_limits(limits: ArrayLike, selected: ArrayLike | None) -> FloatArray:
    """The power limits of the `selected` users, in the rising order of those."""
    watts = np.asarray(limits, dtype=float)
    if selected is None or watts.shape != np.shape(selected) or not (watts > 0).all():
        raise InfeasiblePlanError("power_limits must be a positive power for each selected user")
    return np.asarray(watts[np.argsort(selected)])


def checked_metrics(metrics: Mapping[str, float]) -> dict[str, float]:
    """A planner's own metrics, if each is one real number."""
    values = map(np.asarray, metrics.values() if isinstance(metrics, Mapping) else [None])
    if any(value.ndim or value.dtype.kind not in "fiub" for value in values):
        raise InfeasiblePlanError("metrics must be a dict with one real number for each name")
    return {name: float(value) for name, value in metrics.items()}


def checked_selection(selected: ArrayLike, count: int) -> IntArray:
    """The selected users in rising order, if they are distinct indices below `count`."""
    users = np.asarray(selected)
    if users.size == 0:
        raise InfeasiblePlanError("no user is selected")
    if users.ndim != 1 or users.dtype.kind not in "iu":
        raise InfeasiblePlanError("selected must be a list of user indices")
    if users.min() < 0 or users.max() >= count:
        raise InfeasiblePlanError(f"selected names a user outside 0 to {count - 1}")
    distinct = np.unique(users).astype(np.int64)
    if len(distinct) < len(users):
        raise InfeasiblePlanError("selected names a user twice")
    return distinct
