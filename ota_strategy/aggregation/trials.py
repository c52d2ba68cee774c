"""The metrics on the true channel, for which a scheme may have to send trial signals."""

import logging
import math
from collections.abc import Sequence

from channel_sim.schemes import Scheme, Uplink
from channel_sim.schemes.whole_error import true_metrics
from channel_sim.schemes.wrapping import PLAIN
from ota_strategy.memory.fingerprint import digest

log = logging.getLogger("ota_strategy")


class Trials:
    """Works out `error_true` and `gain_true` round after round, and warns once if it cannot."""

    def __init__(self) -> None:
        self._last: tuple[Scheme, str, dict[str, float]] | None = None
        self._failed: Scheme | None = None

    def metrics(self, scheme: Scheme, uplinks: Sequence[Uplink]) -> dict[str, float]:
        """The metrics on these links, or none if the scheme fails on trial signals."""
        if scheme is self._failed:
            return {}
        arrays = [(each.true, each.estimated, each.matched_gains) for each in uplinks]
        first = uplinks[0]
        shared = first.samples, first.max_power, first.class_shares, first.overall_class_shares
        key = digest([*(array for links in arrays for array in links), *shared])
        # Only of these schemes is it known that they go by the links alone.
        if self._last and type(scheme) in PLAIN.values() and self._last[:2] == (scheme, key):
            return self._last[2]
        try:
            found = true_metrics(scheme, uplinks)
        # A user's scheme may work only on its model's updates, or fail on these in any way.
        except Exception as error:
            name, self._failed = type(scheme).__name__, scheme
            log.warning("error_true is left out: %s fails on trial signals (%r)", name, error)
            return {}
        self._last = scheme, key, {k: value for k, value in found.items() if not math.isnan(value)}
        return self._last[2]
