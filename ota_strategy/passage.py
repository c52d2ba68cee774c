"""One round's passage through the air, with all that the strategy must keep of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_sim.schemes import Scheme, Uplink
from channel_sim.streams import random_stream
from ota_strategy.aggregation.delivery import Delivery, deliver
from ota_strategy.aggregation.flat_model import Signals
from ota_strategy.aggregation.true_metrics import TrueMetrics, plan_metrics
from ota_strategy.attacks.adversary import Adversary, Attacked
from ota_strategy.scheduler import Scheduler, StrategyState


class Passage(NamedTuple):
    """What arrived, all the round's metrics of the air, and the strategy's state after it."""

    delivery: Delivery
    metrics: dict[str, float]
    state: StrategyState


class Air:
    """Sends each round's updates with the scheduler's scheme, and keeps the accounts.

    Attributes
    ----------
    adversary
        The attackers, if there are any.
    """

    def __init__(self, scheduler: Scheduler, seed: int) -> None:
        self._scheduler, self._seed, self._true = scheduler, seed, TrueMetrics()
        self.adversary: Adversary | None = None
        self._attacked: Attacked | None = None

    @property
    def unmeasured(self) -> set[str]:
        """The metrics that no round of this run has."""
        radio, scheme = self._scheduler.radio, self._scheduler.scheme
        names = set() if radio.channel.symbol_rate else {"air_seconds", "joules"}
        return names | (self.adversary.unmeasured(scheme) if self.adversary else set())

    def send(self, signals: Signals, uplinks: list[Uplink], state: StrategyState) -> Passage:
        """Transmit under the plan of `state`, with the scheme's memory and the energy left."""
        assert state.schedule is not None
        scheduler, ledger, plan = self._scheduler, state.ledger, state.schedule.plan
        users, entries = uplinks[0].user_ids, signals.entries
        uplinks = [replace(each, state=state.scheme, entries=entries) for each in uplinks]
        left = ledger.left_to(users, scheduler.energy_budget)
        allowed = np.minimum(left, scheduler.energy_per_round)
        rng = random_stream(self._seed, "noise", uplinks[0].round)
        delivery = deliver(signals, scheduler.scheme, uplinks, allowed, rng, self.adversary)
        sent = delivery.sent
        if sent.is_lowered and not ledger.is_reached:
            ledger = replace(ledger, is_reached=True)
            plan = scheduler.rescored(plan, ledger, entries)
        ledger = replace(ledger, reveals_rms=ledger.reveals_rms or sent.reception.reveals_rms)
        if ledger.reveals_rms and scheduler.goes_by_energy(ledger):
            raise ValueError(
                "under the scheme private, an update that is shorter than the clip takes less "
                "energy. The power limits of the energy_budget would pass that on exactly, so "
                "epsilon would not hold. Lower the scheme's clip below every update's norm, or "
                "remove the budget"
            )

        metrics = plan_metrics(plan) | delivery.metrics
        if "error_true" not in self.unmeasured:
            metrics |= self._true.metrics(self._as_attacked(), sent.uplinks, sent.stranded.tolist())
        if (rate := scheduler.radio.channel.symbol_rate) is not None:
            metrics["air_seconds"] = sent.reception.symbol_periods(len(uplinks)) / rate
            metrics["joules"] = metrics["energy"] / rate

        # A user is out for good only if all that it has left cannot pay, and no fading may help.
        stranded = users[sent.stranded[(allowed == left)[sent.stranded]]]
        if len(stranded) and scheduler.radio.changes(int(users.max()) + 1):
            stranded = stranded[:0]
        uses = sent.reception.channel_uses
        ledger = ledger.after(users, delivery.rms, delivery.energies, stranded, int(uses))
        after = replace(state, scheme=sent.state, ledger=ledger)
        return Passage(delivery, metrics | delivery.scheme_metrics, after)

    def _as_attacked(self) -> Scheme:
        """The scheme with any attack on it. It stays one object, which is warned of only once."""
        scheme, last = self._scheduler.scheme, self._attacked
        if self.adversary is None:
            return scheme
        if last is None or last.inner is not scheme or last.adversary is not self.adversary:
            self._attacked = last = Attacked(self.adversary, inner=scheme)
        return last
