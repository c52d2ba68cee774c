"""Views of a channel as a matrix, a field response, waves near a setting, or the users' options.

The amplitudes that these functions take are normalised, and begin with the axes of a `Sample`.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels.structure import POSITIONS
from channel_sim.controls import Control, Positions
from channel_sim.controls.control import Value
from ota_strategy.planners.kernels.arrays import ANCHOR, Draft, Freedom, Model, SingleArray
from ota_strategy.planners.kernels.relocation import MIN_JUMP
from ota_strategy.planners.search import recipes
from ota_strategy.planners.search.recipes import Recipe
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.state import Setting

# Measured in this times sqrt(N) wavelengths, positions have about the curvature of the weights.
_POSITION_UNIT = 0.23
# A user's own position acts on that user alone, so it has less curvature than a shared one.
_USER_UNIT = 1.5
# An overlap of a whole spacing, or of half a wavelength, lowers a candidate's score by this share.
_CROWDING = 2.75
_NO_RATES = np.zeros((1, 1, 2, 1), np.float32)
_NO_DEPARTURES = np.zeros((1, 1, 2), np.float32)


class View(NamedTuple):
    """A model of the channel around a setting, and that setting's `places` and `picks` in it.

    `read` gives the controls that a draft has changed. If the view `is_exact`, the kernels' value
    needs no check on the channel itself.
    """

    model: Model
    places: FloatArray
    picks: IntArray
    recipe: Recipe
    read: Callable[[Draft], Setting] = lambda draft: {}
    is_exact: bool = True

    @property
    def size(self) -> int:
        """About how long an evaluation for all users takes, in multiplications."""
        model, free = self.model, self.model.freedom
        steered = max(len(model.signals), len(model.rates)) * model.gains[0].size * free.movers
        return int(model.gains.size * len(model.links) + 6 * steered * (free.axes > 0))


class WaveArrays(NamedTuple):
    """The arrays of `Waves` on a sample, for a control's entries `axes` within `low` and `high`.

    `gains` has shape (subcarriers, draws, users, elements, paths), and `rates` broadcasts to that
    with the axes last. The limits have the shape of the control.
    """

    gains: ComplexArray
    rates: FloatArray
    links: ComplexArray
    axes: Sequence[int]
    low: FloatArray
    high: FloatArray


def signal_planes(signals: ComplexArray) -> SingleArray:
    """Signals (subcarriers, draws, users, candidates, paths) as a `Model` has them."""
    subcarriers, draws, users, candidates, paths = signals.shape
    planes = np.empty((subcarriers, draws, paths, users, 2, candidates), np.float32)
    by_path = signals.transpose(0, 1, 4, 2, 3)
    planes[..., 0, :], planes[..., 1, :] = by_path.real, by_path.imag
    return planes.reshape(subcarriers, -1, 2, candidates)


def rate_planes(rates: FloatArray) -> SingleArray:
    """Rates (subcarriers, draws, users, candidates, paths, axes) as a `Model` has them."""
    subcarriers, draws, users, candidates, paths, axes = rates.shape
    planes = np.zeros((subcarriers, candidates, 2, draws, paths, users), np.float32)
    planes[:, :, :axes] = rates.transpose(0, 3, 5, 1, 4, 2)
    return planes.reshape(subcarriers, candidates, 2, -1)


def sum_of(signals: ComplexArray, links: ComplexArray | None = None) -> View:
    """The view of elements that stay put, by their signals (..., elements, paths) and their links.

    By default the elements are the antennas.
    """
    subcarriers, draws, users, elements, paths = signals.shape
    if links is None:
        links, feeds = np.eye(elements, dtype=complex), np.arange(elements)[:, None] + (0, 1)
    else:
        first, from_end = (links != 0).argmax(axis=1), (links[:, ::-1] != 0).argmax(axis=1)
        feeds = np.column_stack([first, links.shape[1] - from_end])
    is_direct = np.array_equal(links, np.eye(elements))
    model = Model(
        np.full((subcarriers, draws * paths, users), 1 / draws, complex),
        draws,
        signal_planes(signals),
        _NO_RATES,
        np.zeros((elements, 2)),
        _NO_DEPARTURES,
        np.ascontiguousarray(links, complex),
        feeds,
        np.zeros((elements, 2), np.int64),
        np.zeros((elements + users, 3, 2)),
        Freedom(is_direct=is_direct),
    )
    picks = np.concatenate([np.arange(elements), np.zeros(users, np.int64)])
    return View(model, np.zeros((elements + users, 2)), picks, recipes.FIXED)


def matrix_view(channels: ComplexArray) -> View:
    """The view in which all controls are held."""
    return sum_of(channels[..., None])


def with_rest(signals: ComplexArray, links: ComplexArray, channels: ComplexArray) -> View:
    """`sum_of` these elements, and of one more for each antenna that receives anything else."""
    rest = channels - signals.sum(axis=4) @ links
    antennas = np.flatnonzero(np.abs(rest).max(axis=(0, 1, 2)) > 1e-5)
    more = np.zeros((*rest.shape[:3], len(antennas), signals.shape[4]), complex)
    more[..., 0] = rest[..., antennas]
    every_link = np.concatenate([links, np.eye(links.shape[1], dtype=complex)[antennas]])
    return sum_of(np.concatenate([signals, more], axis=3), every_link)


def freed(view: View, control: Control, value: Value, places: FloatArray, **freedom: float) -> View:
    """The view with its first elements at a control's `places`, and under its rules."""
    (gap_x, gap_y), rule = control.separation
    count, gap, max_travel = len(places), max(gap_x, gap_y), math.inf
    view.places[:count] = places
    if isinstance(control, Positions) and control.region.anchor is not None:
        view.model.limits[:count, ANCHOR] = control.region.anchor
        max_travel = control.region.max_travel
    crowding = gap and (1e30 if control.is_discrete else _CROWDING / min(gap, 0.5) ** 2)
    rules = view.model.freedom._replace(
        movers=count, gap_x=float(gap_x), gap_y=float(gap_y), per_axis=rule == "per_axis"
    )
    rules = rules._replace(max_travel=float(max_travel), crowding=float(crowding), **freedom)  # type: ignore[arg-type]
    return view._replace(model=view.model._replace(freedom=rules))


