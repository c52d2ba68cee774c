"""Warnings of results that are right for the settings, but hardly what was meant."""

import inspect
import logging
import math

from flwr.serverapp.strategy import Strategy

from channel_sim.schemes.air import Uplink
from ota_strategy.aggregation.delivery import Delivery

log = logging.getLogger("ota_strategy")


class Cautions:
    """Gives each warning once."""

    def __init__(self, noise_limit_db: float | None) -> None:
        self._noise_limit_db = noise_limit_db
        self._fewest_users = math.inf
        self._silence_is_known = False

    def check_silence(self, server_round: int, delivery: Delivery) -> None:
        unheard = not delivery.metrics["transmitters"] and delivery.metrics["mse_total"] > 0
        if unheard and not self._silence_is_known:
            self._silence_is_known = True
            log.warning(
                "In round %d the scheme let no user transmit, so nothing was learnt. If it has "
                "a threshold, no gain reaches it: gains include the path loss, of about 100 dB",
                server_round,
            )

    def check_noise(self, delivery: Delivery, uplink: Uplink) -> None:
        reception, power = delivery.reception, delivery.signal_power
        if self._noise_limit_db is None or not reception.mse_predicted > 0 < uplink.noise_power:
            return
        excess_db = 10 * math.log10(reception.mse_predicted / power) if power > 0 else -math.inf
        if excess_db > self._noise_limit_db:
            self._noise_limit_db = None
            log.warning(
                "The noise drowns the update: at %.0f dBm it is %.0f dB above what the users "
                "send. Lower it with Radio(ChannelSettings(noise_dbm=...)); thermal noise is "
                "about -100 dBm",
                10 * math.log10(uplink.noise_power) + 30,
                excess_db,
            )

    def check_privacy(self, users: int) -> None:
        """Warns again only when still fewer users are added up."""
        if users < self._fewest_users and users < (told := _users_told_to_wrapper()):
            self._fewest_users = users
            log.warning(
                "The privacy wrapper's noise is too small for its guarantee: it was told "
                "num_sampled_clients=%d, but only %d selected users were added up. Lower that "
                "number, or use the planner select_all",
                told,
                users,
            )


def _users_told_to_wrapper() -> int:
    # A wrapper tells the strategy inside it nothing, so it can only be found among the callers.
    frame, told = inspect.currentframe(), 0
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "aggregate_train":
            caller = frame.f_locals.get("self")
            if isinstance(caller, Strategy):
                told = max(told, getattr(caller, "num_sampled_clients", 0))
    return told
