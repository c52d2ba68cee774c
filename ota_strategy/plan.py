"""What every planner returns."""

from dataclasses import dataclass, field

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Controls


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
    beamformer : complex, shape (antennas,)
        The receive vector q, of norm 1.
    positions : shape (antennas, 2), or None
        The layout p, in wavelengths. None if the channel does not depend on it.
    objective : float
        r, the error of channel inversion under this plan; no unit.
    lower_bound : float
        A value of r below which no plan for the problem can go.
    seconds : float
        The time that the planner took for this plan.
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

    @property
    def residual(self) -> float | None:
        """The planner's last constraint residual, if it has one."""
        return self.residual_trace[-1] if self.residual_trace else None
