"""Trace a street with Sionna RT (`pip install sionna-rt`), and write `street.csv`.

Then: fluidair run --set channel.file=street.csv --set users=8
Add --set channel.subcarriers=64 for a wide band, on which the paths' delays count.
"""

import numpy as np
from sionna import rt

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 3.5e9
scene.tx_array = scene.rx_array = rt.PlanarArray(
    num_rows=1, num_cols=1, pattern="iso", polarization="V"
)
scene.add(rt.Receiver("server", position=[-40, 0, 20]))
for user in range(8):
    scene.add(rt.Transmitter(f"user-{user}", position=[10 * user - 20, 5 - 1.5 * user, 1.5]))
paths = rt.PathSolver()(scene, max_depth=3)

# Unlike `paths.a`, these gains include the carrier's delay. The server is the only receiver.
gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
gains = gains[0, 0, :, 0, :, 0]
found = np.nonzero(gains)
columns = [found[0], 20 * np.log10(np.abs(gains[found])), np.angle(gains[found])]
columns += [angles.numpy()[0][found] for angles in (paths.phi_r, paths.theta_r)]
columns.append(1e9 * delays[0][found])
header = "user,power_db,phase_rad,phi_r_rad,theta_r_rad,delay_ns"
np.savetxt("street.csv", np.column_stack(columns), "%.9g", ",", header=header, comments="")
