"""The view in which each element of a control jumps among the candidates of a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.controls import Control
from channel_sim.controls.control import Value
from channel_sim.geometry import SLACK
from ota_strategy.planners.kernels.arrays import Draft
from ota_strategy.planners.search import recipes
from ota_strategy.planners.search.models.views import View, descent_unit, freed, with_rest
from ota_strategy.planners.search.state import Setting

# A table's rates hold for this many turns of phase away from a candidate.
_REACH_TURNS = 2.0
# An element takes the rates of the nearest of about so many candidates, since they change slowly.
_RATE_SAMPLES = 2000


class Table(NamedTuple):
    """The candidates of some `elements`: their `rows` (candidates, entries), and what they receive.

    The normalised `signals` and the `rates` have shape (subcarriers, draws, users, candidates).
    """

    elements: Sequence[int]
    rows: Value
    signals: ComplexArray
    rates: FloatArray | None = None

    def within(self, low: FloatArray, high: FloatArray) -> "Table":
        """The table without the rows that lie beyond these limits."""
        kept = ((self.rows >= low - SLACK) & (self.rows <= high + SLACK)).all(axis=1)
        if kept.all():
            return self
        rates = None if self.rates is None else self.rates[..., kept]
        return Table(self.elements, self.rows[kept], self.signals[..., kept], rates)


class Pool:
    """The tables of all a control's elements, in the arrays of a `Model`. They are made once.

    The first candidates stand for the present setting, so each view overwrites those.
    """

    def __init__(
        self,
        name: str,
        control: Control,
        tables: Sequence[Table],
        links: ComplexArray,
        own_chains: bool,
    ) -> None:
        self._name, self._control, self._links, self._own_chains = name, control, links, own_chains
        (count, antennas), (subcarriers, draws, users, _) = links.shape, tables[0].signals.shape
        ends = count + antennas + np.cumsum([0, *(len(table.rows) for table in tables)])
        self._ranges = np.zeros((count, 2), np.int64)
        self._rows = np.zeros((ends[-1], tables[0].rows.shape[1]), control.plain.dtype)
        self._origins = np.zeros((ends[-1], 2))
        self._signals = np.zeros((subcarriers, draws * users, 2, ends[-1]), np.float32)
        shape = subcarriers, ends[-1], 2, draws * users
        self._rates = None if tables[0].rates is None else np.zeros(shape, np.float32)
        for (elements, rows, signals, rates), first, end in zip(
            tables, ends, ends[1:], strict=False
        ):
            self._ranges[elements], self._rows[first:end] = (first, end), rows
            self._origins[first:end] = control.in_plane(rows, np.full(len(rows), elements[0]))
            signals = signals.reshape(subcarriers, draws * users, end - first)
            self._signals[:, :, 0, first:end] = signals.real
            self._signals[:, :, 1, first:end] = signals.imag
            if self._rates is not None and rates is not None:
                self._rates[:, first:end, 0] = rates.reshape(signals.shape).swapaxes(1, 2)

    def view(self, value: Value, present: ComplexArray, channels: ComplexArray) -> View:
        """The view at `value`, where the elements receive `present` of the `channels`."""
        control, count, rows = self._control, len(self._links), self._control.elements(value)
        view = with_rest(present[..., None], self._links, channels)
        places, model = control.in_plane(rows, np.arange(count)), view.model
        self._signals[..., : len(model.links)], self._origins[:count] = model.signals, places
        model.tables[:count], descent = self._ranges, {}
        if self._rates is not None:
            for element, (first, end) in enumerate(self._ranges):
                step = max((end - first) // _RATE_SAMPLES, 1)
                nearest = np.abs(self._origins[first:end:step, 0] - places[element, 0]).argmin()
                self._rates[:, element] = self._rates[:, first + step * nearest]
            rates = self._rates[:, :count, 0].swapaxes(1, 2).reshape(present.shape)
            unit = descent_unit((2 * np.pi * rates * present)[..., None], self._links)
            descent = {"axes": 1, "unit": unit, "reach": _REACH_TURNS / float(np.abs(rates).max())}
            model.limits[:count, :2, 0] = np.hstack([*map(control.elements, control.limits(value))])
            model = model._replace(rates=self._rates)

        def read(draft: Draft) -> Setting:
            picks = draft.picks[:count]
            moved = np.where((picks < count)[:, None], rows, self._rows[picks])
            if self._rates is not None:
                moved[:, 0] = draft.places[:count, 0]
            return {self._name: moved.reshape(value.shape)}

        model = model._replace(signals=self._signals, origins=self._origins)
        recipe = recipes.TABLE if self._rates is None else recipes.TABLE_WITH_RATES
        view = view._replace(model=model, recipe=recipe, read=read)
        return freed(view, control, value, places, own_chains=self._own_chains, **descent)
