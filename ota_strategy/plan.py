"""What every planner returns."""

from dataclasses import dataclass

from channel_sim.arrays import ComplexArray, FloatArray, IntArray


class InfeasiblePlanError(ValueError):
    """A plan breaks a constraint of its problem."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Who transmits, where the antennas stand, and how their signals are combined.

    Build one with `Problem.plan`, which works out the selection and the objective.

    Attributes
    ----------
    selected : shape (selected,)
        User indices from 0, rising: the set E.
    beamformer : shape (antennas,)
        The unit-norm receive vector q.
    positions : shape (antennas, 2), or None
        The layout p in wavelengths; None where the channel does not depend on it.
    objective, lower_bound
        r, and a value below which no plan for the problem can go.
    seconds
        Time spent on this solve alone.
    steps, stop_reason
        The solver's own count of steps, and why it stopped.
    objective_trace, residual_trace
        r and the constraint residual after each outer step, for solvers that have them.
    error
        The error that the problem's scheme states, if it states one, with v_u = 1 and the users
        that are not selected silent. r is the error of channel inversion alone.
    search_trace
        Of a search before those steps: the evaluations spent, and its estimate of the lowest r
        by then. The first pair is its start.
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

    @property
    def residual(self) -> float | None:
        """The solver's last constraint residual, if it has one."""
        return self.residual_trace[-1] if self.residual_trace else None
