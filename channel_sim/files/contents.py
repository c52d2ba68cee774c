"""Works out what a file of arrays holds: a fixed array's channels, paths, or other hardware."""

from dataclasses import dataclass, replace
from typing import Self

from channel_sim.fields.array import Variables, array_named, complex_arrays, is_usable, wholes
from channel_sim.fields.axes import Reading, long_axes, requested_axes
from channel_sim.fields.paths import read_paths, users_counted
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.tables import FIXED_ARRAY, read_table, table_reading
from channel_sim.files.delays import delays_among, with_delays
from channel_sim.files.known_fields import (
    PLAIN_GAINS,
    amplitude_fields,
    check_version,
    kinds_for,
    role_fields,
)
from channel_sim.files.paths import ANGLES, claimants, find_angles, join_power_and_phase, read_rays
from channel_sim.files.quantities import Quantity
from channel_sim.files.roles import NamedArrays
from channel_sim.files.subcarrier_fields import unstacked_fields
from channel_sim.hardware import kind_named
from channel_sim.hardware.base import Kind


@dataclass
class Contents(NamedArrays):
    """The channel that was found among a file's variables, before it is read.

    The variables are also under the names of the problem's fields that they stand for. `hardware`
    is None for a fixed array or movable antennas.
    """

    hardware: str | None = None

    @classmethod
    def of(cls, variables: Variables, request: Request) -> Self:
        """Find the channel. Raises ValueError with the option to add, if the file is ambiguous."""
        is_padded = "path" in (request.axes or "").lower()
        found = cls({k: (is_padded and v.padded) or v for k, v in variables.items()}, request)
        found.take_named_roles()
        for role, each in found.roles.items():
            if role in found.gain_roles():
                found.check_amplitudes(role, each.title)
            if role in role_fields():
                found.variables[role] = found.variables[each.title]
        found._find_channel()
        # A problem's fields may lie in a struct.
        struct, _, field = found.name.rpartition(".")
        for key in [key for key in found.variables if struct and key.startswith(f"{struct}.")]:
            found.variables[key.removeprefix(f"{struct}.")] = found.variables[key]
        if field in (*PLAIN_GAINS, found.kind and found.kind.mark):
            found.name = field
        return found

    @property
    def kind(self) -> Kind | None:
        """How the files of its hardware are read: as the variant whose mark it has, if any."""
        kind, field = kind_named(self.hardware), self.name.rpartition(".")[2]
        return kind and next((each for each in kind.variants if each.mark == field), kind)

    @property
    def has_angles(self) -> bool:
        """Whether the channel is made of paths whose angles are arrays of their own."""
        return bool(self.roles.keys() & ANGLES)

    @property
    def is_movable(self) -> bool:
        """Whether the channel depends on the positions of the server's antennas."""
        has_paths = self.has_angles or self.name == "path_gains"
        return has_paths or bool(self.kind and self.kind.is_movable(self.variables))

    def gain_roles(self) -> list[str]:
        """The roles whose arrays hold amplitudes. A lone name may also be the mark of a kind."""
        amplitudes = amplitude_fields([*self.variables, *self.roles])
        marks = {kind.mark for kind in kinds_for(self.variables).values()} - {*amplitudes}
        gains = [role for role in self.roles if role in ("gain", *amplitudes)]
        return [role for role in gains if self.roles[role].title.rpartition(".")[2] not in marks]

    def users(self) -> int | None:
        """The number of users that the field `samples` lists, if it does."""
        return users_counted(self.variables, self.variables[self.name]) if self.name else None

    def read(self) -> FileChannels:
        """The channels. Raises ValueError with the option to add."""
        check_version(self.variables)
        kind, name = self.kind, self.name
        if (kind or name == "channels") and self.request.spare_users and (users := self.users()):
            # A problem file gives its own number of users, through its samples.
            self.request = replace(self.request, users=users, spare_users=False)
        gains = [f for f in amplitude_fields(self.variables) if is_usable(self.variables, f)]
        for field in gains if name in (*gains, kind and kind.mark) else ():
            self.check_amplitudes(field, field)
        stacks = [self.variables | each for each in unstacked_fields(self.variables)]
        parts = [replace(self, variables=each)._read() for each in stacks or [self.variables]]
        found, (_, reading, axes) = FileChannels.joined([part[0] for part in parts]), parts[0]
        if kind and kind.has_own_delays and not self.request.carrier_hz:
            return found
        # A table of ports that samples paths has their gains, and not its own.
        is_sampled = kind and kind.table_axes and len({*gains} & {*kind.amplitudes}) > 1
        return with_delays(found, self, reading, () if is_sampled else axes)

    def _read(self) -> tuple[FileChannels, Reading, tuple[str, ...]]:
        """The channels, how their gains were read, and those gains' own axes."""
        fields, name, request, kind = self.variables, self.name, self.request, self.kind
        if self.has_angles:
            return *read_rays(self), ("users",)
        if kind or self.is_movable:
            found = kind.read(fields, name, request) if kind else read_paths(fields, request)
            if kind is None or (self.is_movable and found.directions is not None):
                reading = {"users": found.gains.shape[2], "paths": found.gains.shape[3]}
                return found, reading, ("users",)
            axes = kind.table_axes
            reading = table_reading(fields, name, axes, request, name == kind.mark) if axes else {}
            return found, reading, axes
        reading = self._fixed_reading()
        gains, notes = read_table(fields, name, request, "channels", FIXED_ARRAY, lambda *_: None)
        return FileChannels.by_subcarrier(gains, notes=notes), reading, FIXED_ARRAY

    def _fixed_reading(self) -> Reading:
        """The axes of a fixed array's channel. Raises ValueError if they may count other things."""
        name, request, spelling = self.name, self.request, self.request.spelling
        array, axes = array_named(self.variables, name), requested_axes(request)
        if "ports" in axes:
            kind = "user_ports" if "antennas" in axes else "ports or user_ports"
            raise ValueError(f"{name} has an axis of ports: give {spelling.hardware} as {kind}")
        if array.dtype.kind != "c" and not axes and len(array.long_axes) > 2 and 2 in array.shape:
            raise ValueError(
                f"{name} is real and has an axis of length 2, which may hold real and imaginary "
                f"parts. Save one complex array. If it has no imaginary part, give {spelling.axes}"
            )
        reading = table_reading(self.variables, name, FIXED_ARRAY, request, name == "channels")
        if not axes and reading["antennas"] > 1 and self.has_delay_for_each_entry():
            raise ValueError(
                f"{name} has a delay for each entry, so these may be paths. If they are antennas, "
                f"give {spelling.axes} as {','.join(long_axes(reading))}"
            )
        return reading

    def has_delay_for_each_entry(self) -> bool:
        """Whether the gains, unless they are a problem's `channels`, are as many as some delays."""
        sizes = [self.variables[each.title].size for each in delays_among(self.variables)]
        return self.name != "channels" and self.variables[self.name].size in sizes

    def _find_channel(self) -> None:
        """Set `name` and `hardware`, and the roles of any arrays of power, phase and angles."""
        asked, axes = self.request.hardware, (self.request.axes or "").lower()
        kind = kind_named(asked)
        self.name = self.roles["gain"].title if "gain" in self.roles else ""
        if not self.roles.keys() & {*ANGLES, "power"}:
            if self._find_mark():
                return
            if kind and kind.has_several_arrays:
                self.name, self.hardware = next(iter(complex_arrays(self.variables)), ""), asked
                return
        # A lone name, or an axis of antennas or ports, says that any angles are not to be used.
        is_fixed = self.roles.keys() == {"gain"} or "antenna" in axes or "port" in axes
        table_axes = (kind and kind.table_axes) or FIXED_ARRAY
        if not self.name:
            self._find_gains(joins_matrices=len(table_axes) > 2)
        shape = array_named(self.variables, self.name).shape
        if self.name.endswith("*") and not axes and len(shape) < 3:
            # The vectors of a series are the columns of one matrix.
            names = (table_axes[1], "users")[-len(shape) :]
            self.request = replace(self.request, axes=",".join(names))
        field = self.name.rpartition(".")[2]
        if self.has_angles or not (is_fixed or field in PLAIN_GAINS):
            find_angles(self)
        if kind and kind.table_axes and field != "path_gains" and not self.has_angles:
            self.hardware = asked

    def _find_mark(self) -> bool:
        """Look for a field that only one kind of hardware has, and say whether there is one."""
        kinds = kinds_for(self.variables).items()
        marks = {form.mark: hardware for hardware, kind in kinds for form in kind.forms}
        names = [self.name] if self.name else self.variables
        fields = {name.rpartition(".")[2]: name for name in names}
        found = {marks[field]: name for field, name in fields.items() if field in marks}
        hardware = self.request.hardware or (min(found) if len(found) == 1 else None)
        if hardware in found:
            self.name, self.hardware = found[hardware], hardware
        elif found:
            spelling = self.request.spelling
            raise ValueError(
                f"it has the fields of the hardware {' and '.join(found)}: give "
                f"{spelling.hardware} as {' or '.join(found)}, or name one array alone with "
                f"{spelling.variable}"
            )
        return bool(found)

    def _find_gains(self, joins_matrices: bool) -> None:
        """Set `name` to a problem's field, the only complex array, or one made of several."""
        spelling, found = self.request.spelling, complex_arrays(self.variables)
        documented = [name for name in PLAIN_GAINS if name in self.variables]
        if len(documented) > 1:
            raise ValueError("both channels (a fixed array) and path_gains are given. Keep one")
        (name, parts), *others = self.series("c").items() or [("", {})]
        if parts and not (documented or others) and {*found} <= {*parts.values()}:
            array = self.joined(parts)
            # Whole matrices may as well be different channels, of which the user must name one.
            if len(array.shape) <= 2 or self.request.axes or joins_matrices:
                self.variables[name], found = array, [name]
        if self.roles.keys() & {"power", "phase"} or not (found or documented):
            return self._find_power_and_phase()
        if len(found) > 1 and not documented:
            fault = f"several arrays are complex. Name the channel with {spelling.variable}"
            if len(found) <= 3:
                fault += f", or for a surface's links give {spelling.hardware} as surface"
            if any(held.padded for held in self.variables.values()):
                fault += f". For unequal numbers of paths, name the axis paths in {spelling.axes}"
            raise ValueError(fault)
        self.name = (documented or found)[0]
        if not documented:
            self.roles = {"gain": Quantity("gain", "gain", None, self.name)} | self.roles

    def _find_power_and_phase(self) -> None:
        names, option = list(wholes(self.variables)), self.request.spelling.variable
        powers, phases = claimants(self, "power", names), claimants(self, "phase", names)
        if len(powers) == len(phases) == 1 and (self.roles or claimants(self, "azimuth", names)):
            self.roles = {"power": powers[0], "phase": phases[0]} | self.roles
            return join_power_and_phase(self)
        for name in (name for name, held in self.variables.items() if held.halves):
            array_named(self.variables, name)  # This raises if the halves could not be joined.
        raise ValueError(
            "missing field channels: no array is complex. Save the channel as one complex array, "
            "or its real and imaginary parts under names like H_real and H_imag. A ray tracer's "
            "power, phase and angles must all be in this one file. For gains in dB and their "
            f"phases, give {option} as power=NAME,phase=NAME. Only if a real array holds "
            f"amplitudes with no imaginary part, give {option} as 'complex(NAME)'"
        )
