"""OtaStrategy: a Flower strategy whose aggregation happens in the air."""

import logging
import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg, Result, Strategy
from flwr.serverapp.strategy.strategy_utils import aggregate_metricrecords

from channel_sim.arrays import FloatArray
from channel_sim.schemes import Scheme
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.protocol import needs_class_shares
from channel_sim.settings import ChannelSettings
from channel_sim.streams import random_stream
from ota_strategy.aggregation.delivery import Delivery, deliver
from ota_strategy.aggregation.flat_model import FlatModel, Signals
from ota_strategy.aggregation.inner import FEDAVG_SETTINGS, Inner, check_bases
from ota_strategy.aggregation.optimizers import OPTIMIZERS, Optimizer, make_optimizer, take_step
from ota_strategy.aggregation.warnings import Cautions
from ota_strategy.federation.class_shares import CLASS_SHARES_KEY
from ota_strategy.federation.exchange import Exchange, Silence, sort_replies
from ota_strategy.federation.open_roster import OpenRoster
from ota_strategy.federation.participants import Lineup
from ota_strategy.federation.replies import beside
from ota_strategy.federation.roster import Roster
from ota_strategy.plan import Plan
from ota_strategy.planners import Planner
from ota_strategy.planners.registry import PLANNERS
from ota_strategy.radio import Radio
from ota_strategy.scheduler import Scheduler, StrategyState
from ota_strategy.transmission import SCHEMES, scheme_name
from ota_strategy.twins import readdressed

# About that of a 20 MHz channel. The paper's -20 dBm would drown a federation of a few users.
THERMAL_NOISE_DBM = -100.0

flower_log = logging.getLogger("flwr")


