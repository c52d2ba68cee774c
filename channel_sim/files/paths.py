"""Paths whose gains and angles are arrays of their own, each of users x paths.

The array lies in the scene's y-z plane, as in Sionna RT and DeepMIMO, so an antenna at (p1, p2)
wavelengths along y and z receives

    10^(power / 20) exp(j phase) exp(+j 2 pi (p1 sin(zenith) sin(azimuth) + p2 cos(zenith)))
"""

import re

import numpy as np

from channel_sim.arrays import FloatArray, Mask
from channel_sim.fields.array import Array, shape_in_words, wholes
from channel_sim.fields.axes import Reading, arranged, check_limits, in_words, long_axes
from channel_sim.fields.request import FileChannels
from channel_sim.fields.tables import table_reading
from channel_sim.files.quantities import Quantity, candidates, quantity
from channel_sim.files.roles import NamedArrays
from channel_sim.propagation.angles import directions

ANGLES = {"azimuth", "zenith", "theta", "phi"}
_AXES = ("users", "paths")
_ANGLE = re.compile(r"ao[ad]|doa|azim|zenith|elev|horizon|theta|phi|angle|^(az|el)(_|$)", re.I)
_SAVE_GAINS = "Save each path's gain in dB, such as -95, and pad with NaN"


def claimants(arrays: NamedArrays, role: str, names: list[str]) -> list[Quantity]:
    """The array that was given a role, or else those real ones whose `names` claim it."""
    if role in arrays.roles:
        return [arrays.roles[role]]
    reals = [name for name in names if arrays.variables[name].dtype.kind in "iuf"]
    meanings = ((name, quantity(name.rpartition(".")[2])) for name in reals)
    return candidates(role, (each._replace(title=name) for name, each in meanings if each))


def find_angles(arrays: NamedArrays) -> None:
    """Give the angles that lie beside the gains their roles. Raises ValueError if in doubt."""
    shape, given = arrays.variables[arrays.name].long_axes, arrays.roles.keys() & ANGLES
    beside = [
        key
        for key, held in wholes(arrays.variables).items()
        if _ANGLE.search(key.rpartition(".")[2])
        and held.dtype.kind in "iuf"
        and held.long_axes in (shape, shape[::-1])
    ]
    if given in ({"theta"}, {"theta", "phi"}) or not (given or beside):
        return
    azimuths, zeniths = (claimants(arrays, role, beside) for role in ("azimuth", "zenith"))
    if given <= {"azimuth", "zenith"} and len(azimuths) == len(zeniths) == 1:
        arrays.roles |= {"azimuth": azimuths[0], "zenith": zeniths[0]}
        return
    pairs = [(a, z) for a in azimuths for z in zeniths if a.end and a.end == z.end]
    if len(pairs) > 1:
        choices = (",".join(f"{each.label}={each.title}" for each in pair) for pair in pairs)
        raise ValueError(
            f"the paths have angles at both ends. {arrays.advice(ANGLES, *choices)}, for those at "
            "the server: they are the angles of departure if it was the transmitter"
        )
    kinds = "azimuth_rad=NAME,zenith_rad=NAME", "theta_rad=NAME,phi_rad=NAME"
    raise ValueError(
        f"{arrays.name} may hold paths, at unclear angles. {arrays.advice(ANGLES, *kinds)}: the "
        "first for a ray tracer's angles (or above_horizon_rad), the second for the direction "
        "(cos theta, sin phi); _deg for degrees. For a fixed array's channel, name its axes with "
        f"{arrays.request.spelling.axes}, such as users,antennas"
    )


def join_power_and_phase(arrays: NamedArrays) -> None:
    """Put the complex gains in the place of the powers in dB. A power that is NaN stays NaN."""
    *_, unit, arrays.name = arrays.roles["power"]
    given = arrays.variables[arrays.name].read()
    if given.dtype.kind not in "iuf":
        raise ValueError(f"{arrays.name} must hold real gains in dB")
    is_path = given > -np.inf
    powers, phases = arrays.values("power", is_path), _degrees(arrays, "phase", is_path)
    if unit is None and powers.min() >= 0 and powers.any():
        raise ValueError(f"{arrays.name} is never negative, as a loss or a ratio is. {_SAVE_GAINS}")
    arrays.refuse("power", powers > 0, powers, "is {:+g} dB, as a loss would be. " + _SAVE_GAINS)
    is_zero = (powers == 0) & (phases == 0)
    if -np.inf < powers[~is_zero].max(initial=-np.inf) < -30:
        arrays.refuse("power", is_zero, powers, "is {:g} dB, as padding would be. " + _SAVE_GAINS)
    gains = np.where(np.isnan(given), np.nan, np.zeros(given.shape, complex))
    gains[is_path] = 10 ** (powers / 20) * np.exp(1j * np.radians(phases))
    arrays.variables[arrays.name] = Array.of(gains)


