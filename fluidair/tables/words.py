"""The words for config keys, on axes and in tables."""

import re

_LABELS = {
    "transmission.epsilon": r"Target $\varepsilon$",
    "transmission.fraction": "Share of the entries sent",
    "channel.energy_budget": r"Each user's budget (W $\times$ channel uses)",
    "array.antennas": "Antennas $N$",
    "array.region": "Side of the region (wavelengths)",
    "array.max_travel": "Travel per round (wavelengths)",
    "channel.noise_dbm": "Noise power (dBm)",
    "channel.power_dbm": "Power limit (dBm)",
    "channel.gain_error": "Relative error in the gains",
    "channel.angle_error_deg": "Error in the angles (degrees)",
    "channel.distortion": r"Distortion $\kappa$",
    "channel.shadowing_db": "Shadowing (dB)",
    "channel.subcarriers": "Subcarriers $K$",
    "channel.bandwidth_mhz": "Bandwidth (MHz)",
    "channel.delay_spread_ns": "Delay spread (ns)",
    "channel.timing_error_ns": "Timing error (ns)",
    "hardware.name": "Hardware",
    "hardware.ports": "Ports",
    "hardware.elements": "Elements $M$",
    "hardware.phase_bits": "Bits per phase",
    "hardware.pinches": "Pinches per guide",
    "replan_every": "Rounds between plans (0: plan once)",
    "training.local_steps": "Local steps",
    "data.split": "Split of the data",
    "data.dirichlet_alpha": r"Concentration $\alpha$ of the classes",
    "channel.speed_m": "Walk per round (m)",
    "transmission.name": "Scheme",
    "users": "Users $U$",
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
    if ", " in key:
        return ", ".join(map(key_label, key.split(", ")))
    section, _, name = key.rpartition(".")
    words = name.split("_")
    unit = f" ({_UNITS[words.pop()]})" if words[1:] and words[-1] in _UNITS else ""
    is_plain = section in _PLAIN_SECTIONS and words != ["model"]
    text = " ".join([section] * (not is_plain) + [word for word in words if word != "name"]).strip()
    return f"{text[:1].upper()}{text[1:]}{unit}"


def key_in_words(key: str, with_unit: bool = False) -> str:
    """The label as plain text without symbols, for a title, a legend or a table."""
    text = key_label(key).replace(r"$\varepsilon$", "ε").replace(r"$\times$", "\u00d7")
    text = re.sub(r" \$[^$]*\$", "", text)
    return text if with_unit else re.sub(r" \(.*\)", "", text)