class OtaStrategy(FedAvg):
    """Each round: plan, message the selected clients, add their updates over the air, step.

    It takes the arguments of `FedAvg`, and with no noise it ends at the same model. The planner
    decides who trains, so a `fraction_train` other than 0 has no effect.

    Parameters
    ----------
    planner, transmission, optimizer
        Each a name, such as `pdd` or `my_module:MyPlanner`, or the object itself. With no
        `transmission` the scheme is the one that the planner prefers.
    radio
        Channels, antennas, power and noise; by default the paper's, but with thermal noise only.
    inner
        A Flower strategy, such as `FedAdam`, that shapes the messages and steps from the mean.
    clients_return
        `weights`: the change from the global model is transmitted. `gradients`: the reply is.
    learning_rate, momentum
        Of a named `optimizer`. The defaults are FedAvg's step.
    replan_every
        Rounds between plans; 0 plans once.
    query
        If clients answer a `query` message with their sample count, its config. Without it
        every client trains in round 1, since only its reply tells that count.
    users
        Wait for so many nodes. With `query`, the federation is exactly the `partition-id`s 0 to
        users - 1, and one that is late or keeps failing is left out until it answers a query.
    connect_timeout
        Seconds to wait for enough nodes.
    max_silent_rounds
        Raise FederationError after this many rounds in a row with no usable reply. By default 3;
        but unless `users` and `query` are given, only rounds of malformed replies then count.
    warn_above_db
        Warn once if the noise is this far above the users' updates; None never warns.

    Attributes
    ----------
    dropouts, energies
        Of the last exchange, by user: why a reply was not used, and watts x channel uses.
    """

    def __init__(
        self,
        *fedavg_args: Any,
        planner: Planner | str = "pdd",
        transmission: Scheme | str | None = None,
        radio: Radio | None = None,
        inner: Strategy | None = None,
        optimizer: Optimizer | str = "sgd",
        clients_return: Literal["weights", "gradients"] = "weights",
        learning_rate: float = 1.0,
        momentum: float = 0.0,
        replan_every: int = 1,
        seed: int = 0,
        query: ConfigRecord | None = None,
        users: int | None = None,
        connect_timeout: float = 3600.0,
        max_silent_rounds: int | None = None,
        warn_above_db: float | None = 10.0,
        **fedavg_options: Any,
    ) -> None:
        super().__init__(*fedavg_args, **fedavg_options)
        if clients_return not in ("weights", "gradients"):
            raise ValueError(f"clients_return must be weights or gradients, not {clients_return!r}")
        if inner is not None and (optimizer != "sgd" or momentum or isinstance(inner, OtaStrategy)):
            raise ValueError("inner takes the step: give no optimizer, momentum or second radio")
        self._inner = None if inner is None else Inner(inner)
        if self._inner:
            given = {*FEDAVG_SETTINGS[: len(fedavg_args)], *fedavg_options}
            self._inner.share_settings(self, given)
        self.scheduler = Scheduler(
            radio or Radio(ChannelSettings(noise_dbm=THERMAL_NOISE_DBM), seed=seed),
            PLANNERS.resolve(planner),
            seed,
            replan_every,
            None if transmission is None else SCHEMES.resolve(transmission),
        )
        self.optimizer: Optimizer = (
            make_optimizer(optimizer, learning_rate, momentum)
            if isinstance(optimizer, str)
            else OPTIMIZERS.resolve(optimizer, learning_rate=learning_rate, momentum=momentum)
        )
        self._returns_weights = clients_return == "weights"
        self._seed = seed
        self._query = query
        self._users = users
        self._connect_timeout = connect_timeout
        self._reply_timeout = math.inf
        self._max_silent_rounds = max_silent_rounds
        self._warn_above_db = warn_above_db
        self.state = self._own_state = StrategyState()
        self.roster: Roster | OpenRoster
        self.dropouts: dict[int, str]
        self.energies: dict[int, float]
        self._round: tuple[ArrayRecord, Lineup] | None
        self._entries: int | None
        self._asked: list[int]
        self._forget_federation()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        check_bases(cls, OtaStrategy)

    def summary(self) -> None:
        channel, array = self.scheduler.radio.channel, self.scheduler.radio.array
        step = type(self._inner.strategy).__name__ if self._inner else repr(self.optimizer)
        lines = [
            f"Planner: {self.scheduler.planner!r}",
            f"Transmission: {scheme_name(self.scheduler.scheme)}",
            f"Channel: {channel.file or channel.model}, {array.antennas} antennas",
            f"Power: {channel.max_power:g} W, noise: {channel.noise_power:g} W",
            f"Step: {step}",
        ]
        if self.fraction_train not in (0, 1) and not self._inner:
            lines.append("fraction_train has no effect: the planner selects the users")
        for line in lines:
            flower_log.info("\t├──> %s", line)

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord,
        num_rounds: int = 3,
        timeout: float = 3600,
        *args: Any,
        **options: Any,
    ) -> Result:
        """As FedAvg's. `timeout` also bounds the wait for the answers to a `query`."""
        self._reply_timeout = math.inf if timeout is None else timeout
        return super().start(grid, initial_arrays, num_rounds, timeout, *args, **options)

    def assemble(self, grid: Grid) -> None:
        """Wait for the users. Called before round 1, it lets them evaluate the first model."""
        self.roster.patience = min(self._connect_timeout, self._reply_timeout)
        if isinstance(self.roster, OpenRoster) and self._query is None:
            self.roster.refresh(grid, None)
        else:
            self.roster.refresh(grid, self._query_message)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Plan the round, and address the selected users; everyone, if some are new."""
        if server_round == 1 and self._round is not None:
            self._forget_federation()
        lineup = Lineup(server_round, self.scheduler, self.state.schedule, self.roster)
        self._round, self._asked = (arrays, lineup), []
        if self.fraction_train == 0:
            return []
        self.assemble(grid)
        if self._inner is None:
            self._asked = lineup.to_ask(self.roster.nodes)
            messages = self._messages(MessageType.TRAIN, server_round, arrays, config)
        else:
            offers = self._inner.messages(server_round, arrays, config, grid)
            if offers.keys() - self.roster.nodes:
                self.assemble(grid)
            self._asked = lineup.to_ask([n for n in self.roster.nodes if n in offers])
            messages = [offers[node] for node in self._asked]
        self._keep(replace(self.state, schedule=lineup.schedule or self.state.schedule))
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Pass the selected users' updates through the channel, and step the model."""
        if self._round is None:
            raise RuntimeError("aggregate_train needs the model: call super().configure_train")
        if self.fraction_train == 0:
            return None, None
        arrays, lineup = self._round
        exchange = self._sorted(server_round, replies, arrays)
        users, self.energies = lineup.to_add(exchange), {}
        self._keep(replace(self.state, schedule=lineup.schedule or self.state.schedule))
        self._silence.note(exchange, heard=bool(users))
        counts = {"selected": len(lineup.selected), "dropouts": len(self.dropouts)}
        if lineup.schedule is None or not users:
            return None, MetricRecord({**counts})

        samples = exchange.counts(users)
        updates = [exchange.arrays[user] for user in users]
        model = FlatModel(arrays, updates, self._returns_weights)
        signals = Signals(model, updates, self._returns_weights)
        uplink = lineup.uplink(users, samples)
        delivery = self._deliver(server_round, users, signals, uplink, lineup.schedule.plan)
        counters = model.mean_counters(updates, samples) if self._returns_weights else {}
        stepped = model.record(self._stepped(model, delivery.aggregate), counters)

        ours = counts | delivery.metrics
        theirs = self._mean(self.train_metrics_aggr_fn, exchange, users)
        if self._inner is None:
            return stepped, beside(ours, theirs)
        used = [exchange.replies[user] for user in users]
        final, extra = self._inner.step(server_round, stepped, used, self.weighted_by_key)
        return final, beside(ours, {**extra, **theirs})

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Address `fraction_evaluate` of the nodes, over a digital link."""
        self._asked = []
        if self.fraction_evaluate == 0:
            return []
        if self._inner and self._inner.evaluates:
            return self._inner.strategy.configure_evaluate(server_round, arrays, config, grid)
        if isinstance(self.roster, OpenRoster):
            self.assemble(grid)
        nodes = self.roster.nodes
        count = max(int(len(nodes) * self.fraction_evaluate), self.min_evaluate_nodes)
        order = random_stream(self._seed, "evaluate", server_round).permutation(len(nodes))
        self._asked = [nodes[place] for place in np.sort(order[:count]).tolist()]
        return self._messages(MessageType.EVALUATE, server_round, arrays, config)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        if self._inner and self._inner.evaluates:
            return self._inner.strategy.aggregate_evaluate(server_round, replies)
        exchange = self._sorted(server_round, replies, None)
        users = exchange.replies.keys()
        return self._mean(self.evaluate_metrics_aggr_fn, exchange, users) if users else None

    def _forget_federation(self) -> None:
        """Begin anew, but for a `state` that the caller has put in place."""
        self._keep(StrategyState() if self.state is self._own_state else self.state)
        needed = self._users or max(self.min_available_nodes, self.min_train_nodes, 1)
        timeout, key = self._connect_timeout, self.weighted_by_key
        closed = bool(self._users) and self._query is not None
        self.roster = (
            Roster(needed, True, timeout, key) if closed else OpenRoster(needed, timeout, key)
        )
        self.dropouts, self.energies = {}, {}
        self._cautions = Cautions(self._warn_above_db)
        self._silence = Silence(self._max_silent_rounds, closed)
        self._round, self._entries, self._asked = None, None, []

    def _keep(self, state: StrategyState) -> None:
        self.state = self._own_state = state

    def _deliver(
        self, server_round: int, users: list[int], signals: Signals, uplink: Uplink, plan: Plan
    ) -> Delivery:
        rng = random_stream(self._seed, "noise", server_round)
        delivery = deliver(signals, self.scheduler.scheme, uplink, plan, rng)
        self.energies = dict(zip(users, delivery.energies.tolist(), strict=True))
        if getattr(self.scheduler.scheme, "adds_noise", True):
            self._cautions.check_noise(delivery, uplink)
        self._cautions.check_silence(server_round, delivery)
        self._cautions.check_privacy(delivery.added or len(users))
        return delivery

    def _stepped(self, model: FlatModel, gradient: FloatArray) -> FloatArray:
        # Replied weights may change the model's size, and then the optimiser begins anew.
        kept = self.state.optimizer if self._entries in (None, len(gradient)) else {}
        self._entries = len(gradient)
        weights, kept = take_step(self.optimizer, model.vector, gradient, kept)
        self._keep(self.state.with_optimizer(kept))
        return weights

    def _messages(
        self, kind: str, server_round: int, arrays: ArrayRecord, config: ConfigRecord
    ) -> list[Message]:
        config["server-round"] = server_round
        content = RecordDict({self.arrayrecord_key: arrays, self.configrecord_key: config})
        return list(self._construct_messages(content, self._asked, kind))

    def _construct_messages(
        self, record: RecordDict, node_ids: list[int], message_type: str
    ) -> Iterable[Message]:
        messages = list(super()._construct_messages(record, node_ids[:1], message_type))
        return messages + readdressed(messages[0], node_ids[1:]) if messages else []

    def _query_message(self, node_id: int) -> Message:
        config = ConfigRecord(dict(self._query or {}))
        if needs_class_shares(self.scheduler.scheme):
            config[CLASS_SHARES_KEY] = True
        return Message(RecordDict({self.configrecord_key: config}), node_id, MessageType.QUERY)

    def _sorted(
        self, server_round: int, replies: Iterable[Message], model: ArrayRecord | None
    ) -> Exchange:
        key, are_weights = self.weighted_by_key, self._returns_weights
        exchange = sort_replies(
            server_round, self._asked, replies, self.roster, key, model, are_weights
        )
        self.dropouts = exchange.dropouts
        return exchange

    def _mean(self, function: Any, exchange: Exchange, users: Collection[int]) -> MetricRecord:
        if function is aggregate_metricrecords:
            return exchange.mean_metrics(users, self.weighted_by_key)
        return function(exchange.contents(users), self.weighted_by_key) or MetricRecord()
