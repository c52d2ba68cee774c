"""The words for metrics and config keys, on axes and in tables."""

import re

from fluidair.report.style import plain

LABELS = {
    "round": "Round",
    "train_loss": "Training loss",
    "test_loss": "Test loss",
    "test_accuracy": "Test accuracy (%)",
    "selected": "Users selected",
    "objective": "Objective $r$",
    "error": "Stated error per entry",
    "mse_total": "Whole error per entry",
    "error_true": "True error per entry",
    "gain_true": "Share of the mean that arrives",
    "mse_predicted": "Predicted error per entry",
    "mse_measured": "Measured error per entry",
    "lower_bound": "Lower bound on $r$",
    "dropouts": "Users not heard",
    "transmitters": "Users transmitting",
    "peak_power": "Highest power of a user (W)",
    "travel": "Furthest move (wavelengths)",
    "channel_uses": "Channel uses",
    "air_seconds": "Seconds on the air",
    "joules": "Energy (J)",
    "epsilon": r"Privacy loss $\varepsilon$",
    "transmission.epsilon": r"Target $\varepsilon$",
    "transmission.fraction": "Share of the entries sent",
    "channel.energy_budget": r"Each user's budget (W $\times$ channel uses)",
    "energy": r"Energy (W $\times$ channel uses)",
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


def label(key: str) -> str:
    """The axis label for a metric or a config key. A metric of the user's keeps its name."""
    if key in LABELS:
        return LABELS[key]
    if ", " in key and all("." in each or each in LABELS for each in key.split(", ")):
        return ", ".join(map(label, key.split(", ")))
    if not (parts := re.fullmatch(r"([a-z]+)\.(\w+)", key)):
        return plain(key)
    section, words = parts[1], parts[2].split("_")
    unit = f" ({_UNITS[words.pop()]})" if words[1:] and words[-1] in _UNITS else ""
    is_plain = section in _PLAIN_SECTIONS and words != ["model"]
    text = " ".join([section] * (not is_plain) + [word for word in words if word != "name"]).strip()
    return f"{text[:1].upper()}{text[1:]}{unit}"


def in_words(key: str, with_unit: bool = False) -> str:
    """The label as plain text without symbols, for a title, a legend or a table."""
    if label(key) == plain(key):
        return key
    text = label(key).replace(r"$\varepsilon$", "ε").replace(r"$\times$", "\u00d7")
    text = re.sub(r" \$[^$]*\$", "", text)
    return text if with_unit else re.sub(r" \(.*\)", "", text)
