"""Remakes this folder with Sionna RT 2.2.0: the example's paths, and Sionna's own response.

Run it here. Sionna's response is that of a 2 x 3 array in place of the example's one antenna.
"""

import runpy
from pathlib import Path

import numpy as np
from sionna import rt

scene = runpy.run_path(str(Path(__file__).parents[4] / "examples/sionna_paths.py"))["scene"]
scene.rx_array = rt.PlanarArray(
    num_rows=2, num_cols=3, vertical_spacing=1.3, pattern="iso", polarization="V"
)
paths = rt.PathSolver()(scene, max_depth=3)
offsets = rt.subcarrier_frequencies(16, 100e6 / 16)
response = paths.cfr(offsets, normalize_delays=False, out_type="numpy")
places = scene.rx_array.normalized_positions.numpy().T[:, 1:]
np.savez("response.npz", cfr=response, places=places)
np.savez("taps.npz", a_real=paths.a[0].numpy(), a_imag=paths.a[1].numpy(), tau=paths.tau.numpy())
