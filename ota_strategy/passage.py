"""One round's passage through the air, with all that the strategy must keep of it."""

from dataclasses import replace
from typing import NamedTuple

from channel_sim.schemes import Uplink
from channel_sim.streams import random_stream
from ota_strategy.aggregation.delivery import Delivery, deliver
from ota_strategy.aggregation.flat_model import Signals
from ota_strategy.aggregation.trials import Trials
from ota_strategy.memory.ledger import capped
from ota_strategy.scheduler import Scheduler, StrategyState


class Passage(NamedTuple):
    """What arrived, all the round's metrics of the air, and the strategy's state after it."""

    delivery: Delivery
    metrics: dict[str, float]
    state: StrategyState


class Air:
    """Sends each round's updates with the scheduler's scheme, and keeps the accounts."""

    def __init__(self, scheduler: Scheduler, seed: int) -> None:
        self._scheduler, self._seed, self._trials = scheduler, seed, Trials()

    def send(self, signals: Signals, uplinks: list[Uplink], state: StrategyState) -> Passage:
        """Transmit under the plan of `state`, with the scheme's memory and the energy left."""
        assert state.schedule is not None
        scheme, ledger, first = self._scheduler.scheme, state.ledger, uplinks[0]
        users, entries = first.user_ids, signals.entries
        left = ledger.left_to(users, self._scheduler.energy_budget)
        limits = capped(first.max_power, left / (ledger.usual_uses(entries) or 1))
        uplinks = [
            replace(u, max_power=limits, state=state.scheme, entries=entries) for u in uplinks
        ]
        rng = random_stream(self._seed, "noise", first.round)
        delivery = deliver(signals, scheme, uplinks, state.schedule.plan, rng, left)
        metrics = delivery.metrics | self._trials.metrics(scheme, uplinks)
        if (rate := self._scheduler.radio.channel.symbol_rate) is not None:
            metrics["air_seconds"] = metrics["channel_uses"] / (len(uplinks) * rate)
            metrics["joules"] = metrics["energy"] / rate
        spending = delivery.energies, users[delivery.stranded], int(metrics["channel_uses"])
        after = replace(
            state, scheme=delivery.state, ledger=ledger.after(users, delivery.rms, *spending)
        )
        return Passage(delivery, metrics | delivery.scheme_metrics, after)
