"""Views from the structure that a channel declares: its `waves`, `candidates` or `user_options`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import ComplexArray
from channel_sim.channels import Candidates, Waves
from channel_sim.controls.control import Value
from ota_strategy.planners.search.models.tables import Pool, Table
from ota_strategy.planners.search.models.views import (
    View,
    WaveArrays,
    options_view,
    waves_view,
    with_moving_users,
)
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.state import Setting

# The tables of all subcarriers and draws together may have so many entries.
_MOST_ENTRIES = 8_000_000


def _normalised(sample: Sample, answers: Sequence[ArrayLike]) -> ComplexArray:
    """The amplitudes that the versions of the channel gave, stacked and normalised."""
    amplitudes = sample.stacked(answers)
    factors = (sample.scales / sample.padded(sample.norms, 1)).astype(amplitudes.real.dtype)
    return np.asarray(
        amplitudes * factors.reshape(len(factors), 1, -1, *[1] * (amplitudes.ndim - 3))
    )


class DeclaredWaves:
    """The gradients of the control that a channel's `waves` name."""

    def __init__(self, sample: Sample, name: str) -> None:
        self._sample, self._name = sample, name

    def arrays(self, setting: Setting) -> WaveArrays:
        """The waves at a setting."""
        return self._asked(setting)[0]

    def view(self, setting: Setting) -> View:
        """The view at a setting. If the waves are all of the channel, their users may move too."""
        sample, name, controls = self._sample, self._name, self._sample.space.controls
        (arrays, first), channels = self._asked(setting), sample.normalised(sample.at(setting))
        view = waves_view(channels, name, controls[name], setting[name], arrays)
        own, has_rest = first.user_control, len(view.model.links) > len(arrays.links)
        if own not in controls or first.user_rates is None or has_rest:
            return view
        turns = np.einsum("ulx,ux->lu", first.user_rates, sample.padded(setting[own], axis=0))
        view.model.gains[:] *= np.tile(np.exp(-2j * np.pi * turns), (sample.shape[1], 1))
        return with_moving_users(view, own, controls[own], setting[own], first.user_rates)

    def _asked(self, setting: Setting) -> tuple[WaveArrays, Waves]:
        sample, control = self._sample, self._sample.space.controls[self._name]
        whole, value = sample.whole_setting(setting), setting[self._name]
        answers: list[Waves] = sample.asked(lambda channel: channel.waves(whole))
        first, (elements, axes) = answers[0], control.elements(value).shape
        users, paths = sample.shape[2], first.gains.shape[-1]
        # The kernels do not check their indices.
        if not (
            first.gains.shape == (users, elements, paths)
            and first.links.shape == (elements, sample.space.problem.antennas)
            and (first.rates.ndim, first.rates.shape[-1]) == (4, axes)
            and axes <= 2
            and (first.user_rates is None or first.user_rates.shape == (users, paths, 2))
        ):
            raise ValueError(
                "the arrays of the channel's `waves` lack the shapes that Waves states"
            )
        gains = _normalised(sample, [each.gains for each in answers])
        rates = sample.stacked([each.rates for each in answers])
        return WaveArrays(gains, rates, first.links, range(axes), *control.room(value)), first


class DeclaredTables:
    """The `candidates` of a channel's one shared control.

    They are laid out for the kernels once, for as long as the channel gives the very same arrays.
    """

    def __init__(self, sample: Sample, name: str, rng: np.random.Generator, descends: bool) -> None:
        self._sample, self._name, self._rng = sample, name, rng
        self._control = control = sample.space.controls[name]
        self._elements = range(len(control.elements(control.plain)))
        self._last: tuple[list[Candidates], Pool] | None = None
        whole = sample.whole_setting(sample.space.random(np.random.default_rng(0)))
        first = [
            sample.first.candidates(whole, each, np.random.default_rng(0))
            for each in self._elements
        ]
        entries = sum({id(each.table): each.table.size for each in first}.values())
        self.fit_in_memory = entries * sample.versions <= max(_MOST_ENTRIES, entries)
        self.have_rates = descends and first[0].rates is not None

    def view(self, setting: Setting) -> View:
        """The view at a setting."""
        sample, seed = self._sample, self._rng.integers(2**63)
        whole = sample.whole_setting(setting)

        def ask(channel: object) -> list[Candidates]:
            # Every version of the channel must be offered the same places.
            rng = np.random.default_rng(seed)
            return [channel.candidates(whole, each, rng) for each in self._elements]  # type: ignore[attr-defined]

        answers: list[list[Candidates]] = sample.asked(ask)
        if self._last is None or any(
            new.table is not old.table for new, old in zip(answers[0], self._last[0], strict=True)
        ):
            self._last = answers[0], self._pool(answers, setting[self._name])
        present = _normalised(sample, [np.transpose([c.present for c in each]) for each in answers])
        return self._last[1].view(
            setting[self._name], present, sample.normalised(sample.at(setting))
        )

    def _pool(self, answers: list[list[Candidates]], value: Value) -> Pool:
        sample, sharing, tables = self._sample, dict[int, list[int]](), []
        for element, candidates in enumerate(answers[0]):
            sharing.setdefault(id(candidates.table), []).append(element)
        for elements in sharing.values():
            versions = [each[elements[0]] for each in answers]
            rows, shape = versions[0].rows, (sample.shape[2], len(versions[0].rows))
            if versions[0].table.shape != shape:
                raise ValueError(f"the table of the channel's `candidates` lacks the shape {shape}")
            signals = _normalised(sample, [each.table for each in versions])
            rates = sample.stacked([each.rates for each in versions]) if self.have_rates else None
            table, control = Table(elements, rows, signals, rates), self._control
            if not control.is_discrete:
                low, high = (control.elements(each)[elements[0]] for each in control.limits(value))
                table = table.within(low, high)
            tables.append(table)
        links = np.array([each.link for each in answers[0]])
        own_chains = all(each.chain is not None for each in answers[0])
        return Pool(self._name, self._control, tables, links, own_chains)


class UserChoices:
    """The options of a per-user control. They hold for as long as the other controls stay."""

    def __init__(self, sample: Sample, name: str) -> None:
        self._sample, self._name = sample, name
        self._last: tuple[Value, ComplexArray] | None = None

    def view(self, setting: Setting) -> View:
        """The view at a setting. Each user's present row is among its options."""
        sample, value = self._sample, setting[self._name]
        still_hold = len(setting) == 1 and sample.space.controls[self._name].is_discrete
        if self._last is None or not still_hold:
            self._last = self._options(setting)
        (rows, channels), present = self._last, value.reshape(len(value), 1, -1)
        rows = np.broadcast_to(rows, (len(value), *rows.shape[-2:]))
        if not (rows == present).all(axis=2).any(axis=1).all():
            now = sample.normalised(sample.at(setting))[:, :, :, None]
            rows, channels = np.hstack([rows, present]), np.concatenate([channels, now], axis=3)
        return options_view(channels, self._name, value, rows)

    def _options(self, setting: Setting) -> tuple[Value, ComplexArray]:
        """The options' rows, and their channels (subcarriers, draws, users, options, antennas)."""
        sample, whole = self._sample, self._sample.whole_setting(setting)
        beams = np.eye(sample.space.problem.antennas, dtype=complex)
        answers = sample.asked(lambda each: [each.user_options(whole, beam) for beam in beams])
        channels = [np.stack([each.arrivals for each in antennas], axis=-1) for antennas in answers]
        return answers[0][0].rows, _normalised(sample, channels)
