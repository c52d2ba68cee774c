"""Views of a control about which the channel declares nothing, from trials through its `at`.

They assume that each element adds a signal of its own to the channel, along one link. If that
link is the element's own antenna, one call of `at` tries a new row for every element at once.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.controls import Choices, Control
from channel_sim.controls.control import Value
from ota_strategy.planners.search.jumps import nearby
from ota_strategy.planners.search.models.declared import UserChoices
from ota_strategy.planners.search.models.tables import Pool, Table
from ota_strategy.planners.search.models.views import View, WaveArrays, waves_view
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.state import Setting

# In turns of the control's typical wave: the step between trials, and how far their model holds.
_STEP, _REACH = 0.1, 0.2
# A table is complete with so many candidates for each turn along each entry; or if the control
# has no gradients, with so many in all.
_PER_TURN, _DISCRETE_ROWS = 16, 512
# It starts from so many calls of `at`, and grows by this share of the search's other calls.
_FIRST_CALLS, _LEAST_ROWS, _GROWTH = 48, 8, 2.0
_USER_OPTIONS = 32


def spread_over(
    control: Control, value: Value, count: int, rng: np.random.Generator
) -> list[Value]:
    """About `count` settings that cover each entry's range evenly. They may break spacing rules."""
    low, high = control.limits(value)
    if isinstance(control, Choices):
        options = np.prod(control.elements(high + 1), axis=1).max()
        count = int(min(count, options if low.ndim < 2 else 3 * options))
        low, high = low - 0.5, high + 0.5
    # This is Latin hypercube sampling.
    parts = rng.permuted(np.broadcast_to(np.arange(count), (*low.shape, count)), axis=-1)
    fractions = np.moveaxis(parts + rng.random(parts.shape), -1, 0) / count
    return [
        control.nearest(each) if control.is_discrete else each
        for each in low + fractions * (high - low)
    ]


