"""Works out what a file of arrays holds: a fixed array's channels, paths, or other hardware."""

from dataclasses import dataclass, replace
from typing import Self

from channel_sim.fields.array import Variables, array_named, complex_arrays, is_usable, listing
from channel_sim.fields.paths import users_counted
from channel_sim.fields.request import FileChannels, Request
from channel_sim.files.array_delays import with_delays
from channel_sim.files.channel_arrays import (
    channel_name,
    check_version,
    fields_beside,
    is_movable,
    read_channels,
)
from channel_sim.files.formats.numbered import joined, numbered_series
from channel_sim.files.known_fields import amplitude_fields, kinds_for
from channel_sim.files.path_arrays import angles_beside, path_fields
from channel_sim.files.real_arrays import check_amplitudes, with_declared_amplitudes
from channel_sim.files.subcarrier_fields import unstacked_fields
from channel_sim.hardware import all_kinds, kind_named
from channel_sim.hardware.base import Kind


@dataclass(frozen=True)
class Contents:
    """The channel that was found among a file's variables, before it is read.

    Attributes
    ----------
    variables
        The file's variables, also under the names of the roles that the user has given them.
    name
        The variable that holds the channel, or one of those that do.
    hardware
        The kind of hardware; None for a fixed array or movable antennas.
    angles
        If the paths' angles are arrays of their own: the name of each, by its role.
    """

    variables: Variables
    request: Request
    name: str
    hardware: str | None = None
    angles: dict[str, str] | None = None

    @classmethod
    def of(cls, variables: Variables, request: Request) -> Self:
        """Find the channel. Raises ValueError with the option to add, if the file is ambiguous."""
        variables, request = with_declared_amplitudes(variables, request)
        for role, name in named_gains(request).items():
            if name in variables:
                check_amplitudes(variables, name, role, request)
        roles = _roles(request)
        if "gain" in roles:
            return cls(variables, request, roles.pop("gain"), angles=roles)
        known = _known_roles(roles)
        if unknown := roles.keys() - known:
            raise ValueError(
                f"{request.spelling.variable} has no role {min(unknown)!r}. The roles are "
                f"{', '.join(known)}; or gain, with the paths' angles"
            )
        variables = variables | {role: array_named(variables, key) for role, key in roles.items()}
        request = replace(request, variable=None) if roles else request
        if marked := _marked(variables, request):
            return cls(variables, request, marked[1], marked[0])
        kind = kind_named(request.hardware)
        if kind and kind.has_several_arrays:
            first = next(iter(complex_arrays(variables)), "")
            return cls(variables, request, first, request.hardware)
        table_axes = kind.table_axes if kind else ()
        variables, request = _with_users_joined(variables, request, table_axes)
        name = channel_name(variables, request)
        if request.variable is None and (angles := angles_beside(variables, name, request)):
            return cls(variables, request, name, angles=angles)
        is_table = table_axes and not is_movable(name)
        return cls(variables, request, name, request.hardware if is_table else None)

    @property
    def kind(self) -> Kind | None:
        """How the files of its hardware are read."""
        return kind_named(self.hardware)

    @property
    def fields(self) -> Variables:
        """The variables, with those of the channel's struct under their own names too."""
        return fields_beside(self.variables, self.name)

    @property
    def is_movable(self) -> bool:
        """Whether the channel depends on the positions of the server's antennas."""
        has_paths = bool(self.angles) or is_movable(self.name)
        return has_paths or bool(self.kind and self.kind.channel.movable)

    def with_fields(self, fields: Variables) -> Self:
        """The contents, with these fields in place of those that lie beside the channel."""
        struct = self.name[: self.name.rfind(".") + 1]
        return replace(self, variables=self.variables | {struct + k: v for k, v in fields.items()})

    def users(self, fields: Variables) -> int | None:
        """The number of users that the `samples` among these fields list, if they do."""
        return users_counted(fields, array_named(fields, self.name)) if self.name else None

    def read(self, request: Request | None = None) -> FileChannels:
        """The channels. `request` takes the place of the first one, to add the number of users."""
        request, struct = request or self.request, self.name[: self.name.rfind(".") + 1]
        check_version(self.fields)
        for name in self._defined_gains():
            is_alone = name == self.name and not (self.kind and self.kind.has_several_arrays)
            role = None if is_alone else name.removeprefix(struct)
            check_amplitudes(self.variables, name, role, request)
        subcarriers = list(map(self.with_fields, unstacked_fields(self.fields)))
        found = FileChannels.joined([each._read(request) for each in subcarriers or [self]])
        if self.kind and self.kind.has_own_delays:
            return found
        return with_delays(found, self.variables, self.name, request)

    def _defined_gains(self) -> list[str]:
        """The fields of a problem file that are read as amplitudes, by their full names."""
        struct, dot, field = self.name.rpartition(".")
        amplitudes = amplitude_fields(self.variables)
        is_problem = field in amplitudes or (self.kind and field == self.kind.mark)
        names = (struct + dot + each for each in amplitudes)
        return [name for name in names if is_problem and is_usable(self.variables, name)]

    def _read(self, request: Request) -> FileChannels:
        fields = self.fields
        if self.angles:
            paths, notes = path_fields(fields, self.name, self.angles, request)
            found = read_channels(paths, "path_gains", replace(request, axes=None, users=None))
            delays = paths["delays"].read() if "delays" in paths else None
            return replace(found, notes=notes, delays=delays)
        if self.kind is None:
            return read_channels(self.variables, self.name, request)
        if request.spare_users and (users := self.users(fields)):
            # A problem file gives its own number of users, through its samples.
            request = replace(request, users=users, spare_users=False)
        return self.kind.read(fields, self.name, request)


