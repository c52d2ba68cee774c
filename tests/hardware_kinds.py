"""Small problems of each kind of hardware, and their channels from the formulas alone."""

import math

import numpy as np

from configs.loader import load_experiment
from ota_strategy.files.problem_file import problem_fields

PLANE = {"array.region": 2, "array.spacing_rule": "euclidean"}
SMALL_SURFACE = {"hardware.elements": 8, "hardware.element_gain_db": 20 * math.log10(8)}
MOVABLE_SURFACE = {"hardware.model": "paths", "hardware.movable": True} | PLANE
MOVABLE_SURFACE |= {"channel.model": "multipath"}
KINDS = {
    "ports": {"hardware.ports": 16, "channel.noise_dbm": -70} | PLANE,
    "user_ports": {"hardware.ports": 4, "channel.noise_dbm": -70},
    "both_ends": {"channel.model": "multipath", "channel.noise_dbm": -70} | PLANE,
    "surface": SMALL_SURFACE | {"channel.power_dbm": 20, "channel.noise_dbm": -80},
    "pinching": {"hardware.pinches": 2, "hardware.room_length_m": 4, "channel.noise_dbm": -60},
}


def settings_for(kind, changes=None):
    sizes = {"users": 6, "array.antennas": 2, "hardware.name": kind}
    return sizes | KINDS[kind] | (changes or {})


def radio_for(kind, changes=None):
    return load_experiment("paper-mnist", settings_for(kind, changes)).radio()


def problem_for(kind, changes=None, round_number=1):
    radio = radio_for(kind, changes)
    users = radio.scenario.users
    return radio.problem(round_number, np.arange(users), 100.0 + 20 * np.arange(users), None)


def by_formula(problem, positions, controls):
    """The channels at a setting, from the problem file's fields, user by user."""
    fields = problem_fields(problem)
    return np.array([_one_user(fields, u, positions, controls) for u in range(problem.users)])


def _one_user(fields, user, positions, controls):
    if "ports" in controls:
        return [fields["port_channels"][user, port] for port in controls["ports"]]
    if "user_ports" in controls:
        return fields["user_port_channels"][user, controls["user_ports"][user]]
    if "surface_path_gains" in fields:
        layout = fields.get("antenna_positions", positions)
        direct = np.exp(2j * np.pi * layout @ fields["directions"][user].T)
        reflected = np.exp(2j * np.pi * layout @ fields["surface_directions"].T)
        links = fields["surface_path_gains"] @ reflected.T
        terms = zip(fields["surface_channels"][user], controls["phases"], links, strict=False)
        total = sum(a * np.exp(1j * theta) * b for a, theta, b in terms)
        return direct @ fields["direct_path_gains"][user] + total
    if "phases" in controls:
        terms = zip(fields["surface_channels"][user], controls["phases"], fields["surface_link"])  # noqa: B905
        return fields["channels"][user] + sum(a * np.exp(1j * theta) * b for a, theta, b in terms)
    if "user_positions" in controls:
        own = fields["departures"][user] @ controls["user_positions"][user]
        turns = [fields["directions"][user] @ place + own for place in positions]
        return np.exp(2j * np.pi * np.array(turns)) @ fields["path_gains"][user]
    wavelength, signals = fields["wavelength"], []
    for y, row in zip(fields["guide_offsets"], controls["pinch_positions"], strict=True):
        r = np.linalg.norm(
            [fields["user_places"][user] - (x, y, fields["guide_height"]) for x in row], axis=1
        )
        phases = np.exp(-2j * np.pi * (r + fields["guide_index"] * row) / wavelength)
        losses = 10 ** (-fields["guide_loss_db"] * row / 20)
        signals.append((wavelength / (4 * np.pi * r) * phases * losses).sum() / np.sqrt(len(row)))
    return signals


def objective_by_formula(problem, plan):
    channels = by_formula(problem, plan.positions, plan.controls)[plan.selected]
    samples, gains = problem.samples[plan.selected], np.abs(channels @ plan.beamformer.conj()) ** 2
    noise = problem.noise_power / problem.max_power * (samples**2 / gains).max()
    return 4 * (1 - samples.sum() / problem.samples.sum()) ** 2 + noise / samples.sum() ** 2


def random_setting(problem, rng):
    positions = problem.region.random_layout(problem.antennas, rng) if problem.region else None
    return positions, {name: control.random(rng) for name, control in problem.controls.items()}
