"""The receiver that turns interference into white noise."""

import numpy as np

from channel_sim.arrays import ComplexArray


def whitening(amplitudes: ComplexArray, noise_power: float) -> ComplexArray:
    """sigma R^(-1/2), for R = sigma^2 I + sum_j a_j a_j^H and `amplitudes` (..., j, antennas).

    Through the beamformer q = W w, the noise and interference have the power sigma^2 ||w||^2.
    """
    # The singular values keep their precision where R's eigenvalues would lose it.
    _, sizes, basis = np.linalg.svd(amplitudes, full_matrices=False)
    lost = 1 - (1 + sizes**2 / noise_power) ** -0.5
    removed = (basis.swapaxes(-1, -2) * lost[..., None, :]) @ basis.conj()
    return np.asarray(np.eye(amplitudes.shape[-1]) - removed)
