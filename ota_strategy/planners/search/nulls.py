"""Moves the hardware into the interferers' null, where no beamformer alone can make one.

The interference is a sum of squares, so Gauss-Newton steps follow its narrow valley to the bottom.
"""

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.state import Setting, unit_rows

_STEPS, _DIFFERENCE = 8, 1e-7
# A step that changes the beamformers or the channels by their own size counts as so much noise.
_DAMPING = 3.0


def deepened(space: Space, setting: Setting, beamformers: ComplexArray) -> Setting:
    """An allowed setting nearby, at which a similar beamformer lets less interference through."""
    names = [k for k, each in space.controls.items() if not (each.is_discrete or each.per_user)]
    best, least = setting, np.inf
    for _ in range(_STEPS if names else 0):
        amplitudes = _amplitudes(space, setting)
        leaks = amplitudes @ beamformers.conj()[..., None]
        if (power := np.vdot(leaks, leaks).real) < least and space.allows(setting):
            best, least = setting, power
        slopes = np.concatenate([_slopes(space, setting, name, amplitudes) for name in names])
        units = np.linalg.norm(slopes.reshape(len(slopes), -1), axis=1) / np.linalg.norm(amplitudes)
        units = np.where(units > 0, units, np.inf)
        by_setting = (slopes @ beamformers.conj()[..., None])[..., 0] / units[:, None, None]
        shifts, turns = _step(by_setting, amplitudes, beamformers, leaks[..., 0])
        beamformers = unit_rows(beamformers + turns)
        setting = _shifted(space, setting, names, shifts / units)
    return best


def _amplitudes(space: Space, setting: Setting) -> ComplexArray:
    """The interferers' amplitudes over sigma, shape (subcarriers, any, antennas)."""
    problem = space.problem
    assert problem.interferers is not None
    errors = problem.uncertainty if space.robust else None
    return (
        problem.interferers.amplitudes(*space.for_plan(setting), errors) / problem.noise_power**0.5
    )


def _slopes(space: Space, setting: Setting, name: str, amplitudes: ComplexArray) -> ComplexArray:
    """The derivatives of the `amplitudes` by each entry of a control, on a new first axis."""
    steps = _DIFFERENCE * np.eye(setting[name].size).reshape(-1, *setting[name].shape)
    moved = [_amplitudes(space, setting | {name: setting[name] + step}) for step in steps]
    return np.asarray((moved - amplitudes) / _DIFFERENCE)


def _step(
    by_setting: ComplexArray, amplitudes: ComplexArray, beams: ComplexArray, leaks: ComplexArray
) -> tuple[FloatArray, ComplexArray]:
    """The damped changes of the setting and of the beamformers that cancel most of the `leaks`."""
    # Each beamformer turns at right angles to itself. Its change is eliminated in closed form.
    across = amplitudes - leaks[..., None] * beams[:, None]
    left, sizes, right = np.linalg.svd(across, full_matrices=False)

    def remaining(vectors: ComplexArray) -> FloatArray:
        along = (1 - (1 + sizes**2 / _DAMPING) ** -0.5) * np.vecdot(left.mT, vectors[..., None, :])
        rest = vectors - (left @ along[..., None])[..., 0]
        return rest.reshape(*rest.shape[:-2], -1).view(float)

    matrix, damping = remaining(by_setting), _DAMPING * len(beams) * np.eye(len(by_setting))
    shifts = -np.linalg.solve(matrix @ matrix.T + damping, matrix @ remaining(leaks))
    left_over = leaks + np.tensordot(shifts, by_setting, 1)
    parts = sizes / (sizes**2 + _DAMPING) * np.vecdot(left.mT, left_over[:, None])
    return shifts, -(parts.conj()[:, None] @ right)[:, 0]


def _shifted(space: Space, setting: Setting, names: list[str], shifts: FloatArray) -> Setting:
    ends = np.cumsum([setting[name].size for name in names])
    parts = zip(names, np.split(shifts, ends[:-1]), strict=True)
    moved = {name: setting[name] + part.reshape(setting[name].shape) for name, part in parts}
    return space.feasible(setting | moved)