def read_rays(arrays: NamedArrays) -> tuple[FileChannels, Reading]:
    """The paths at their angles, and which axis of their gains counts the users."""
    name, request, option = arrays.name, arrays.request, arrays.request.spelling.axes
    reading = table_reading(arrays.variables, name, _AXES, request)
    # A ray tracer often has as many paths as the run has users, and many more receivers.
    is_flipped = [*long_axes(reading)] == ["paths", "users"] and reading["paths"] > reading["users"]
    if reading.keys() - {*_AXES} or ("power" in arrays.roles and is_flipped and not request.axes):
        raise ValueError(
            f"{name} is {shape_in_words(reading.values())}, and paths with angles have two axes. "
            f"Give {option} as users,paths or paths,users"
        )
    check_limits(reading, request)
    given = arrays.variables[name].read().astype(complex)
    if np.isinf(given).any():
        raise ValueError(f"{name} is infinite for some path")
    # Ray tracers pad a user who has fewer paths with NaN.
    is_path = ~np.isnan(given) & (given != 0)
    cosines = np.zeros((*given.shape, 2))
    cosines[is_path], notes = _cosines(arrays, is_path)
    titles = " and ".join(each.title for role, each in arrays.roles.items() if role in ANGLES)
    notes = (f"{name} is read as {in_words(reading)}, at {titles}",) * (
        arrays.lines is None
    ) + notes
    gains = arranged(np.where(is_path, given, 0), reading, ("draws", "rounds", *_AXES))
    return FileChannels(gains, arranged(cosines, reading | {"x": 2}, (*_AXES, "x")), notes), reading


def _cosines(arrays: NamedArrays, is_path: Mask) -> tuple[FloatArray, tuple[str, ...]]:
    """Each path's direction cosines, and a note on how an elevation was read."""
    if "theta" in arrays.roles:
        theta, *phi = (
            arrays.values(role, is_path) * (np.pi / 180 if arrays.roles[role].unit == "deg" else 1)
            for role in ("theta", "phi")
            if role in arrays.roles
        )
        return directions(theta, phi[0] if phi else 0 * theta), ()
    azimuth, zenith = arrays.roles["azimuth"], arrays.roles["zenith"]
    if {azimuth.end, zenith.end} == {"arrival", "departure"}:
        raise ValueError(
            f"{azimuth.title} and {zenith.title} are taken at different ends of a path. Give both "
            "angles at the server"
        )
    azimuths, zeniths = (_degrees(arrays, role, is_path) for role in ("azimuth", "zenith"))
    is_open, is_low = zenith.label.startswith("elevation"), zeniths.max() <= 90.01
    if is_open and is_low and zeniths.min() >= -0.01:
        labels = (f"{stem}_{zenith.unit or 'deg'}" for stem in ("zenith", "above_horizon"))
        raise ValueError(
            f"{zenith.title} stays within 0 to 90 degrees, so it may count from the horizon or, as "
            f"in DeepMIMO, from straight up. {arrays.renaming('zenith', *labels)}"
        )
    if zenith.name == "abovehorizon" or (is_open and is_low):
        zeniths, note = 90 - zeniths, "goes below 0, so it counts from the horizon"
    else:
        note = "passes 90 degrees, so it counts from straight up"
    # The slack lets pi pass when it is rounded to two decimals or more.
    arrays.refuse("azimuth", abs(azimuths) > 360.2, azimuths, "comes to {:g} degrees, beyond 360")
    outside = "comes to {:g} degrees from straight up, outside 0 to 180"
    arrays.refuse("zenith", abs(zeniths - 90) > 90.2, zeniths, outside)
    azimuths, zeniths = np.radians([azimuths, zeniths])
    cosines = np.column_stack([np.sin(zeniths) * np.sin(azimuths), np.cos(zeniths)])
    return cosines, (f"{zenith.title} {note}",) * is_open


def _degrees(arrays: NamedArrays, role: str, is_path: Mask) -> FloatArray:
    angles, held = arrays.values(role, is_path), arrays.roles[role]
    if held.unit is None and 0 < np.abs(angles).max() < 6.3:
        advice = arrays.renaming(role, f"{held.label}_rad", f"{held.label}_deg")
        raise ValueError(f"{held.title} never exceeds 2 pi, so it may be in radians. {advice}")
    return np.degrees(angles) if held.unit == "rad" else angles
