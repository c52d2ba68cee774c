"""Problems as NumPy and MATLAB files, with the same fields in both."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import FloatArray, save_npz
from channel_sim.channels import Channel, arrays_of, channels_at, has_arrays, is_movable
from channel_sim.channels.derived import name_of
from channel_sim.channels.precoding import chooses_precoders
from channel_sim.fields.array import Array, Variables, array_named
from channel_sim.fields.values import lengths, numbers, spacing_rule, text, whole_number
from channel_sim.files import FileChannels, Request
from channel_sim.files.contents import Contents
from channel_sim.files.formats.array_file import open_variables
from channel_sim.files.known_fields import FORMAT_VERSION, check_version
from channel_sim.files.subcarrier_fields import stacked_fields
from channel_sim.geometry import Region
from channel_sim.hardware import BUILT_IN, kind_named, kind_of
from channel_sim.limits import check_size
from channel_sim.propagation.estimation import Uncertainty
from channel_sim.propagation.wideband import Band
from channel_sim.settings import ChannelSettings
from ota_strategy.interference.known import Interferers
from ota_strategy.problem import Problem

_SHARED = ("samples", "noise_power", "max_power")
_MOVABLE = ("antennas", "region", "spacing", "spacing_rule")
# In a run folder, this field names the class of a channel that could not be stored.
_OWN_CHANNEL = "channel_class"
# The interferers have `powers` and the fields of a channel, each with this in front of its name.
_OTHERS = "interferer_"

log = logging.getLogger("ota_strategy")


class Supplied(NamedTuple):
    """A field that the user may give in place of the file's, and the option that gives it."""

    option: str
    value: ArrayLike | None


def load_problem(
    path: Path | str,
    *,
    samples: ArrayLike | None = None,
    noise_power: float | None = None,
    max_power: ArrayLike | None = None,
    variable: str | None = None,
    axes: str | None = None,
    users: int | None = None,
    antennas: int | None = None,
    draw: int | None = None,
    hardware: str | None = None,
    carrier_hz: float | None = None,
    subcarriers: int = 1,
    bandwidth_mhz: float = ChannelSettings.bandwidth_mhz,
) -> Problem:
    """Read a problem file. Raises ValueError naming the file and the fault.

    `samples` and the powers, in watts, take the place of the file's. `variable`, `axes`, `users`
    and `antennas` say how to read an array of channels, and `draw` which of several, from 0.
    `hardware` names its kind, for a file whose fields do not tell. If it has delays, they give the
    channel on so many `subcarriers` in `bandwidth_mhz`, and with `carrier_hz` its phases too.
    """
    values = zip(_SHARED, (samples, noise_power, max_power), strict=True)
    supplied = {name: Supplied(f"{name}=", value) for name, value in values}
    request = Request(
        variable,
        axes,
        users,
        antennas,
        carrier_hz=carrier_hz,
        hardware=hardware,
        subcarriers=subcarriers,
    )
    problems = read_problems(Path(path), request, supplied, bandwidth_mhz)
    if draw is None and len(problems) == 1:
        return problems[0]
    if draw is None or not 0 <= draw < len(problems):
        raise ValueError(f"{path} holds {len(problems)} draws: give draw=0 to {len(problems) - 1}")
    return problems[draw]


def read_problems(
    path: Path,
    request: Request,
    supplied: Mapping[str, Supplied],
    bandwidth_mhz: float = ChannelSettings.bandwidth_mhz,
) -> list[Problem]:
    """A problem for each draw, or round, of the channel in a file."""
    band = Band.of(ChannelSettings(subcarriers=request.subcarriers, bandwidth_mhz=bandwidth_mhz), 0)
    with open_variables(path) as variables:
        check_version(variables)
        if _OWN_CHANNEL in variables:
            kind = array_named(variables, _OWN_CHANNEL).read().astype(str).item()
            raise ValueError(_cannot_store(kind))
        given = {
            field: Array.of(np.asarray(value))
            for field, (_, value) in supplied.items()
            if value is not None
        }
        theirs = {k.removeprefix(_OTHERS): v for k, v in variables.items() if k.startswith(_OTHERS)}
        variables = {k: v for k, v in variables.items() if not k.startswith(_OTHERS)}
        contents = Contents.of(variables, request)
        _check_hardware(contents)
        fields = contents.variables | given
        if contents.is_movable and request.antennas is not None:
            fields.setdefault("antennas", Array.of(np.array(request.antennas)))
            if (own := whole_number(fields, "antennas")) != request.antennas:
                option = request.spelling.antennas
                raise ValueError(f"the file is for {own} antennas: leave out {option}")
        needed = _needed(contents, fields, given)
        faults = _missing(needed, fields, supplied)
        # A kind's reader may use them, as that of ports does the spacing.
        contents.variables |= given
        try:
            contents.request = _with_counts(contents)
            found = contents.read()
        except ValueError as error:
            faults.append(str(error))
        if faults:
            raise ValueError(".\n".join(faults))
        if found.delays is None and band.subcarriers not in (1, len(found.subcarriers)):
            raise ValueError(
                f"it has no delays that give {band.subcarriers} subcarriers: leave out "
                f"{request.spelling.subcarriers}"
            )
        for note in found.notes:
            log.info("%s: %s", path, note)
        problems = _problems(found, fields, band)
        if not theirs:
            return problems
        others = _interferers(theirs, problems[0].antennas, band)
        return [replace(problem, interferers=others) for problem in problems]


