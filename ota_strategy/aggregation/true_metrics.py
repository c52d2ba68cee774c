"""The metrics that need no updates: a plan's own, and those on the true channel."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from channel_sim.schemes import Scheme, Uplink
from channel_sim.schemes.whole_error import measured_metrics, silent_metrics, true_metrics
from channel_sim.schemes.wrapping import PLAIN
from ota_strategy.aggregation.columns import checked_names
from ota_strategy.memory.fingerprint import digest
from ota_strategy.plan import Plan

log = logging.getLogger("ota_strategy")

_NOT_OF_PLANNERS = ("epsilon", "data_rate", "plan_seconds")


def plan_metrics(plan: Plan) -> dict[str, float]:
    """The plan's r and its bound, any error that its scheme states, and the planner's metrics."""
    stated = {} if plan.error is None else {"error": plan.error}
    own = checked_names(plan.metrics, "the planner", also_taken=_NOT_OF_PLANNERS)
    return {"objective": plan.objective, "lower_bound": plan.lower_bound} | stated | own


class TrueMetrics:
    """Works out `error_true` and `gain_true` round after round, and warns once if it cannot."""

    def __init__(self) -> None:
        self._last: tuple[Scheme, str, dict[str, float]] | None = None
        self._failed: Scheme | None = None

    def metrics(
        self, scheme: Scheme, uplinks: Sequence[Uplink], stranded: Sequence[int] = ()
    ) -> dict[str, float]:
        """The metrics on these links, or none if the scheme fails on trial signals.

        The users at the places `stranded` could not pay for a transmission, and count as silent.
        """
        if scheme is self._failed:
            return {}
        if len(stranded) == len(uplinks[0].samples):
            return silent_metrics(scheme, uplinks[0].shares)
        try:
            if not stranded:
                return self._of_all(scheme, uplinks)
            # A power control has a formula, but strands nobody: its energy falls with its power.
            sending = np.delete(np.arange(len(uplinks[0].samples)), stranded)
            return measured_metrics(scheme, uplinks, sending)
        # A user's scheme may work only on its model's updates, or fail on these in any way.
        except Exception as error:
            name, self._failed = type(scheme).__name__, scheme
            log.warning("error_true is left out: %s fails on trial signals (%r)", name, error)
            return {}

    def _of_all(self, scheme: Scheme, uplinks: Sequence[Uplink]) -> dict[str, float]:
        arrays: list[tuple[object, ...]] = [
            (each.true, each.estimated, each.matched_gains, each.channels, each.estimated_channels)
            for each in uplinks
        ]
        others = filter(None, (each.interferers for each in uplinks))
        arrays += [(each.true, each.estimated, each.beamformer) for each in others]
        first = uplinks[0]
        shared = first.samples, first.max_power, first.class_shares, first.overall_class_shares
        key = digest([*(array for links in arrays for array in links), *shared, first.mean_gains])
        # Only of these schemes is it known that they go by the links alone.
        if self._last and type(scheme) in PLAIN.values() and self._last[:2] == (scheme, key):
            return self._last[2]
        found = true_metrics(scheme, uplinks)
        self._last = scheme, key, {k: value for k, value in found.items() if not math.isnan(value)}
        return self._last[2]