class Probe:
    """What trials show of one shared control.

    Attributes
    ----------
    is_separable
        Whether antenna i's channel depends on row i alone.
    fit
        The share of the changes in the channel that one link for each element explains.
    """

    def __init__(self, sample: Sample, name: str, rng: np.random.Generator) -> None:
        self.sample, self.name, self.rng = sample, name, rng
        self.control = control = sample.space.controls[name]
        self.count = len(control.elements(control.plain))
        setting = sample.space.random(rng)
        values = spread_over(control, setting[name], 2, rng)
        changes = self._changes(setting, values)
        powers = np.square(np.abs(changes)).sum(axis=(0, 2, 3, 4))
        own = np.trace(powers) if powers.shape[0] == powers.shape[1] else 0.0
        self.is_separable = bool(own >= (1 - 1e-9) * powers.sum() > 0)
        signals, _ = _along_links(changes)
        self.fit = float(np.square(np.abs(signals)).sum() / (powers.sum() or 1))
        self.frequencies = np.zeros(0) if isinstance(control, Choices) else self._measured(setting)

    def at(self, setting: Setting, value: Value) -> ComplexArray:
        """The normalised channel at `setting`, with this control changed to `value`."""
        return self.sample.normalised(self.sample.at(setting | {self.name: value}))

    def _changes(self, setting: Setting, values: Sequence[Value]) -> ComplexArray:
        """The changes (values, elements, ...) of the channel as one element takes a new row."""
        control, present = self.control, setting[self.name]
        tried = []
        for value, element in itertools.product(values, range(self.count)):
            changed = present.copy()
            control.elements(changed)[element] = control.elements(value)[element]
            tried.append(self.at(setting, changed))
        changes = np.array(tried) - self.at(setting, present)
        return changes.reshape(len(values), self.count, *changes.shape[1:])

    def signals(
        self, setting: Setting, values: Sequence[Value], links: ComplexArray | None = None
    ) -> tuple[ComplexArray, ComplexArray]:
        """What each element receives at each value, (values, ..., elements); and the links.

        Unless the control is separable, only their differences have a meaning.
        """
        if self.is_separable:
            signals = np.array([self.at(setting, value) for value in values])
            return signals, np.eye(self.count, dtype=complex)
        return _along_links(self._changes(setting, values), links)

    def _measured(self, setting: Setting) -> FloatArray:
        """The turns for each unit of each entry, of one wave that bends as the channel does."""
        control, value = self.control, setting[self.name]
        if control.coordinates(value).shape != value.shape:
            return np.zeros(0)
        low, high = (control.elements(limit) for limit in control.limits(value))
        frequencies = np.zeros(low.shape[1])
        for entry in np.flatnonzero((span := (high - low).min(axis=0)) > 0):
            for step in span[entry] * np.geomspace(0.1, 1e-6, 11):
                rows = np.tile(control.elements(value).astype(float), (3, 1, 1))
                middle = np.clip(rows[0, :, entry], low[:, entry] + step, high[:, entry] - step)
                rows[:, :, entry] = middle + step * np.array([[-1], [0], [1]])
                (back, here, ahead), _ = self.signals(setting, list(rows.reshape(3, *value.shape)))
                # For a single wave, this is the tangent of half its turn in one step.
                slope = np.linalg.norm(ahead - back) + 1e-9
                bend = np.linalg.norm(ahead + back - 2 * here) / slope
                if bend < 0.2:
                    break
            frequencies[entry] = max(math.atan(bend) / (math.pi * step), 0.2 / span[entry])
        return frequencies

    @property
    def has_gradients(self) -> bool:
        """Whether `arrays` and `waves` describe this control."""
        return bool(self.frequencies.any())

    def arrays(self, setting: Setting) -> WaveArrays:
        """Three waves along each of up to two entries, which meet the channel at as many trials."""
        control, value, frequencies = self.control, setting[self.name], self.frequencies
        axes = list(range(len(frequencies)))
        if len(axes) > 2:
            axes = sorted(self.rng.permutation(np.flatnonzero(frequencies))[:2].tolist())
        rows, (low, high) = control.elements(value), map(control.elements, control.limits(value))
        periods = np.divide(1, frequencies, out=np.zeros(len(frequencies)), where=frequencies > 0)
        steps = np.minimum(_STEP * periods, (high - low).min(axis=0) / 2)
        steps *= np.isin(range(len(periods)), axes)
        signs = np.array([*itertools.product(*((0, -1, 1) if step else (0,) for step in steps))])
        middle = np.clip(rows, low + steps, high - steps)
        signals, links = self.signals(
            setting, [(middle + each).reshape(value.shape) for each in signs * steps]
        )
        rates = signs * frequencies
        fitting = np.linalg.inv(np.exp(2j * np.pi * (signs * steps) @ rates.T))
        gains = np.moveaxis(signals, 0, -1) @ fitting.T
        gains *= np.exp(2j * np.pi * (rows - middle) @ rates.T)
        # The first wave is constant. If it is no antenna's own, the view finds it as the rest.
        is_kept = np.abs(gains).max(axis=(0, 1, 2, 3)) > 1e-6 * np.abs(gains).max()
        is_kept[0] = self.is_separable or not is_kept[1:].any()
        if self.is_separable and (rows != middle).any():
            gains[..., 0] += self.at(setting, value) - gains.sum(axis=-1)
        low, high = (control.elements(limit) for limit in control.room(value))
        near = np.maximum(low, rows - _REACH * periods), np.minimum(high, rows + _REACH * periods)
        rates = rates[is_kept][:, axes].reshape(1, 1, 1, 1, -1, len(axes))
        return WaveArrays(
            gains[..., is_kept], rates, links, axes, *(each.reshape(value.shape) for each in near)
        )

    def waves(self, setting: Setting, is_exact: bool = False) -> View:
        """The view of the waves. If they are exact, they hold as far as the control allows."""
        arrays, value = self.arrays(setting), setting[self.name]
        if is_exact:
            low, high = self.control.room(value)
            arrays = arrays._replace(low=low, high=high)
        channels = arrays.gains.sum(axis=-1) if self.is_separable else self.at(setting, value)
        return waves_view(channels, self.name, self.control, value, arrays)