def _interferers(fields: Variables, antennas: int, band: Band) -> Interferers:
    """The interferers with these `fields`, whose names have lost their prefix."""
    try:
        powers = numbers(fields, "powers", interferers=None)
        of_channel = {name: held for name, held in fields.items() if name != "powers"}
        found = Contents.of(of_channel, Request(users=len(powers), antennas=antennas)).read()
        if found.draws * found.rounds > 1:
            raise ValueError("they hold several draws, but all of a file's draws share them")
        return Interferers(found.channel(), powers, found.across(band, 0, 0))
    except ValueError as error:
        raise ValueError(f"among the fields that begin with {_OTHERS}: {error}") from error


def save_problem(problem: Problem, path: Path | str) -> None:
    """Write `problem` in the format that the suffix names: `.npz` or `.mat`."""
    path = Path(path)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"{path}: a problem file's name ends in .npz or .mat")
    fields = problem_fields(problem)
    if _OWN_CHANNEL in fields:
        raise ValueError(
            f"{_cannot_store(fields[_OWN_CHANNEL])}. Save problem.held_at(...) instead"
        )
    with path.open("wb") as file:
        if path.suffix.lower() == ".npz":
            save_npz(file, **fields)
        else:
            from scipy.io import savemat

            savemat(file, fields, oned_as="column")  # type: ignore[arg-type]


def problem_fields(problem: Problem) -> dict[str, Any]:
    """What a problem file holds, by name.

    A channel that only its own `at` describes is left out, and its class is named in its place.
    """
    shared = problem.samples, problem.noise_power, problem.max_power
    fields: dict[str, Any] = dict(zip(_SHARED, shared, strict=True))
    fields["format_version"] = FORMAT_VERSION
    if problem.class_shares is not None:
        fields["class_shares"] = problem.class_shares
    if problem.uncertainty is not None:
        fields |= asdict(problem.uncertainty)
    if problem.distortion:
        fields["distortion"] = problem.distortion
    stored = [_channel_fields(channel, problem) for channel in problem.rows().subcarriers]
    if not all(stored):
        return fields | {_OWN_CHANNEL: name_of(problem.channel)}
    fields |= stacked_fields(stored)
    if (others := problem.interferers) is not None:
        stored = [_channel_fields(channel, problem) for channel in others.rows().subcarriers]
        theirs = stacked_fields(stored) | {"powers": others.powers}
        fields |= {_OTHERS + name: value for name, value in theirs.items()}
    if (region := problem.region) is None:
        return fields
    if region.anchor is not None and np.isfinite(region.max_travel):
        fields |= {"anchor": region.anchor, "max_travel": region.max_travel}
    return fields | {
        "antennas": problem.antennas,
        "region": np.array(region.size),
        "spacing": np.array(region.spacing),
        "spacing_rule": region.rule,
    }


def _channel_fields(channel: Channel, problem: Problem) -> dict[str, Any]:
    """The fields that hold the problem's channel on one subcarrier; none if it cannot be stored."""
    if not (problem.movable or problem.controls or chooses_precoders(channel)):
        return {"channels": channels_at(channel, None)}
    if problem.movable and has_arrays(channel):
        return dict(zip(("path_gains", "directions"), arrays_of(channel), strict=True))
    kind = kind_of(channel)
    return kind.write(channel) if kind else {}


def holds_channel(path: Path) -> bool:
    """Whether a run's problem file holds the run's channel, and not only the name of its class."""
    with open_variables(path) as variables:
        return _OWN_CHANNEL not in variables


