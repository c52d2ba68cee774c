"""A paper's words for config keys, their values and the methods, on axes and in tables."""

import re

from channel_sim.hardware import all_kinds, kind_named
from fluidair.tables.results import Results

_LABELS = {
    "transmission.epsilon": r"Target $\varepsilon$",
    "transmission.fraction": "Share of the entries sent",
    "transmission.count": "Groups",
    "attack.name": "Attack",
    "attack.share": "Share of attackers",
    "channel.downlink_snr_db": "Downlink SNR (dB)",
    "costs.cycles_per_sample": "CPU cycles per sample",
    "costs.cpu_ghz": "CPU clock (GHz)",
    "costs.move_speed": "Antenna speed (wavelengths/s)",
    "costs.move_joules": "Energy of a move (J/wavelength)",
    "channel.energy_budget": r"Each user's budget (W $\times$ channel uses)",
    "array.antennas": "Antennas $N$",
    "array.region": "Region size (wavelengths)",
    "array.spacing": "Least spacing (wavelengths)",
    "array.max_travel": "Travel per round (wavelengths)",
    "channel.noise_dbm": "Noise power (dBm)",
    "channel.power_dbm": "Power limit (dBm)",
    "channel.gain_error": "Relative CSI error in the gains",
    "channel.angle_error_deg": "CSI error in the angles (degrees)",
    "channel.distortion": r"Distortion $\kappa$",
    "channel.shadowing_db": "Shadowing (dB)",
    "channel.subcarriers": "Subcarriers $K$",
    "channel.bandwidth_mhz": "Bandwidth (MHz)",
    "channel.delay_spread_ns": "Delay spread (ns)",
    "channel.timing_error_ns": "Timing error (ns)",
    "interference.name": "Interference",
    "interference.count": "Interferers $J$",
    "interference.power_dbm": "Each interferer's power (dBm)",
    "interference.residual": "Residual interference after SIC",
    "interference.min_rate": "Data users' least rate (bit/s/Hz)",
    "planner.mse_limit": "MSE limit",
    "hardware.name": "Hardware",
    "hardware.ports": "Ports",
    "replan_every": "Rounds between plans (0: plan once)",
    "training.local_steps": "Local steps",
    "data.split": "Split of the data",
    "data.dirichlet_alpha": r"Concentration $\alpha$ of the classes",
    "channel.speed_m": "Walk per round (m)",
    "transmission.name": "Scheme",
    "users": "Users $U$",
}
# What the entries of a key that holds a list are called.
_ENTRIES = {
    "array.region": ("along $x$", "along $y$"),
    "array.spacing": ("along $x$", "along $y$"),
    "hardware.ports": ("along $x$", "along $y$"),
    "channel.distance_m": ("of the nearest users", "of the furthest users"),
}
PLANNERS = {
    **{name: name.upper() for name in ("pdd", "fpa", "rfa", "aps", "ao", "pso", "mrt", "dc")},
    "adsbf": "ADSBF",
    "gsds": "GSDS",
    "gibbs": "Gibbs",
    "select_all": "Select all",
    "eigen": "Eigenvector",
    "joint": "Joint design",
    "coherent": "Coherent",
    "strongest_port": "Strongest port",
    "no_surface": "No RIS",
    "most_users": "Most users",
    "least_power": "Least power",
    "round_robin": "Round robin",
    "budgeted": "Budgeted",
    "ideal": "Ideal",
}
_SCHEMES = {
    "inversion": "Channel inversion",
    "truncated": "Truncated inversion",
    "coherent": "Coherent",
    "mmse": "MMSE",
    "balanced": "Balanced",
    "sign": "One-bit",
    "blind": "Blind",
    "fsk": "FSK vote",
    "digital": "Digital",
    "sparse": "Sparse",
    "private": "Private",
    "groups": "Groups",
    "none": "Error-free",
    "default": "Default",
}
_VALUES = {
    "planner.name": PLANNERS,
    "planner.inner": PLANNERS,
    "transmission.name": _SCHEMES,
    "transmission.inner": _SCHEMES,
    "attack.name": {
        "sign_flip": "Sign flipping",
        "gaussian": "Gaussian",
        "label_flip": "Label flipping",
        "full_power": "Full power",
    },
    "hardware.name": {"movable": "Movable antennas"},
    "interference.name": {"jammer": "Jammer", "data_users": "NOMA data users"},
    "channel.model": {"los": "LoS", "multipath": "Multipath", "rayleigh": "Rayleigh"},
    "data.split": {
        "iid": "IID",
        "stratified": "Stratified",
        "shards": "Shards",
        "dirichlet": "Dirichlet",
    },
}
_UNITS = {
    "db": "dB",
    "dbm": "dBm",
    "deg": "degrees",
    "m": "m",
    "hz": "Hz",
    "mhz": "MHz",
    "ns": "ns",
    "s": "s",
}
# The keys of these sections are understood without the section's name.
_PLAIN_SECTIONS = ("training", "channel", "array", "evaluation", "faults")


def key_label(key: str) -> str:
    """The axis label for a config key, or for several with commas between them."""
    if key in _LABELS:
        return _LABELS[key]
    kinds = all_kinds().values() if key.startswith("hardware.") else ()
    if labels := [kind.labels[key] for kind in kinds if key in kind.labels]:
        return labels[0]
    if ", " in key:
        return ", ".join(map(key_label, key.split(", ")))
    section, _, name = key.rpartition(".")
    words = name.split("_")
    unit = f" ({_UNITS[words.pop()]})" if words[1:] and words[-1] in _UNITS else ""
    is_plain = section in _PLAIN_SECTIONS and words != ["model"]
    text = " ".join([section] * (not is_plain) + [word for word in words if word != "name"]).strip()
    return capitalised(text) + unit


def entry_label(key: str, place: int) -> str:
    """The axis label for one entry, counted from 0, of a key that holds a list."""
    words, bracket, unit = key_label(key).partition(" (")
    entry = dict(enumerate(_ENTRIES.get(key, ()))).get(place)
    return (f"{words} {entry}" if entry else f"{words}, entry {place + 1}") + bracket + unit


def key_in_words(key: str, with_unit: bool = False) -> str:
    """The label as plain text without symbols, for a title, a legend or a table."""
    text = key_label(key).replace(r"$\varepsilon$", "ε").replace(r"$\times$", "\u00d7")
    text = re.sub(r" \$[^$]*\$", "", text)
    return text if with_unit else re.sub(r" \(.*?\)", "", text)


def value_in_words(key: str, label: str) -> str:
    """What a paper calls a value of the key. A name of the user's stays as it is."""
    if key == "hardware.name" and (kind := kind_named(label)):
        return kind.title
    return _VALUES.get(key, {}).get(label, label)


def method_names(results: Results) -> dict[str, str]:
    """What a paper calls each method. One with a label of its own keeps that."""
    return {
        run.method: PLANNERS.get(run.method, run.method)
        if run.method == run.planner
        else run.method
        for run in results.runs
    }


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]
