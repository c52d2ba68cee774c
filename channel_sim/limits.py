"""The largest radio problems accepted, far above real use, so that a typo fails at once."""

from typing import NamedTuple

MAX_USERS = 20_000
MAX_ANTENNAS = 1_024
MAX_PATHS = 1_000
MAX_SUBCARRIERS = 8_192
MAX_REGION_WAVELENGTHS = 1_000.0
# users x paths x antennas: one steering tensor of this size takes 1.6 GB.
MAX_STEERING_ENTRIES = 100_000_000
# The elements of adjustable hardware, such as its ports.
MAX_ELEMENTS = 20_000
# The entries of any table that hardware keeps: one of this size takes 320 MB.
MAX_TABLE_ENTRIES = 20_000_000
# A file that must be loaded whole: a path table, or a .mat from before v7.3.
MAX_CHANNEL_FILE_BYTES = 200_000_000
# One array of any file, as it is held in memory. Each array of a problem within the limits fits.
MAX_ARRAY_BYTES = 400_000_000
# A plan has a weight for each subcarrier and antenna, of at most 56 characters, and little else.
MAX_PLAN_FILE_BYTES = 56 * MAX_SUBCARRIERS * MAX_ANTENNAS + 20_000_000


class Size(NamedTuple):
    """The counts that the channel of any hardware has."""

    users: int
    paths: int
    antennas: int
    subcarriers: int


def check_size(users: int, paths: int = 1, antennas: int = 1, *, subcarriers: int = 1) -> Size:
    """These counts. Raises ValueError if a channel of this size is past a limit."""
    check_count("users", users, MAX_USERS)
    check_count("paths per user", paths, MAX_PATHS)
    check_count("antennas", antennas, MAX_ANTENNAS)
    check_count("users x paths x antennas", users * paths * antennas, MAX_STEERING_ENTRIES)
    check_band(subcarriers, users * antennas, "users x antennas")
    check_band(subcarriers, users * paths, "users x paths")
    return Size(users, paths, antennas, subcarriers)


def check_band(subcarriers: int, entries: int, name: str) -> None:
    """Raise ValueError if a wide band with so many `entries` on each subcarrier is past a limit."""
    check_count("subcarriers", subcarriers, MAX_SUBCARRIERS)
    if subcarriers > 1:
        check_count(f"subcarriers x {name}", subcarriers * entries, MAX_TABLE_ENTRIES)


def check_count(name: str, count: int, limit: int) -> None:
    """Raise ValueError unless `count` is from 1 to `limit`."""
    if not 1 <= count <= limit:
        raise ValueError(f"{name} must be from 1 to {limit:,}, not {count:,}")


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    """Raise ValueError unless `value` is None, or from `low` to `high`."""
    if value is not None and not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value:g}")
