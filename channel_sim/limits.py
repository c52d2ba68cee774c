"""The largest radio problems accepted, far above real use, so that a typo fails at once."""

MAX_USERS = 20_000
MAX_ANTENNAS = 1_024
MAX_PATHS = 1_000
MAX_SUBCARRIERS = 8_192
MAX_REGION_WAVELENGTHS = 1_000.0
# users x paths x antennas: one steering tensor of this size takes 1.6 GB.
MAX_STEERING_ENTRIES = 100_000_000
MAX_CHANNEL_FILE_BYTES = 200_000_000
# The server's or one user's ports, or a surface's elements.
MAX_ELEMENTS = 20_000
# Pinches on all guides together.
MAX_PINCHES = 1_024
# The entries of any table that hardware keeps: one of this size takes 320 MB.
MAX_TABLE_ENTRIES = 20_000_000


def check_size(users: int, paths: int, antennas: int) -> None:
    """Raise ValueError if a problem of this size is past a limit."""
    for name, count, limit in (
        ("users", users, MAX_USERS),
        ("paths per user", paths, MAX_PATHS),
        ("antennas", antennas, MAX_ANTENNAS),
        ("users x paths x antennas", users * paths * antennas, MAX_STEERING_ENTRIES),
    ):
        check_count(name, count, limit)


def check_band(subcarriers: int, entries: int) -> None:
    """Raise ValueError if so many subcarriers, of a channel with so many gains, are too many."""
    check_count("subcarriers", subcarriers, MAX_SUBCARRIERS)
    check_count(
        "subcarriers x users x antennas, paths or ports", subcarriers * entries, MAX_TABLE_ENTRIES
    )


def check_count(name: str, count: int, limit: int) -> None:
    """Raise ValueError unless `count` is from 1 to `limit`."""
    if not 1 <= count <= limit:
        raise ValueError(f"{name} must be from 1 to {limit:,}, not {count:,}")


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    """Raise ValueError unless `value` is None, or from `low` to `high`."""
    if value is not None and not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value:g}")
