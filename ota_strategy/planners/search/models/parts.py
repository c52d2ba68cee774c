"""Decides once, for each control, which views describe it. Nothing later asks what a channel is."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from channel_sim.channels.structure import POSITIONS
from ota_strategy.planners.search.models.declared import DeclaredTables, DeclaredWaves, UserChoices
from ota_strategy.planners.search.models.probed import Probe, ProbedChoices, ProbedTables
from ota_strategy.planners.search.models.views import (
    View,
    WaveArrays,
    field_view,
    matrix_view,
    paths_view,
    placed,
)
from ota_strategy.planners.search.recipes import (
    CALL_WORK,
    MOST_PROBED_WORK,
    PROBED_WORK,
    ROUNDED_WORK,
)
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.state import Setting

ViewAt = Callable[[Setting], View]

# Probed views are of use if they explain this share of what an element changes. Above the second
# share they need no help from jumps.
_USEFUL_FIT, _FULL_FIT = 0.6, 0.999


class Part(NamedTuple):
    """How the search changes one control, or all those of a field response.

    Attributes
    ----------
    name
        The control, for jumps through the channel's `at`.
    gradients, table
        The view in which it descends, and the one in which it takes candidates, if it has them.
    is_discrete
        Whether a descent must be rounded, so that the table has the last word.
    work
        The length of a search of it, if that is not what the recipe of its last view says.
    jump_odds
        The share of its moves that are jumps.
    """

    name: str = ""
    gradients: ViewAt | None = None
    table: ViewAt | None = None
    is_discrete: bool = False
    work: int = 0
    jump_odds: float = 0.0

    @property
    def views(self) -> list[ViewAt]:
        """Those that it has. The last is the one whose results stand."""
        pair = (self.gradients, self.table) if self.is_discrete else (self.table, self.gradients)
        return [view for view in pair if view is not None]


def held_view(sample: Sample, setting: Setting) -> View:
    """The view in which no control changes."""
    return matrix_view(sample.normalised(sample.at(setting)))


def parts_of(sample: Sample, rng: np.random.Generator, descends: bool) -> list[Part]:
    """The parts of a sample's space. If it has no controls, the one part is its matrix.

    Unless the search `descends`, the parts have no gradients.
    """
    if not sample.space.controls:
        view = held_view(sample, {})
        return [Part(gradients=lambda setting: view)]
    if sample.field is not None and descends:
        plain = {name: control.plain for name, control in sample.space.controls.items()}
        return [Part(POSITIONS, partial(placed, field_view(sample, plain)))]
    return [_part(sample, name, rng, descends) for name in sample.space.controls]


def _part(sample: Sample, name: str, rng: np.random.Generator, descends: bool) -> Part:
    space, control = sample.space, sample.space.controls[name]
    if space.has_own_rule and name != POSITIONS:
        return Part(name, work=PROBED_WORK, jump_odds=1.0)
    has_paths = sample.declares("field_response_at")
    if name == POSITIONS and has_paths and descends:
        return Part(name, partial(paths_view, sample))
    # `candidates` and `user_options` name no control, so they serve only the one of their kind.
    rivals = [each for each in space.problem.controls.values() if each.per_user == control.per_user]
    meets_positions = space.problem.movable and not control.per_user
    is_alone = len(rivals) + (meets_positions and (name == POSITIONS or not has_paths)) == 1
    if control.per_user:
        if is_alone and sample.declares("user_options"):
            return Part(name, table=UserChoices(sample, name).view, is_discrete=True)
        return Part(
            name, table=ProbedChoices(sample, name, rng).view, is_discrete=True, work=PROBED_WORK
        )

    setting, part = space.random(rng), Part(name, is_discrete=control.is_discrete)
    if (
        descends
        and sample.declares("waves")
        and sample.first.waves(sample.whole_setting(setting)).control == name
    ):
        waves = DeclaredWaves(sample, name)
        if _holds_everywhere(sample, name, waves.arrays(setting), setting, rng):
            part = part._replace(
                gradients=lambda setting: waves.view(setting)._replace(is_exact=True)
            )
            if not control.is_discrete:
                return part
            part = part._replace(work=ROUNDED_WORK)
        else:
            part = part._replace(gradients=waves.view)
    if is_alone and sample.declares("candidates"):
        tables = DeclaredTables(sample, name, rng, descends)
        if tables.fit_in_memory:
            return (Part(name) if tables.have_rates else part)._replace(table=tables.view)
    if part.gradients is not None:
        return part._replace(jump_odds=0.2)
    return _probed_part(sample, name, setting, rng, descends)


def _probed_part(
    sample: Sample, name: str, setting: Setting, rng: np.random.Generator, descends: bool
) -> Part:
    probe, is_discrete = Probe(sample, name, rng), sample.space.controls[name].is_discrete
    if probe.fit < _USEFUL_FIT:
        return Part(name, work=PROBED_WORK, jump_odds=1.0)
    jump_odds = 0.5 if probe.fit < _FULL_FIT else 0.0
    tables = ProbedTables(probe)
    work = round(min(max(CALL_WORK * tables.calls_needed, PROBED_WORK), MOST_PROBED_WORK))
    part = Part(name, None, tables.view, is_discrete, work, jump_odds)
    if not (descends and probe.has_gradients):
        return part
    if not _holds_everywhere(sample, name, probe.arrays(setting), setting, rng):
        return part._replace(gradients=probe.waves)
    part = part._replace(
        gradients=lambda setting: probe.waves(setting, True)._replace(is_exact=True)
    )
    return part if is_discrete else part._replace(table=None, work=0)


def _holds_everywhere(
    sample: Sample, name: str, waves: WaveArrays, setting: Setting, rng: np.random.Generator
) -> bool:
    """Whether the waves at `setting` give the channel at a random value too, as an RIS's do."""
    control = sample.space.controls[name]
    other = control.random(rng)
    shifts = control.elements(other - setting[name])[:, None, waves.axes]
    turned = waves.gains * (np.exp(2j * np.pi * (waves.rates * shifts).sum(axis=-1)) - 1)
    change = sample.normalised(sample.at(setting | {name: other}) - sample.at(setting))
    misfit = np.linalg.norm(turned.sum(axis=-1) @ waves.links - change)
    return bool(misfit < 1e-4 * np.linalg.norm(change))