class ProbedTables:
    """Tables of rows that are spread over a control's range. They grow as the search goes on.

    They hold for as long as the other controls stay. Elements that are alike share their rows.
    """

    def __init__(self, probe: Probe) -> None:
        self._probe, self._base = probe, Setting()
        control, setting = probe.control, probe.sample.space.random(probe.rng)
        low, high = map(control.elements, control.limits(control.plain))
        self._complete: float = _DISCRETE_ROWS
        if probe.has_gradients:
            turns = probe.frequencies * (high - low).max(axis=0)
            self._complete = np.prod(np.maximum(_PER_TURN * turns, 1))
        if isinstance(control, Choices) and low.shape[1] == 1:
            self._complete = min(self._complete, control.high.max() + 1)
        # Alike elements have the same limits, and the same change of signal between two rows.
        rows = [
            control.elements(each)[0] for each in spread_over(control, control.plain, 2, probe.rng)
        ]
        values = [np.resize(row, control.plain.shape) for row in rows]
        self._groups = [[element] for element in range(len(low))]
        if not control.is_discrete and (low == low[0]).all() and (high == high[0]).all():
            signals, links = probe.signals(setting, values)
            marks = (signals[0] - signals[-1]).reshape(-1, len(low)).T
            marks = marks if probe.is_separable else (marks[:, :1] * links)
            is_alike = np.abs(marks[:, None] - marks).max(axis=2) <= 1e-9 * np.abs(marks).max()
            self._groups = [np.flatnonzero(row).tolist() for row in np.unique(is_alike, axis=0)]

    @property
    def calls_needed(self) -> float:
        """The calls of `at` after which the tables are complete."""
        return self._calls_of(1) * self._complete / min(map(len, self._groups))

    def view(self, setting: Setting) -> View:
        """The view at a setting."""
        probe, value = self._probe, setting[self._probe.name]
        others = setting.keys() - {probe.name}
        if not self._base or any(not np.array_equal(self._base[k], setting[k]) for k in others):
            self._base, self._rows, self._signals = setting, list[Value](), list[ComplexArray]()
            self._links: ComplexArray | None = None
            self._grow(_FIRST_CALLS * probe.sample.shape[0] * probe.sample.shape[1] ** 0.5)
        elif len(self._rows) * min(map(len, self._groups)) < self._complete:
            calls = _GROWTH * (probe.sample.calls - self._calls)
            if calls > self._calls_of(len(self._rows)) / 2:
                self._grow(calls)
        channels = probe.at(setting, value)
        if probe.is_separable:
            return self._pool.view(value, channels, channels)
        present = probe.signals(self._base, [value], self._links)[0][0] - self._means
        return self._pool.view(value, present, channels)._replace(is_exact=False)

    def _calls_of(self, rows: int) -> int:
        probe = self._probe
        return rows * probe.sample.versions * (1 if probe.is_separable else probe.count)

    def _grow(self, calls: float) -> None:
        probe, control = self._probe, self._probe.control
        count = max(round(calls / self._calls_of(1)), _LEAST_ROWS)
        values = spread_over(control, self._base[probe.name], count, probe.rng)
        signals, self._links = probe.signals(self._base, values, self._links)
        self._rows += map(control.elements, values)
        self._signals += list(signals)
        # Where only differences are known, the signals are taken to have a mean of zero.
        self._means = np.mean(self._signals, axis=0) * (not probe.is_separable)
        rows, tables = np.array(self._rows), []
        signals = np.moveaxis(self._signals - self._means, 0, -2)
        for group in self._groups:
            own = rows[:, group].reshape(-1, rows.shape[2])
            tables.append(Table(group, own, signals[..., group].reshape(*signals.shape[:3], -1)))
        self._pool = Pool(probe.name, control, tables, self._links, probe.is_separable)
        self._calls = probe.sample.calls


def _along_links(
    changes: ComplexArray, links: ComplexArray | None = None
) -> tuple[ComplexArray, ComplexArray]:
    """Changes (values, elements, ..., antennas) as signals along the `links`, and those links.

    By default each element gets the link that explains most of its changes.
    """
    if links is None:
        rows = np.moveaxis(changes, 1, 0).reshape(changes.shape[1], -1, changes.shape[-1])
        links = np.linalg.eigh(rows.swapaxes(1, 2) @ rows.conj())[1][..., -1]
        largest = np.take_along_axis(links, np.abs(links).argmax(axis=1)[:, None], axis=1)
        links = np.where(np.abs(links) > 1e-9, links * np.abs(largest) / largest, 0)
    return np.einsum("vekmun,en->vkmue", changes, links.conj()), links


class ProbedChoices(UserChoices):
    """The options of a per-user control. One call of `at` tries one for every user."""

    def __init__(self, sample: Sample, name: str, rng: np.random.Generator) -> None:
        super().__init__(sample, name)
        self._rng = rng

    def _options(self, setting: Setting) -> tuple[Value, ComplexArray]:
        sample, value = self._sample, setting[self._name]
        control = sample.space.controls[self._name]
        count = _DISCRETE_ROWS if control.is_discrete and len(setting) == 1 else _USER_OPTIONS
        values = spread_over(control, value, count, self._rng)
        if not control.is_discrete:
            values += [nearby(control, value, self._rng) for _ in range(_USER_OPTIONS // 2)]
        channels = np.stack([sample.at(setting | {self._name: each}) for each in values], axis=3)
        rows = np.stack([control.elements(each) for each in values], axis=1)
        return rows, sample.normalised(channels)
