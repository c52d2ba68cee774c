"""Tables of the server's ports, and of the users'."""

from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.controls import PortChoice
from channel_sim.files.axes import arranged, check_limits, in_words
from channel_sim.files.fields import finite, lengths, numbers, spacing_rule, whole_number
from channel_sim.files.formats.variable import Variables, array_named
from channel_sim.files.request import FileChannels, Request
from channel_sim.files.tables import table_reading
from channel_sim.geometry import Region
from channel_sim.hardware.ports import PortChannel
from channel_sim.hardware.user_ports import UserPortChannel
from channel_sim.limits import MAX_ANTENNAS, check_count, check_size


def read_ports(fields: Variables, name: str, request: Request) -> FileChannels:
    """A table of users x ports. Without `port_positions`, any ports may be used together."""
    gains, notes = _table(fields, name, ("users", "ports"), request)
    antennas = whole_number(fields, "antennas") if "antennas" in fields else request.antennas
    if antennas is None:
        raise ValueError(f"give the number of ports in use with {request.spelling.antennas}")
    if request.antennas not in (None, antennas):
        raise ValueError(f"the file is for {antennas} antennas: set {request.spelling.antennas} so")
    ports = gains.shape[-1]
    check_count("antennas", antennas, min(ports, MAX_ANTENNAS))
    if "port_positions" not in fields:
        # Any places will do, and these make the plain setting spread evenly over the table.
        along = np.arange(ports) * (antennas / 2 / ports)
        choice = PortChoice(np.column_stack([along, 0 * along]), antennas, (0, 0), "euclidean")
        notes += ("there are no port_positions, so the file sets no spacing between ports in use",)
    else:
        if array_named(fields, "port_positions").size == ports:
            places = np.pad(
                numbers(fields, "port_positions", ports=ports)[:, None], ((0, 0), (0, 1))
            )
        else:
            places = numbers(fields, "port_positions", ports=ports, axes=2)
        rule = spacing_rule(fields) if "spacing_rule" in fields else "euclidean"
        rules = Region(spacing=lengths(fields, "spacing"), rule=rule)
        choice = PortChoice(places, antennas, rules.spacing, rules.rule)
    if "port_path_gains" in fields:
        return _sampled_paths(fields, gains, choice)
    return FileChannels.by_subcarrier(gains, notes=notes, build=lambda t, _: PortChannel(t, choice))


def _sampled_paths(fields: Variables, table: ComplexArray, choice: PortChoice) -> FileChannels:
    """The paths that the `table` samples, which a robust plan needs for their angles."""
    users = table.shape[-2]
    paths = max(array_named(fields, "port_path_gains").size // users, 1)
    check_size(users, paths, ports=table.shape[-1])
    gains = numbers(fields, "port_path_gains", complex, users=users, paths=None)
    cosines = numbers(fields, "port_directions", users=users, paths=gains.shape[1], axes=2)
    if not np.allclose(
        PortChannel(gains, choice, cosines).table, table, atol=1e-6 * abs(table).max()
    ):
        raise ValueError("port_path_gains and port_directions do not give port_channels")
    return FileChannels(gains[None, None], build=lambda g, _: PortChannel(g, choice, cosines))


def read_user_ports(fields: Variables, name: str, request: Request) -> FileChannels:
    """A table of users x ports x antennas."""
    gains, notes = _table(fields, name, ("users", "ports", "antennas"), request)
    return FileChannels.by_subcarrier(gains, notes=notes, build=lambda t, _: UserPortChannel(t))


def _table(
    fields: Variables, name: str, axes: tuple[str, ...], request: Request
) -> tuple[ComplexArray, tuple[str, ...]]:
    is_documented = name.rpartition(".")[2] in ("port_channels", "user_port_channels")
    reading = table_reading(fields, name, axes, request, is_documented)
    check_limits(
        reading, request, **{"user_ports" if "antennas" in axes else "ports": reading["ports"]}
    )
    is_plain = is_documented and tuple(reading) == axes
    notes = () if is_plain else (f"{name} is read as {in_words(reading, ())}",)
    order = ("subcarriers", "draws", "rounds", *axes)
    return arranged(finite(fields, name, complex), reading, order), notes


def port_fields(channel: PortChannel) -> dict[str, Any]:
    """The fields of a problem file."""
    choice, paths = channel.choice, {}
    if channel.directions is not None:
        paths = {"port_path_gains": channel.gains, "port_directions": channel.directions}
    return paths | {
        "port_channels": channel.table,
        "port_positions": choice.places,
        "antennas": len(choice.plain),
        "spacing": np.array(choice.spacing, float),
        "spacing_rule": choice.rule,
    }


def user_port_fields(channel: UserPortChannel) -> dict[str, Any]:
    """The fields of a problem file."""
    return {"user_port_channels": channel.gains}