def descent_unit(gradients: ComplexArray, links: ComplexArray) -> float:
    """The length in which elements have the weights' curvature, from their signals' gradients.

    `gradients` has shape (subcarriers, draws, users, elements, axes).
    """
    powers = np.square(np.abs(gradients)).mean(axis=(0, 1, 2, 4))
    powers = powers * np.square(np.abs(links)).sum(axis=1)
    return float(powers.mean() ** -0.5) if powers.any() else 1.0


def waves_view(
    channels: ComplexArray, name: str, control: Control, value: Value, waves: WaveArrays
) -> View:
    """The view in which a control's elements descend from `value`, which gives the `channels`."""
    gains, rates, links, axes, low, high = waves
    view, count, rows = with_rest(gains, links, channels), len(links), control.elements(value)
    places = control.in_plane(rows[:, axes], np.arange(count))
    unit = descent_unit(2 * np.pi * (gains[..., None] * rates).sum(axis=4), links)
    view = freed(view, control, value, places, axes=len(axes), unit=unit)
    view.model.origins[:count] = places
    for plane, limit in enumerate((low, high)):
        view.model.limits[:count, plane, : len(axes)] = control.elements(limit)[:, axes]
    shape = len(rates), *gains.shape[1:3], rates.shape[3], gains.shape[4]
    every_rate = rate_planes(np.broadcast_to(rates, (*shape, len(axes))))

    def read(draft: Draft) -> Setting:
        moved = rows.astype(float)
        moved[:, axes] = draft.places[:count, : len(axes)]
        return {name: moved.reshape(value.shape)}

    model = view.model._replace(rates=every_rate)
    return view._replace(model=model, recipe=recipes.WAVES, read=read, is_exact=False)


def with_moving_users(
    view: View, name: str, control: Control, value: Value, departures: FloatArray
) -> View:
    """The view in which the users move too. Its gains are those with the users at their origins."""
    model, first = view.model, len(view.model.links)
    users = slice(first, first + len(value))
    view.places[users] = value
    model.limits[users, :2] = np.stack(control.limits(value), axis=1)
    unit = _USER_UNIT / (2 * math.pi * (math.sqrt(np.square(departures).mean()) or 1))
    by_path = np.tile(departures.transpose(1, 0, 2), (model.draws, 1, 1))
    model = model._replace(
        departures=by_path.astype(np.float32, "C"),
        freedom=model.freedom._replace(users_move=True, user_unit=unit),
    )
    recipe = {recipes.MOVABLE: recipes.BOTH_ENDS, recipes.WAVES: recipes.WAVES}
    return view._replace(
        model=model,
        recipe=recipe.get(view.recipe, recipes.USERS_ONLY),
        read=lambda draft: view.read(draft) | {name: draft.places[users]},
    )


