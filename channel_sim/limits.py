"""The largest radio problems accepted, far above real use, so that a typo fails at once."""

MAX_USERS = 20_000
MAX_ANTENNAS = 1_024
MAX_PATHS = 1_000
MAX_SUBCARRIERS = 8_192
MAX_REGION_WAVELENGTHS = 1_000.0
# users x paths x antennas: one steering tensor of this size takes 1.6 GB.
MAX_STEERING_ENTRIES = 100_000_000
# The server's or one user's ports, or a surface's elements.
MAX_ELEMENTS = 20_000
# Pinches on all guides together.
MAX_PINCHES = 1_024
# The entries of any table that hardware keeps: one of this size takes 320 MB.
MAX_TABLE_ENTRIES = 20_000_000
# A file that must be loaded whole: a path table, or a .mat from before v7.3.
MAX_CHANNEL_FILE_BYTES = 200_000_000
# One array of any file, as it is held in memory. Each array of a problem within the limits fits.
MAX_ARRAY_BYTES = 400_000_000
# A plan has a weight for each subcarrier and antenna, of at most 56 characters, and little else.
MAX_PLAN_FILE_BYTES = 56 * MAX_SUBCARRIERS * MAX_ANTENNAS + 20_000_000


def check_size(
    users: int,
    paths: int = 1,
    antennas: int = 1,
    *,
    subcarriers: int = 1,
    ports: int | None = None,
    user_ports: int | None = None,
    elements: int | None = None,
    pinches: int | None = None,
) -> None:
    """Raise ValueError if a channel of this size is past a limit.

    The last four are for the hardware that has them: the server's ports, each user's ports, a
    surface's elements, and the pinches on each guide.
    """
    check_count("users", users, MAX_USERS)
    check_count("paths per user", paths, MAX_PATHS)
    check_count("antennas", antennas, MAX_ANTENNAS)
    check_count("users x paths x antennas", users * paths * antennas, MAX_STEERING_ENTRIES)
    # What a user has on each subcarrier, and the tables that all subcarriers need in turn.
    gains, tables = {"antennas": antennas, "paths": paths}, {}
    if ports is not None:
        check_count("ports", ports, MAX_ELEMENTS)
        gains["ports"] = ports
    if user_ports is not None:
        check_count("ports", user_ports, MAX_ELEMENTS)
        gains["ports x antennas"] = user_ports * antennas
        tables["users x ports x antennas"] = users * user_ports * antennas
    if sampled := ports or user_ports:
        tables["users x ports" + " x paths" * (paths > 1)] = users * sampled * paths
    if elements is not None:
        check_count("elements", elements, MAX_ELEMENTS)
        gains["(elements + antennas)"] = elements + antennas
        tables["elements x (users + antennas)"] = elements * (users + antennas)
    if pinches is not None:
        check_count("guides x pinches", antennas * pinches, MAX_PINCHES)
        tables["users x guides x pinches"] = users * antennas * pinches
    for name, entries in tables.items():
        check_count(name, entries, MAX_TABLE_ENTRIES)
    for name, count in gains.items():
        check_band(subcarriers, users * count, f"users x {name}")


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
