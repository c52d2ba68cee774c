"""Warnings about results that follow from the settings, but are unlikely to be what was meant."""

import logging
import math

from channel_sim.schemes import Scheme, Uplink
from channel_sim.schemes.protocol import SchemeTraits
from ota_strategy.aggregation.delivery import Delivery

log = logging.getLogger("ota_strategy")


class RoundWarnings:
    """Logs each warning once in a run. A `noise_limit_db` of None allows any noise."""

    def __init__(self, noise_limit_db: float | None) -> None:
        self._noise_limit_db = noise_limit_db
        self._given: set[str] = set()

    def check_delivery(
        self, server_round: int, delivery: Delivery, scheme: Scheme, uplink: Uplink
    ) -> None:
        """Warn if the scheme silenced everyone, or if the noise drowns the updates."""
        if not delivery.heard.any():
            self._warn_once(
                "In round %d the scheme let no user transmit, so nothing was learnt. If it has "
                "a threshold, no gain reaches it: gains include the path loss, of about 100 dB",
                server_round,
            )
        noise = delivery.metrics["mse_predicted"] if SchemeTraits(scheme).adds_noise else 0
        power = delivery.signal_power
        if self._noise_limit_db is None or not min(noise, power, uplink.noise_power) > 0:
            return
        if (excess_db := 10 * math.log10(noise / power)) > self._noise_limit_db:
            self._warn_once(
                "The noise drowns the update: at %.0f dBm it is %.0f dB above what the users "
                "send. Lower it with Radio(ChannelSettings(noise_dbm=...)); thermal noise is "
                "about -100 dBm",
                10 * math.log10(uplink.noise_power) + 30,
                excess_db,
            )

    def check_attackers(self, share: float, attackers: int, users: int) -> None:
        """Warn if a share that is not zero comes to nobody."""
        if share and not attackers:
            self._warn_once("Nobody attacks, since %g of %d users rounds to none", share, users)

    def _warn_once(self, message: str, *values: object) -> None:
        if message not in self._given:
            self._given.add(message)
            log.warning(message, *values)
