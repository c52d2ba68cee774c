"""The settings that switch each feature on, and the two sizes at which they are timed."""

from typing import Any

from benchmarks.interfaces.bench import Bench, Settings

SCHEMES: dict[str, Settings] = {
    name: {"planner.name": "joint", "transmission.name": name}
    for name in ("truncated", "coherent", "mmse", "balanced", "sign", "digital")
} | {
    "sparse": {"transmission.name": "sparse"},
    "private": {"transmission.name": "private", "transmission.clip": 1, "transmission.epsilon": 10},
}
CHANNELS: dict[str, Settings] = {
    "multipath": {"channel.model": "multipath"},
    "ports": {"hardware.name": "ports", "hardware.ports": 144},
    "user-ports": {"hardware.name": "user_ports"},
    "both-ends": {"hardware.name": "both_ends", "channel.model": "multipath"},
    "surface": {"hardware.name": "surface", "channel.power_dbm": 20},
    "pinching": {"hardware.name": "pinching"},
    "wideband": {
        "channel.model": "multipath",
        "channel.subcarriers": 48,
        "channel.bandwidth_mhz": 20,
        "channel.delay_spread_ns": 60,
    },
    "imperfect-csi": {"channel.angle_error_deg": 2, "channel.gain_error": 0.05},
}
OTHERS: dict[str, Settings] = {
    "fading": {"channel.correlation": 0.9},
    "energy-budget": {"channel.energy_budget": 5},
    "own-model": {"model.name": "benchmarks.interfaces.models:normed"},
    "local-steps": {"training.batch_size": 16, "training.local_steps": 3},
    "unequal-users": {"data.split": "dirichlet"},
}
SIZES = ("small", "large")


def sized(bench: Bench, size: str, settings: Settings) -> dict[str, Any]:
    """Changes to the quickstart: `settings` at one of the `SIZES`, which no preset has."""
    common = {"rounds": 4, "channel.noise_dbm": -60}
    if size == "small":
        return {**common, "users": 12, "data.samples_per_user": 90, "array.antennas": 3, **settings}
    large = {"users": 150, "data.name": "mnist", "data.samples_per_user": 120, "array.antennas": 6}
    return bench.with_mnist({**common, **large, "model.name": "mlp", **settings})