def named_gains(request: Request) -> dict[str | None, str]:
    """The arrays that `request.variable` names as gains, by role. A lone name has no role."""
    if roles := _roles(request):
        gains = ("gain", *amplitude_fields(roles))
        return {role: name for role, name in roles.items() if role in gains}
    if not (name := request.variable):
        return {}
    other_marks = [k.mark for k in kinds_for([name]).values() if k.mark not in k.amplitudes]
    return {} if name.rpartition(".")[2] in other_marks else {None: name}


def _known_roles(given: dict[str, str]) -> list[str]:
    """The roles that a variable may have. If one of those `given` is unknown, all are listed."""
    plain = ("channels", "path_gains", "directions", "samples")
    kinds = all_kinds().values() if given.keys() - plain else ()
    own = (role for kind in kinds for role in (kind.mark, *kind.unnamed, *kind.roles))
    return list(dict.fromkeys((*plain, *own)))


def _roles(request: Request) -> dict[str, str]:
    """The variable for each role, if `request.variable` has the form ROLE=NAME,ROLE=NAME."""
    if "=" not in (request.variable or ""):
        return {}
    pairs = [part.partition("=") for part in str(request.variable).split(",")]
    roles = {role.strip(): name.strip() for role, _, name in pairs}
    if len(roles) < len(pairs) or not all(roles.values()):
        raise ValueError(
            f"{request.spelling.variable} must be one name, or ROLE=NAME,ROLE=NAME with each role "
            f"once; not {request.variable!r}"
        )
    return roles


def _with_users_joined(
    variables: Variables, request: Request, table_axes: tuple[str, ...]
) -> tuple[Variables, Request]:
    """The variables, with a series of one for each user joined as `h*`; and a request for it."""
    series = {f"{stem}*": names for stem, names in numbered_series(variables).items()}
    if request.variable not in series:
        parts = {name for names in series.values() for name in names.values()}
        if request.variable or len(series) != 1 or set(complex_arrays(variables)) - parts:
            return variables, request
    name = request.variable or next(iter(series))
    try:
        array = joined(variables, series[name])
    except ValueError as error:
        raise ValueError(
            f"{error}, so they are not one for each user. Name the channel with "
            f"{request.spelling.variable}. The file holds {listing(variables)}"
        ) from error
    inner = table_axes[1] if table_axes else "antennas"
    if request.axes is None and len(array.shape) <= 2:
        request = replace(request, axes=f"{inner},users" if array.shape[1:] else "users")
    elif not (request.variable or request.axes or len(table_axes) > 2):
        # Whole matrices may as well be different channels, of which the user must name one.
        return variables, request
    return variables | {name: array}, replace(request, variable=name)


def _marked(variables: Variables, request: Request) -> tuple[str, str] | None:
    """The hardware whose own field the file has, and the full name of that field."""
    names = variables if request.variable is None else [request.variable]
    found = {
        hardware: name
        for hardware, kind in kinds_for(names).items()
        for name in names
        if name.rpartition(".")[2] == kind.mark
    }
    if request.hardware in found:
        return request.hardware, found[request.hardware]
    if not found:
        return None
    if request.hardware is None and len(found) == 1:
        return next(iter(found.items()))
    spelling = request.spelling
    raise ValueError(
        f"it has the fields of the hardware {' and '.join(found)}: give {spelling.hardware} as "
        f"{' or '.join(found)}, or name one array alone with {spelling.variable}. The file holds "
        f"{listing(variables)}"
    )
