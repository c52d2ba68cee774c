"""The delays beside a file's gains. They give the band, and with a carrier the phases too."""

import itertools
import re
from dataclasses import replace

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, Mask
from channel_sim.fields.array import Variables, shape_in_words, wholes
from channel_sim.fields.axes import Reading, arranged, in_words, long_axes
from channel_sim.fields.request import FileChannels
from channel_sim.fields.tables import read_taps
from channel_sim.files.paths import ANGLES
from channel_sim.files.quantities import Quantity, candidates, quantity
from channel_sim.files.roles import NamedArrays

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# 30 km. A larger number with no unit is more likely in microseconds or nanoseconds.
_LONGEST_PLAIN_DELAY_S = 1e-4
_LONGEST_DELAY_S = 0.5
# Phases that are closer than this to a real number's, as the sine of their angle, are the same.
_SAME_PHASE = 0.01
_NEAR_DEGREES = np.array([0.5, 5.0, 20.0])
_CHANCE = 1e-6


def delays_among(variables: Variables) -> list[Quantity]:
    """The arrays of delays, wherever they lie in the file. One number is no array."""
    found = []
    for name, held in wholes(variables).items():
        if held.fault or (held.dtype.kind in "iuf" and (held.size > 1 or re.search(r"[{(]", name))):
            meanings = quantity(name.rpartition(".")[2]), quantity(name)
            found += [each._replace(title=name) for each in candidates("delay", meanings)[:1]]
    return found


def with_delays(
    found: FileChannels, arrays: NamedArrays, reading: Reading, axes: tuple[str, ...]
) -> FileChannels:
    """`found`, with the carrier's delay if one is given, and with the delays of a wide band.

    Its gains were read by `reading`, and have these `axes` beside draws, rounds and paths: none,
    if they are not one array. Raises ValueError for delays that matter, but cannot be used.
    """
    request, name, carrier = arrays.request, arrays.name, arrays.request.spelling.carrier_hz
    is_asked = "delay" in arrays.roles or bool(request.carrier_hz)
    held = [arrays.roles["delay"]] if "delay" in arrays.roles else delays_among(arrays.variables)
    if is_asked and not held:
        raise ValueError(f"{carrier} needs delays. Leave it out, or name them as delay=NAME")
    has_angles = found.directions is not None
    has_paths = found.gains.shape[3] > 1 if has_angles else "paths" in reading
    # One delay for each user turns all its gains alike, which its transmitter undoes.
    entries = sum(arrays.variables[each.title].size for each in held)
    is_common = entries == found.gains.shape[2] and not (has_paths or is_asked)
    is_wide = request.subcarriers > 1 and not found.subcarriers
    if not held or (is_common and not (is_wide and arrays.roles.keys() & ANGLES)):
        return found
    held = candidates("delay", held)
    title, taps = held[0].title, found.gains if has_angles else found.gains[..., None]
    if has_paths and not has_angles:
        taps = read_taps(arrays.variables, name, reading, axes)[0]
    own = _axes_of(arrays, title, reading) if axes and not found.subcarriers else None
    order = ("draws", "rounds", *axes, "paths")
    values = np.ones(1) if own is None else arranged(arrays.variables[title].read(), own, order)
    if request.carrier_hz is None and not is_common and _are_bare(taps, values != 0):
        raise ValueError(
            "the phases keep to two opposite values, as if they left out the carrier's delay. Give "
            f"the carrier frequency as {carrier}, such as 3.5e9, and {title} is applied. If the "
            f"phases are complete, give {carrier} as 0"
        )
    if has_paths and request.carrier_hz is None:
        use = "only turns the subcarriers" if is_wide else "is not used"
        note = f"the phases are taken to include the carrier's delay, so {title} {use}; if they "
        found = replace(found, notes=(*found.notes, f"{note}leave it out, give {carrier}"))
    if not (is_wide or request.carrier_hz):
        return found
    if len(held) > 1:
        advice = arrays.advice(set(), *(f"delay={each.title}" for each in held[:2]))
        raise ValueError(f"several arrays may hold the delays. {advice}")
    if own is None or not (has_paths or is_asked or is_common):
        raise _unusable(arrays, title, has_paths and not found.subcarriers, own is not None)
    arrays.roles["delay"] = held[0]
    if arrays.lines is None:
        found = replace(found, notes=(*found.notes, f"{title} is read as {in_words(own)}"))
    return _turned(found, arrays, taps, _seconds(arrays, values, taps))


def _turned(
    found: FileChannels, arrays: NamedArrays, taps: ComplexArray, seconds: FloatArray
) -> FileChannels:
    """`found`, whose paths are these `taps`, with delays that broadcast to their shape."""
    request, is_wide = arrays.request, arrays.request.subcarriers > 1
    if hertz := request.carrier_hz:
        option, is_late = request.spelling.carrier_hz, seconds != 0
        if not 1e6 <= hertz <= 1e13:
            raise ValueError(f"{option} is {hertz:g}, but it is in hertz, such as 3.5e9")
        turns = np.exp(-2j * np.pi * (hertz * seconds % 1))
        if _are_bare(taps / turns, is_late) and not _are_bare(taps, is_late):
            raise ValueError(f"the phases already include the carrier's delay: leave out {option}")
        taps = taps * turns
    if found.directions is not None:
        delays = np.broadcast_to(seconds, taps.shape)[0, 0] if is_wide else None
        return replace(found, gains=taps, delays=delays)
    found = replace(found, gains=taps.sum(axis=-1))
    return replace(found, delays=seconds, taps=taps) if is_wide else found


