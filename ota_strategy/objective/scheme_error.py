"""The error that a problem's scheme states, as a function of how strongly each user is heard."""

from typing import Any, Protocol

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.rows import Arrivals
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.protocol import PlannableScheme
from channel_sim.schemes.whole_error import meant_weights


class _Users(Protocol):
    """The fields of a `Problem` that a scheme is told."""

    @property
    def samples(self) -> FloatArray: ...
    @property
    def max_power(self) -> float | FloatArray: ...
    @property
    def noise_power(self) -> float: ...
    @property
    def distortion(self) -> float: ...
    @property
    def class_shares(self) -> FloatArray | None: ...


def planned_uplink(
    problem: _Users, ceilings: FloatArray, noise_power: float, scratch: dict[str, Any]
) -> Uplink:
    """The links of all the users as a planner sees them, with these weights at full power."""
    links = (ceilings / np.sqrt(problem.max_power)).astype(complex)
    return Uplink(
        links,
        links,
        problem.samples,
        noise_power,
        problem.max_power,
        problem.class_shares,
        scratch=scratch,
        distortion=problem.distortion,
    )


def band_error(
    problem: _Users, scheme: PlannableScheme, arrivals: Arrivals, noise_power: float
) -> float:
    """The stated error as a mean over the subcarriers, with what uncertain arrivals add to it."""
    errors = []
    for means, spreads in zip(*arrivals, strict=True):
        ceilings = np.abs(means) * np.sqrt(problem.max_power)
        errors.append(stated_error(problem, scheme, ceilings, noise_power, {})[0])
        if spreads.any():
            weights = meant_weights(scheme, planned_uplink(problem, ceilings, noise_power, {}))
            errors[-1] += float(weights**2 @ spreads)
    return float(np.mean(errors))


def block_errors(problem: _Users, scheme: Any, amplitudes: FloatArray, spread: float) -> FloatArray:
    """The `band_error` of `mmse` or `coherent`, for each row of the |q^H h_u| in `amplitudes`."""
    links: Any = amplitudes
    powers = problem.noise_power, problem.max_power
    uplink = Uplink(links, links, problem.samples, *powers, distortion=problem.distortion)
    errors = scheme.least_errors(amplitudes * np.sqrt(problem.max_power), uplink)
    if spread:
        errors += spread * np.square(meant_weights(scheme, uplink)).sum(axis=-1)
    return np.asarray(errors)


def stated_error(
    problem: _Users,
    scheme: PlannableScheme,
    ceilings: FloatArray,
    noise_power: float,
    scratch: dict[str, Any],
) -> tuple[float, FloatArray]:
    """The scheme's `expected_error` for all the users. Raises ValueError if it cannot be right."""
    answer = scheme.expected_error(
        ceilings, planned_uplink(problem, ceilings, noise_power, scratch)
    )
    try:
        error, slopes = float(answer[0]), np.asarray(answer[1], dtype=float)
        if error >= 0 and slopes.shape == ceilings.shape and not np.isnan(slopes).any():
            return error, slopes
    except (TypeError, ValueError, IndexError):
        pass
    raise ValueError(
        f"{type(scheme).__name__}.expected_error must return an error of zero or more, and "
        f"{len(ceilings)} slopes, one for each user and none of them NaN"
    )