def path_gains(sample: Sample, gains: ComplexArray) -> ComplexArray:
    """The scaled gains of a field response, as a model's `gains`."""
    subcarriers, draws, users = sample.shape
    single = sample.normalised(gains / draws).astype(np.complex64)
    return single.transpose(0, 1, 3, 2).reshape(subcarriers, -1, users).astype(complex, "C")


def field_view(sample: Sample, setting: Setting, with_users: bool = True) -> View:
    """The view of a field response, in which the antennas and the users move if they are free."""
    assert sample.field is not None
    (gains, directions, name, departures), controls = sample.field, sample.space.controls
    with_users = with_users and name in controls
    gains = path_gains(sample, gains if with_users else sample.path_gains(setting))
    if isinstance(control := controls.get(POSITIONS), Positions):
        view = _antennas_view(directions, control, setting[POSITIONS])
    else:
        turns = directions @ sample.space.held[POSITIONS].T
        view = sum_of(np.exp(2j * np.pi * turns).swapaxes(3, 4))
    view = view._replace(model=view.model._replace(gains=gains))
    if not with_users or name is None or departures is None:
        return view
    return with_moving_users(view, name, controls[name], setting[name], departures)


def paths_view(sample: Sample, setting: Setting) -> View:
    """The view in which the antennas move, on the paths that the other controls leave."""
    field, control = sample.field_at(setting), sample.space.controls[POSITIONS]
    assert isinstance(control, Positions)
    view = _antennas_view(field.directions, control, setting[POSITIONS])
    model = view.model._replace(gains=path_gains(sample, field.gains))
    recipe = recipes.MOVABLE_IN_TURNS if view.recipe is recipes.MOVABLE else view.recipe
    return view._replace(model=model, recipe=recipe)


def placed(view: View, setting: Setting) -> View:
    """The view of a field response at another setting. Its model holds everywhere."""
    places, antennas = view.places.copy(), len(view.model.links)
    for name, value in setting.items():
        places[0 if name == POSITIONS else antennas :][: len(value)] = value
    return view._replace(places=places)


def _antennas_view(directions: FloatArray, control: Positions, layout: FloatArray) -> View:
    antennas, (_, draws, users, paths, _) = len(layout), directions.shape
    view = matrix_view(np.zeros((1, draws, users, antennas), complex))
    unit = _POSITION_UNIT * math.sqrt(antennas)
    view = freed(view, control, layout, layout, axes=2, is_field=True, own_chains=True, unit=unit)
    view.picks[:] = 0
    view.model.limits[:antennas, :2] = np.stack(control.limits(layout), axis=1)
    ones = np.ones((1, draws, users, 1, paths), complex)
    rates = rate_planes(directions[:, :, :, None])
    return view._replace(
        model=view.model._replace(signals=signal_planes(ones), rates=rates),
        recipe=recipes.MOVABLE if view.model.freedom.max_travel > MIN_JUMP else recipes.SLIDING,
        read=lambda draft: {POSITIONS: draft.places[:antennas]},
    )


def options_view(channels: ComplexArray, name: str, value: Value, rows: Value) -> View:
    """The view in which each user takes one of its `rows` (users, options, entries).

    `channels` has shape (subcarriers, draws, users, options, antennas). The user's row in `value`
    must be one of the options.
    """
    users, (options, antennas) = len(value), channels.shape[3:]
    own = slice(antennas, antennas + users)
    view = matrix_view(channels[:, :, :, 0])
    by_antenna = channels.swapaxes(3, 4).reshape(*channels.shape[:3], -1, 1)
    signals = signal_planes(by_antenna)
    view.picks[:antennas] *= options
    view.picks[own] = (rows == value.reshape(users, 1, -1)).all(axis=2).argmax(axis=1)

    def read(draft: Draft) -> Setting:
        return {name: rows[np.arange(users), draft.picks[own]].reshape(value.shape)}

    model = view.model._replace(signals=signals, freedom=Freedom(options=options))
    return view._replace(model=model, recipe=recipes.USERS_ONLY, read=read)