def _cannot_store(kind: str) -> str:
    return f"a problem file cannot hold the channel {kind}, which only its own `at` describes"


def _check_hardware(contents: Contents) -> None:
    """Refuse hardware that was asked for, if the file does not hold its channel."""
    asked, option = contents.request.hardware, contents.request.spelling.hardware
    if asked not in (None, *BUILT_IN):
        raise ValueError(f"{option} must be one of {', '.join(BUILT_IN)}; not {asked!r}")
    if asked != contents.hardware and (kind := kind_named(asked)):
        raise ValueError(f"missing field {kind.mark}, which the hardware {asked} has")


def _needed(contents: Contents, fields: Variables, given: Variables) -> list[str]:
    """The fields that the problem needs besides its channel. The user has `given` some."""
    needed = [*_SHARED, *(contents.kind.needs(fields, given) if contents.kind else ())]
    if contents.is_movable:
        needed += [*(() if contents.has_angles else ("directions",)), *_MOVABLE]
    if contents.is_movable and ("anchor" in fields or "max_travel" in fields):
        needed += ["anchor", "max_travel"]
    return needed


def _missing(needed: list[str], fields: Variables, supplied: Mapping[str, Supplied]) -> list[str]:
    """A message about the fields that the file lacks, in a list; empty if it lacks none."""
    if not (missing := [field for field in needed if field not in fields]):
        return []
    fault = f"missing field {', '.join(missing)}"
    if missing == ["spacing_rule"]:
        # SciPy cannot see a variable of MATLAB's string class.
        fault += " (in MATLAB, text takes 'single quotes')"
    if options := [supplied[field].option for field in missing if field in supplied]:
        fault += f". Add {' '.join(options)}"
    return [fault]


def _with_counts(contents: Contents) -> Request:
    """The request, with the number of users that a list of samples gives."""
    request, users = contents.request, contents.users()
    if None not in (users, request.users) and users != request.users:
        raise ValueError(f"samples has {users} entries, but {request.spelling.users} differs")
    return replace(request, users=request.users or users)


def _problems(found: FileChannels, fields: Variables, band: Band) -> list[Problem]:
    first = found.channel()
    users = first.users
    if array_named(fields, "samples").size == 1:
        samples = np.full(users, numbers(fields, "samples"))
    else:
        samples = numbers(fields, "samples", users=users)
    noise_power = float(numbers(fields, "noise_power"))
    max_power: float | FloatArray
    if array_named(fields, "max_power").size == 1:
        max_power = float(numbers(fields, "max_power"))
    else:
        max_power = numbers(fields, "max_power", users=users)
    region = shares = None
    if "class_shares" in fields:
        shares = numbers(fields, "class_shares", users=users, classes=None)
    if is_movable(first):
        antennas = whole_number(fields, "antennas")
        region = _region(fields, antennas)
    else:
        antennas = channels_at(first, None).shape[1]
    check_size(users, antennas=antennas, subcarriers=len(found.subcarriers) or band.subcarriers)
    rest = (antennas, noise_power, max_power, region)
    distortion = float(numbers(fields, "distortion")) if "distortion" in fields else 0.0
    return [
        Problem(
            samples,
            found.channel(draw, index),
            *rest,
            class_shares=shares,
            uncertainty=_uncertainty(fields),
            subcarriers=found.across(band, draw, index),
            distortion=distortion,
        )
        for draw in range(found.draws)
        for index in range(found.rounds)
    ]


def _uncertainty(fields: Variables) -> Uncertainty:
    sizes = [name for name in ("gain_error", "angle_error_deg") if name in fields]
    given: dict[str, Any] = {name: float(numbers(fields, name)) for name in sizes}
    if "angle_model" in fields:
        given["angle_model"] = text(fields, "angle_model", "paper, half_sphere or ring")
    return Uncertainty(**given)


def _region(fields: Variables, antennas: int) -> Region:
    region = Region(lengths(fields, "region"), lengths(fields, "spacing"), spacing_rule(fields))
    if "anchor" not in fields:
        return region
    anchor = numbers(fields, "anchor", antennas=antennas, axes=2)
    if (max_travel := float(numbers(fields, "max_travel"))) < 0:
        raise ValueError(f"max_travel must be zero or more wavelengths, not {max_travel:g}")
    if not region.is_fixed(anchor) and (violation := region.violation(anchor)):
        raise ValueError(f"in anchor, {violation}")
    return region.around(anchor, max_travel)
