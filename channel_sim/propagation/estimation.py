"""The server's estimate of the channel (its CSI), and how uncertain that is."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self, get_args

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, MatrixChannel, channels_at
from channel_sim.channels.derived import original_of, traits_of, viewed_like
from channel_sim.channels.protocol import is_matrix
from channel_sim.copies import with_arrays
from channel_sim.limits import check_range
from channel_sim.propagation.angles import angles_of, directions
from channel_sim.settings import DirectionModel
from channel_sim.streams import complex_normal, random_stream

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class Uncertainty:
    """How far the true channel may lie from an estimate.

    Attributes
    ----------
    gain_error : float
        Each of the channel's `gains` is off by a factor 1 + CN(0, gain_error^2).
    angle_error_deg : float
        Each of a path's two angles is off by a normal error with this deviation, in degrees.
    angle_model : str
        How the channel's `directions` follow from those angles: `paper`, `half_sphere` or `ring`.
    """

    gain_error: float = 0.0
    angle_error_deg: float = 0.0
    angle_model: DirectionModel = "paper"

    def __post_init__(self) -> None:
        check_range("gain_error", self.gain_error, 0, 10)
        check_range("angle_error_deg", self.angle_error_deg, 0, 180)
        if self.angle_model not in get_args(DirectionModel):
            raise ValueError(
                f"angle_model must be paper, half_sphere or ring, not {self.angle_model!r}"
            )

    def acting_on(self, channel: Channel) -> Self | None:
        """This uncertainty without the errors that cannot act on the channel; None if none can."""
        has_angles = traits_of(channel).directions is not None
        acting = replace(self, angle_error_deg=self.angle_error_deg if has_angles else 0.0)
        return acting if acting.gain_error or acting.angle_error_deg else None

    def draws(self, channel: Channel, count: int) -> list[Channel]:
        """An even `count` of channels that may be the true one, if `channel` is the estimate.

        Their errors cover the normal distribution evenly, so means over them settle far sooner
        than means over random draws. They are the same in every call, and for every user.
        """
        original = _changeable(channel, self.angle_error_deg)
        versions: dict[str, ComplexArray | FloatArray] = {}
        if self.gain_error and (gains := traits_of(original).gains) is not None:
            errors = _even_normals("gains", count, gains.shape[1:])[:, None]
            versions["gains"] = gains * (1 + self.gain_error * errors)
        if self.angle_error_deg and (cosines := traits_of(channel).directions) is not None:
            deviation = math.sqrt(2) * math.radians(self.angle_error_deg)
            errors = deviation * _even_normals("angles", count, cosines.shape[1:-1])[:, None]
            versions["directions"] = _turned(cosines, errors.real, errors.imag, self.angle_model)
        drawn = ({name: arrays[draw] for name, arrays in versions.items()} for draw in range(count))
        return [viewed_like(channel, with_arrays(original, **arrays)) for arrays in drawn]


def estimate(
    channel: Channel,
    gain_error: float,
    angle_error_deg: float,
    rng: np.random.Generator,
    model: DirectionModel = "paper",
) -> Channel:
    """A copy of the channel with errors in its `gains` and `directions`, where it has them.

    Each gain is multiplied by 1 + CN(0, gain_error^2). Each of the two angles that `model` gives
    a direction is off by a normal error with the deviation `angle_error_deg`.
    """
    gain_rng, angle_rng = rng.spawn(2)
    original = _changeable(channel, angle_error_deg)
    changed: dict[str, ComplexArray | FloatArray] = {}
    if (gains := traits_of(original).gains) is not None:
        changed["gains"] = gains * (1 + gain_error * complex_normal(gain_rng, *gains.shape))
    if angle_error_deg and (cosines := traits_of(channel).directions) is not None:
        errors = angle_rng.normal(0, math.radians(angle_error_deg), cosines.shape)
        changed["directions"] = _turned(cosines, errors[..., 0], errors[..., 1], model)
    return viewed_like(channel, with_arrays(original, **changed))


def _changeable(channel: Channel, angle_error_deg: float) -> Channel:
    """The channel's original, or its matrix if it is just that and has nothing else to change."""
    original, traits = original_of(channel), traits_of(channel)
    has_wrong_angles = angle_error_deg and traits.directions is not None
    if is_matrix(original) and traits.gains is None and not has_wrong_angles:
        return MatrixChannel(channels_at(original, None))
    return original


def _turned(
    cosines: FloatArray, by_theta: FloatArray, by_phi: FloatArray, model: DirectionModel
) -> FloatArray:
    theta, phi = angles_of(cosines, model)
    return directions(theta + by_theta, phi + by_phi, model)


@functools.lru_cache(maxsize=8)
def _even_normals(purpose: str, count: int, shape: tuple[int, ...]) -> ComplexArray:
    """For each entry of `shape`, `count` points that stand for CN(0, 1), along a new first axis.

    They lie on a spiral and its mirror image, with the right mean and covariance. Each entry has
    them in another order, so that the entries' errors are nearly independent.
    """
    if count < 4 or count % 2:
        raise ValueError(f"the number of draws must be even and at least 4, not {count}")
    steps = np.arange(count // 2)
    spiral = np.sqrt(-np.log1p(-(steps + 0.5) / len(steps))) * np.exp(0.5j * _GOLDEN_ANGLE * steps)
    pairs = spiral.view(float).reshape(-1, 2)
    whitening = np.linalg.inv(np.linalg.cholesky(2 * pairs.T @ pairs / len(pairs)))
    spiral = np.ascontiguousarray(pairs @ whitening.T).view(complex)[:, 0]
    rng = random_stream(0, f"draws of {purpose}")
    half = rng.permuted(np.broadcast_to(spiral, (*shape, len(spiral))), axis=-1)
    half = np.moveaxis(half * rng.choice([-1, 1], half.shape), -1, 0)
    return np.concatenate([half, -half])
