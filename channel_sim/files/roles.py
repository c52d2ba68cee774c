"""The roles of a file's arrays, as the user gives them in `gain=coeff,delay=tau`."""

import re
import shlex
from dataclasses import dataclass, field

import numpy as np

from channel_sim.arrays import FloatArray, IntArray, Mask
from channel_sim.fields.array import Array, Variables, array_named
from channel_sim.fields.request import Request
from channel_sim.files.known_fields import amplitude_fields, role_fields
from channel_sim.files.quantities import Quantity, quantity

# As an amplitude, this is a gain of 20 dB. As a level in dB, it is a small one.
_LARGEST_AMPLITUDE = 10
_NUMBERED = re.compile(r"(?P<stem>.*\D|)(?P<number>\d{1,9})")


@dataclass
class NamedArrays:
    """A file's arrays, and what is known of their meaning.

    Attributes
    ----------
    variables
        The file's variables, and those that were made of them.
    roles
        By its role, each array that was named or recognised. "gain" is the channel itself.
    name
        The variable that holds the channel, or one of those that do.
    lines
        If the arrays are a table's columns, the line of each path.
    """

    variables: Variables
    request: Request
    roles: dict[str, Quantity] = field(default_factory=dict)
    name: str = ""
    lines: IntArray | None = None

    def take_named_roles(self) -> None:
        """Take the roles in `request.variable`, where a lone name is the gain.

        `complex(g)` makes the real array g complex, `h*` joins h1, h2 and on, and the name of a
        real or an imaginary half stands for the whole array.
        """
        text, option = self.request.variable or "", self.request.spelling.variable
        parts = text.split(",") if "=" in text else [f"gain={text}"] * bool(text)
        is_polar = any(part.strip().startswith(("power", "phase")) for part in parts)
        for label, _, name in (map(str.strip, part.partition("=")) for part in parts):
            bare = re.sub(r"^complex\(\s*(.+?)\s*\)$", r"\1", name)
            key = next((key for key, held in self.variables.items() if bare in held.halves), bare)
            given = _role("power" if label == "gain" and is_polar else label, key, option)
            if not key or given.role in self.roles:
                raise ValueError(f"{option} must give each role once, as ROLE=NAME; not {text!r}")
            if key.endswith("*") and key in (series := self.series("iufc")):
                self.variables[key] = self.joined(series[key])
            if (array := array_named(self.variables, key)).dtype.kind in "iuf" and bare != name:
                self.variables[key] = Array.of(array.read().astype(complex))
            self.roles[given.role] = given

    def series(self, kinds: str) -> dict[str, dict[int, str]]:
        """The arrays whose names differ only in a last number: by a name like `h*`, and number."""
        found: dict[str, dict[int, str]] = {}
        for name, held in self.variables.items():
            if held.dtype.kind in kinds and (match := _NUMBERED.fullmatch(name)):
                found.setdefault(f"{match['stem']}*", {})[int(match["number"])] = name
        return {stem: names for stem, names in found.items() if len(names) > 1}

    def joined(self, names: dict[int, str]) -> Array:
        """The arrays of one series as one, with a last axis in the order of their numbers."""
        first, last = min(names), max(names)
        parts = [self.variables[names[number]] for number in sorted(names)]
        if len({part.long_axes for part in parts}) > 1:
            fault = "have different shapes"
        elif first > 1 or last - first >= len(names):
            fault = "do not count up from 0 or 1"
        else:
            return Array.of(np.stack([part.read().squeeze() for part in parts], axis=-1))
        raise ValueError(
            f"the arrays {names[first]} to {names[last]} {fault}, so they are not one for each "
            f"user. Name the channel with {self.request.spelling.variable}"
        )

    def values(self, role: str, is_path: Mask) -> FloatArray:
        """A role's value for each path that `is_path` marks. Its array may be transposed."""
        title, is_path = self.roles[role].title, is_path.squeeze()
        array = self.variables[title].read().squeeze()
        array = array if array.shape == is_path.shape else array.T
        if array.shape != is_path.shape or array.dtype.kind not in "iuf":
            raise ValueError(f"{title} must hold a real {role} for each entry of {self.name}")
        if not is_path.any():
            raise ValueError(f"{self.name} holds no path")
        if not np.isfinite(values := np.asarray(array[is_path], float)).all():
            raise ValueError(f"{title} is NaN or infinite where {self.name} has a path")
        return values

    def refuse(self, role: str, is_wrong: Mask, shown: FloatArray, fault: str) -> None:
        """Raise ValueError if a path `is_wrong`. `fault` has braces for its `shown` value."""
        if is_wrong.any():
            where = "" if self.lines is None else f"line {self.lines[is_wrong.argmax()]}: "
            raise ValueError(f"{where}{self.roles[role].title} {fault.format(shown[is_wrong][0])}")

    def advice(self, replaced: set[str], *choices: str) -> str:
        """Advice to give one of the `choices`, each like ROLE=NAME, for the `replaced` roles."""
        kept = [f"{q.label}={q.title}" for role, q in self.roles.items() if role not in replaced]
        values = (shlex.quote(",".join([*kept, choice])) for choice in choices)
        return f"Give {self.request.spelling.variable} as {' or '.join(values)}"

    def renaming(self, role: str, *labels: str) -> str:
        """Advice to give a role's array one of these labels, such as `phase_rad`."""
        if self.lines is not None:
            return f"Name the column {' or '.join(labels)}"
        return self.advice({role}, *(f"{label}={self.roles[role].title}" for label in labels))

    def doubt_about_unit(self, name: str) -> str | None:
        """What else the array `name` may hold, if it is real and not plainly one of amplitudes."""
        if (array := self.variables[name]).dtype.kind not in "iuf":
            return None
        # NaN pads a user with fewer paths, and -inf is a level in dB.
        values = array.read()[np.isfinite(array.read())]
        low, high = float(values.min(initial=0)), float(values.max(initial=0))
        is_defined = name.rpartition(".")[2] in amplitude_fields([name])
        if max(-low, high) > (_LARGEST_AMPLITUDE if is_defined else 1):
            return f"reaches {max(low, high, key=abs):.3g}, so it may hold decibels (dB) or powers"
        if low == 0 < high and not is_defined:
            return "is never negative, so it may hold powers, or magnitudes that lack their phases"
        return None

    def check_amplitudes(self, role: str, name: str) -> None:
        """Raise ValueError if the array `name`, which has this `role`, may not hold amplitudes."""
        if doubt := self.doubt_about_unit(name):
            raise ValueError(
                f"{name} is real and {doubt}. Save complex amplitudes: 10^(dB / 20), or the square "
                "root of a power, times exp(j phase); or name gains in dB and their phases as "
                "power=NAME,phase=NAME. Does it hold amplitudes as it is? "
                + self.advice({role}, f"{role}=complex({name})")
            )


def _role(label: str, key: str, option: str) -> Quantity:
    if label in ("gain", *role_fields()):
        return Quantity(label, label, None, key)
    if match := re.fullmatch(r"(theta|phi)_(deg|rad)", label):
        return Quantity(match[1], match[1], match[2], key)
    if (given := quantity(label)) is None or given.role == "user":
        raise ValueError(
            f"{option} has no role {label!r}. The roles are gain, delay, power, phase, azimuth, "
            f"zenith, above_horizon, theta_rad, phi_rad, {', '.join(role_fields())}"
        )
    # The array's own name may give the unit.
    own = quantity(key.rpartition(".")[2])
    unit = own.unit if own and own.role == given.role else None
    return given._replace(title=key, unit=given.unit or unit)
