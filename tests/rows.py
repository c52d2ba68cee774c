"""Small radios with wrong estimates or several subcarriers, on every kind of hardware."""

from dataclasses import replace

import numpy as np

from configs.loader import load_experiment
from ota_strategy import make_scheme
from tests.hardware_kinds import KINDS, PLANE

PATHS = {"channel.model": "multipath", "channel.noise_dbm": -70}
SAMPLED = {"hardware.model": "paths"} | PATHS
CASES = {
    "movable": PATHS | PLANE,
    "rayleigh": {"channel.model": "rayleigh", "channel.noise_dbm": -70},
    **{kind: {"hardware.name": kind} | settings for kind, settings in KINDS.items()},
    "sampled_ports": {"hardware.name": "ports"} | KINDS["ports"] | SAMPLED,
}
WITH_ANGLES = ("movable", "both_ends", "sampled_ports")
BAND = {"channel.subcarriers": 8, "channel.delay_spread_ns": 100}


def errors_for(case):
    return {"channel.gain_error": 0.2, "channel.angle_error_deg": 3 * (case in WITH_ANGLES)}


def radio_for(case, changes=None):
    settings = {"users": 6, "array.antennas": 2} | CASES[case] | (changes or {})
    return load_experiment("paper-mnist", settings).radio()


def problem_of(radio, scheme=None, round_number=1):
    users = np.arange(radio.scenario.users)
    problem = radio.problem(round_number, users, 100.0 + 20 * users, None)
    return replace(problem, scheme=make_scheme(scheme)) if scheme else problem


def problem_for(case, changes=None, scheme=None):
    return problem_of(radio_for(case, changes), scheme)


def uplinks_of(radio, problem, plan, round_number=1):
    chosen, everyone = plan.selected, np.arange(problem.users)
    return radio.uplinks(round_number, chosen, problem.samples[chosen], plan, everyone)