def lack_delay(phases: FloatArray) -> bool:
    """Whether `phases`, in degrees, cluster at 0 and 180, as they do if the delay is left out.

    A direct path is real and a reflection nearly so, until the delay spreads their phases evenly.
    """
    from scipy.special import bdtrc

    off_axis = np.abs((phases + 90) % 180 - 90)
    near = (off_axis[:, None] <= _NEAR_DEGREES).sum(axis=0)
    by_chance = bdtrc(near - 1, len(phases), _NEAR_DEGREES / 90)
    return bool(0 < near[0] == len(phases) or by_chance.min() < _CHANCE)


def _axes_of(arrays: NamedArrays, title: str, reading: Reading) -> Reading | None:
    """Which of the gains' axes the delays have, if that is clear. Along others they are shared."""
    array, whole = arrays.variables[title], arrays.variables[arrays.name].shape
    axes, lengths = long_axes(reading), array.long_axes
    in_order, in_any_order = (
        [each for each in chosen(axes, len(lengths)) if tuple(map(axes.get, each)) == lengths]
        for chosen in (itertools.combinations, itertools.permutations)
    )
    # Axes of length one may keep the places of those that are shared.
    pairs = list(zip(array.shape, whole, strict=False))
    if len(array.shape) == len(whole) > 2 and all(own in (1, other) for own, other in pairs):
        in_order = [tuple(itertools.compress(axes, (own > 1 for own, n in pairs if n > 1)))]
    found = in_order or in_any_order
    # Delays that differ between antennas or rounds also differ between these.
    for axis in ("users", "paths", "draws"):
        found = [each for each in found if axis in each] or found
    is_clear = len(found) == 1 and ("paths" in found[0] or "paths" not in axes)
    return (
        {axis: axes[axis] for axis in found[0]} if is_clear and array.dtype.kind in "iuf" else None
    )


def _seconds(arrays: NamedArrays, values: FloatArray, taps: ComplexArray) -> FloatArray:
    """The delays in seconds, and zero where there is no path. Sionna has -1 there, others NaN."""
    shared = tuple(axis for axis, length in enumerate(values.shape) if length == 1)
    values = np.where((taps != 0).any(axis=shared, keepdims=True), values.astype(float), 0)
    *_, unit, title = arrays.roles["delay"]
    if not np.isfinite(seconds := values * _SECONDS[unit or "s"]).all():
        raise ValueError(f"{title} is NaN or infinite where {arrays.name} has a path")
    if np.abs(seconds).max() > (_LONGEST_DELAY_S if unit else _LONGEST_PLAIN_DELAY_S):
        raise ValueError(
            f"{title} reaches {max(values.flat, key=abs):g}, so its unit is in doubt. "
            f"{arrays.renaming('delay', 'delay_ns', 'delay_us', 'delay_s')}. If it holds lengths, "
            "divide them by the speed of light"
        )
    return seconds


def _are_bare(taps: ComplexArray, is_late: Mask) -> bool:
    """Whether `taps` (draws, rounds, users, any antennas, paths) lack the carrier's delay.

    A path that is not late, from which the others' delays are counted, is no evidence.
    """
    late = np.where(is_late, taps, 0)
    origins = [late]
    if taps.ndim > 4:
        links = taps.sum(axis=-1).reshape(-1, taps[0, 0, 0, ..., 0].size)
        turned = links * np.take_along_axis(links, abs(links).argmax(axis=1)[:, None], 1).conj()
        if links.shape[1] > 1 and (abs(turned.imag) <= _SAME_PHASE * abs(turned)).all():
            return True
        # An array's response is 1 at its origin, which is its first antenna or else its centre.
        first, last = late[..., 0, :], late[..., -1, :]
        origins = [first, np.sqrt(first * last)] if taps.shape[-1] > 1 else []
    return any(lack_delay(np.angle(each[each != 0], deg=True)) for each in origins)


def _unusable(arrays: NamedArrays, title: str, has_paths: bool, fits: bool) -> ValueError:
    """The refusal of delays that belong to no paths of the gains, even if their shape `fits`."""
    name, spelling = arrays.name, arrays.request.spelling
    use = f"apply {spelling.carrier_hz}" if arrays.request.carrier_hz else "shape a wide band"
    fault = f"the delays in {title} would {use}, but do not give one delay to each path of {name}"
    if has_paths:
        shape = shape_in_words(arrays.variables[name].shape)
        return ValueError(f"{fault}. Save them as real numbers in its shape, {shape}")
    if fits:
        fault += f". Is each entry one path? {arrays.advice(set(), f'delay={title}')}"
    return ValueError(
        f"{fault}. Or save the channel on each subcarrier, name the axis subcarriers in "
        f"{spelling.axes}, and set no {spelling.carrier_hz}"
    )
