"""OtaStrategy: a Flower strategy whose aggregation happens in the air."""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, Literal

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from channel_sim.arrays import FloatArray
from channel_sim.schemes import Scheme
from channel_sim.schemes.private import private_in
from channel_sim.schemes.protocol import SchemeTraits
from ota_strategy.aggregation.buffers import as_patterns, buffer_names
from ota_strategy.aggregation.costs import PROCESSED_KEY, CostSettings, moves_between
from ota_strategy.aggregation.flat_model import FlatModel, Signals
from ota_strategy.aggregation.inner import FEDAVG_SETTINGS, Inner, check_bases
from ota_strategy.aggregation.metrics import merge_metrics
from ota_strategy.aggregation.optimizers import Optimizer, resolve_optimizer, take_step
from ota_strategy.aggregation.privacy import PrivacyGuard, beside_epsilon
from ota_strategy.aggregation.records import Arrays
from ota_strategy.aggregation.transmission import SCHEMES, scheme_name
from ota_strategy.aggregation.variances import VarianceGuard
from ota_strategy.aggregation.warnings import RoundWarnings
from ota_strategy.attacks.adversary import Adversary, Attackers, resolve_attackers
from ota_strategy.attacks.kinds import Attack, LabelFlip
from ota_strategy.federation.class_shares import CLASS_SHARES_KEY
from ota_strategy.federation.downlink import Downlink
from ota_strategy.federation.exchange import EmptyRounds, Exchange
from ota_strategy.federation.participants import Participants
from ota_strategy.federation.roster_fedavg import RosterFedAvg
from ota_strategy.passage import Air
from ota_strategy.planners import Planner
from ota_strategy.planners.registry import PLANNERS
from ota_strategy.radio import Radio
from ota_strategy.scheduler import Schedule, Scheduler, StrategyState


class OtaStrategy(RosterFedAvg):
    """A replacement for FedAvg that adds up the clients' updates over a simulated radio.

    Each round it plans, asks the selected clients, transmits their updates and steps the model.
    It takes the arguments of `FedAvg`, and with no noise it ends at the same model. The planner
    selects among the nodes that `fraction_train` samples.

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
        With `weights`, the change from the global model is transmitted. With `gradients`, the
        reply itself is; for a buffer, it then holds the old value minus the new one.
    exact_arrays
        Names, shell patterns or list positions of buffers, besides those that Torch and Keras
        name in batch and spectral norm. Buffers get no noise and no step: they become the exact
        sample-weighted mean over the users heard. Under `private`, they may not change.
    learning_rate, momentum
        The settings of an `optimizer` that is given by name. The defaults are FedAvg's step.
    replan_every
        Rounds between plans; 0 plans once.
    seed
        The seed of the planner, the noise, the choice of nodes, and a radio that has no seed.
    query
        The config of a `query` message, if the clients answer one with their sample count.
        Without it every client trains in round 1, since only its reply tells that count.
    users
        The number of nodes to wait for. With `query`, the users are exactly the `partition-id`s 0
        to users - 1, and one that is late or keeps failing is left out until it answers a query.
    connect_timeout
        Seconds to wait for enough nodes.
    max_silent_rounds
        Raise FederationError after this many rounds in a row with no usable reply. By default 3;
        but unless `users` and `query` are given, only rounds of malformed replies then count.
    warn_above_db
        Warn once if the noise is this many dB above the users' updates; None never warns.
    rounds
        The length of the run, for a planner or scheme that spreads a budget over it. By default it
        is the `num_rounds` of `start`, which a wrapper strategy does not pass on.
    min_users
        Raise FederationError in place of releasing the mean of fewer users. Under a privacy
        wrapper, give its `num_sampled_clients`. By default any number will do under this
        strategy's own `start`, and weights from all the nodes are needed under any other caller.
    attack
        Byzantine users: `make_attack(name, share=...)` or `Attackers(attack, share)`. A name or an
        attack alone turns a tenth of the users. Give `users` too if nodes may join late.
    costs
        What computing and moving cost, for the metrics `round_seconds` and `round_joules`. A user's
        work is its reply's metric `num-processed`, or else its sample count.

    Attributes
    ----------
    state : StrategyState
        The plan in force, and what planner, scheme and optimiser remember.
        Store it and put it back to resume.
    attackers : list
        The users who attack, as of the last round.
    dropouts : dict
        For each user whose last reply was not used, the reason.
    energies : dict
        For each selected user who replied in the last round, its watts x channel uses.
    heard : list
        Those of them that the scheme did not silence. If there are none, the model did not move.
    scheme_metrics : dict
        Those of the last round's metrics that the scheme reported itself.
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
        exact_arrays: str | Iterable[str | int] = (),
        learning_rate: float = 1.0,
        momentum: float = 0.0,
        replan_every: int = 1,
        seed: int = 0,
        query: ConfigRecord | None = None,
        users: int | None = None,
        connect_timeout: float = 3600.0,
        max_silent_rounds: int | None = None,
        warn_above_db: float | None = 10.0,
        rounds: int | None = None,
        min_users: int | None = None,
        attack: Attackers | Attack | str | None = None,
        costs: CostSettings | None = None,
        **fedavg_options: Any,
    ) -> None:
        super().__init__(seed, query, users, connect_timeout, *fedavg_args, **fedavg_options)
        if clients_return not in ("weights", "gradients"):
            raise ValueError(f"clients_return must be weights or gradients, not {clients_return!r}")
        if inner is not None and (optimizer != "sgd" or momentum or isinstance(inner, OtaStrategy)):
            raise ValueError(
                "inner takes the step, so give no optimizer or momentum with it, and no second "
                "OtaStrategy as inner"
            )
        self._inner = None if inner is None else Inner(inner)
        if self._inner:
            given = {*FEDAVG_SETTINGS[: len(fedavg_args)], *fedavg_options}
            self._inner.share_settings(self, given)
            self._evaluating_strategy = inner if self._inner.evaluates else None
        radio = (radio or Radio()).with_default_seed(seed)
        scheme = None if transmission is None else SCHEMES.resolve(transmission)
        self.scheduler = Scheduler(radio, PLANNERS.resolve(planner), seed, replan_every, scheme)
        if private := private_in(self.scheduler.scheme):
            private.check_noise(radio.channel.noise_power)
        self.optimizer = resolve_optimizer(optimizer, learning_rate, momentum)
        self.state = self._own_state = StrategyState()
        self._are_weights = clients_return == "weights"
        self._exact_arrays = as_patterns(exact_arrays)
        self._max_silent_rounds = max_silent_rounds
        self._warn_above_db, self._rounds, self._min_users = warn_above_db, rounds, min_users
        self._attack = None if attack is None else _checked(attack, self.scheduler.scheme)
        self._costs = costs
        if costs is not None:
            if not isinstance(costs, CostSettings):
                raise ValueError(f"costs takes a CostSettings(...), not {costs!r}")
            costs.check(radio)
        self._reset()

    def _reset(self) -> None:
        """Forget the nodes and the state, unless the caller has put that `state` in place."""
        self._forget_nodes()
        self._keep(StrategyState() if self.state is self._own_state else self.state)
        self.energies: dict[int, float] = {}
        self.heard: list[int] = []
        self.attackers: list[int] = []
        self._attackers_among: set[int] = set()
        self._downlink: Downlink | None = None
        self._last_schedule: Schedule | None = None
        self.scheme_metrics: dict[str, float] = {}
        self._air = Air(self.scheduler, self._seed)
        self._warnings = RoundWarnings(self._warn_above_db)
        self._privacy, self._variances = PrivacyGuard(self._min_users), VarianceGuard()
        self._empty_rounds = EmptyRounds(self._max_silent_rounds, closed=not self.roster.is_open)
        self._round: tuple[ArrayRecord, Participants] | None = None
        self._entries: int | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        check_bases(cls, OtaStrategy)

    @property
    def states_epsilon(self) -> bool:
        """Whether the rounds so far were sent through `private`, or reported an `epsilon`."""
        return self._privacy.states_epsilon

    @property
    def unmeasured(self) -> set[str]:
        """The metrics that the radio, the attack or the lack of `costs` leave out of all rounds."""
        return self._air.unmeasured | (set() if self._costs else {"round_seconds", "round_joules"})

    def summary(self) -> None:
        """Log the planner, the scheme, the radio and the step."""
        radio, channel = self.scheduler.radio, self.scheduler.radio.channel
        step = type(self._inner.strategy).__name__ if self._inner else repr(self.optimizer)
        power = " to ".join(f"{end:g}" for end in np.unique(np.quantile(channel.max_power, (0, 1))))
        lines = [
            f"Planner: {self.scheduler.planner!r}",
            f"Transmission: {scheme_name(self.scheduler.scheme)}",
            f"Channel: {radio.channel_name}, {radio.array.antennas} antennas",
            f"Hardware: {radio.hardware_name}",
            f"Power: {power} W, noise: {channel.noise_power:g} W",
            f"Step: {step}",
        ]
        for line in lines:
            logging.getLogger("flwr").info("\t├──> %s", line)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Plan the round, and make messages for the selected users; for all, if some are new."""
        if server_round == 1 and self._round is not None:
            self._reset()
        self.scheduler.rounds = self._rounds or self._started_rounds
        entries = sum(math.prod(array.shape) for array in arrays.values())
        participants = Participants(server_round, self.scheduler, self.state, self.roster, entries)
        self._round, self._asked = (arrays, participants), []
        self._last_schedule = self.state.schedule
        if self.fraction_train == 0:
            return []
        self.assemble(grid)
        if self._inner is None:
            sample = self._sample("train", server_round, self.fraction_train, self.min_train_nodes)
            nodes = participants.to_ask(sample)
            messages = self._ask(nodes, MessageType.TRAIN, server_round, arrays, config)
        else:
            offers = self._inner.messages(server_round, arrays, config, grid)
            if offers.keys() - self.roster.nodes:
                self.assemble(grid)
            self._asked = participants.to_ask([n for n in self.roster.nodes if n in offers])
            messages = [offers[node] for node in self._asked]
        self._downlink = None
        if (snr_db := self.scheduler.radio.channel.downlink_snr_db) is not None:
            if self._may_be_wrapped:
                raise ValueError(
                    "channel.downlink_snr_db needs this strategy's own `start`, or clients that "
                    "return gradients. A wrapper would take the downlink's noise for a part of "
                    "each update, and might clip it"
                )
            self._downlink = Downlink(snr_db, self._seed, self._exact_arrays)
            self._downlink.send(server_round, messages, self.arrayrecord_key, self.roster.user_of)
        self._privacy.note_nodes(len(self.roster.nodes))
        self._keep(replace(self.state, schedule=participants.schedule or self.state.schedule))
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Pass the selected users' updates through the channel, and step the model."""
        if self._round is None:
            raise RuntimeError("aggregate_train needs the model: call super().configure_train")
        if self.fraction_train == 0:
            return None, None
        (arrays, participants), key = self._round, self.weighted_by_key

        # Keep the usable replies of the selected users.
        exchange = self._receive(server_round, replies, arrays, self._are_weights)
        users, self.energies, self.heard = participants.to_add(exchange), {}, []
        self._keep(replace(self.state, schedule=participants.schedule or self.state.schedule))
        self.scheme_metrics = {}
        self._empty_rounds.note(exchange, heard=bool(users) or participants.is_exhausted)
        counts = {"selected": len(participants.selected), "dropouts": len(self.dropouts)}
        self._choose_attackers()
        if participants.schedule is None or not users:
            return None, MetricRecord({**counts, **self._round_costs({}, exchange, users)})

        # Make one flat signal of each user's trained arrays.
        if self._downlink and self._are_weights:
            self._downlink.take_noise_off(exchange, users)
        updates, samples = [exchange.arrays[user] for user in users], exchange.counts(users)
        buffers = buffer_names(dict.fromkeys([*arrays, *updates[0]]), self._exact_arrays)
        model = FlatModel(arrays, updates, self._are_weights, buffers)
        signals = Signals(model, updates, self._are_weights, self._privacy.always_sent)
        self._variances.note_updates(model, updates)

        # Send the signals over the air.
        uplinks = participants.uplinks(users, samples)
        delivery, of_the_air, state = self._air.send(signals, uplinks, self.state)
        self._privacy.note_transmission(
            self.scheduler.scheme, delivery.scheme_metrics, signals.names
        )
        if updates := list(compress(updates, delivery.heard)):
            self._check_privacy(server_round, model, updates)
        self._keep(state)
        self.scheme_metrics = delivery.scheme_metrics
        self.energies = dict(zip(users, delivery.energies.tolist(), strict=True))
        self.heard = list(compress(users, delivery.heard))
        self._warnings.check_delivery(server_round, delivery, self.scheduler.scheme, uplinks[0])
        ours = counts | of_the_air | self._round_costs(of_the_air, exchange, users)
        theirs = exchange.mean_metrics(users, key, self.train_metrics_aggr_fn)
        if not self.heard:
            return arrays, merge_metrics(ours, theirs)

        # Step from what arrived. The arrays that stayed off the air become their exact means.
        exact = model.exact_means(updates, samples[delivery.heard])
        # The step can then use the updates' memory, unless the caller still holds the replies.
        del updates, signals
        exchange.forget_arrays(but_of=users[0])
        stepped = model.record(self._optimizer_step(model.vector, delivery.aggregate), exact)
        final: ArrayRecord | None = stepped
        extra: Mapping[str, Any] = {}
        if self._inner is not None:
            total = sum(exchange.samples[user] for user in users)
            metrics = MetricRecord({**exchange.mean_metrics(users, key), key: total})
            like = exchange.replies[users[0]]
            final, extra = self._inner.step(server_round, stepped, metrics, like, key, buffers)
        if final is not None:
            self._variances.check(server_round, final)
        return final, merge_metrics(ours, {**extra, **theirs})

    def _choose_attackers(self) -> None:
        """Choose the attackers among the users, anew only if those have changed."""
        if self._attack is None:
            return
        self._attack.check(self.scheduler.scheme)
        if (users := self._all_users()) == self._attackers_among:
            return
        self.attackers, self._attackers_among = self._attack.among(users, self._seed), users
        adversary = Adversary(self._attack.attack, self.attackers, self._seed)
        self._air.adversary = adversary if self.attackers else None
        self._warnings.check_attackers(self._attack.share, len(self.attackers), len(users))

    def _round_costs(
        self, air: Mapping[str, float], exchange: Exchange, users: list[int]
    ) -> dict[str, float]:
        if self._costs is None:
            return {}
        moves = moves_between(self._last_schedule, self.state.schedule)
        return self._costs.metrics(air, exchange.counts_under(PROCESSED_KEY, users), moves)

    def _check_privacy(self, server_round: int, model: FlatModel, heard: list[Arrays]) -> None:
        """Raise an error if the mean of the updates `heard` may not be released."""
        if self.states_epsilon and (exact := model.changed_off_the_air(heard)):
            remedy = "Keep such arrays on the clients, or use layers with none, such as GroupNorm"
            what = f"the users' changes to the buffer or integer array {exact[0]!r}"
            raise ValueError(beside_epsilon(what, remedy))
        self._privacy.check_users(server_round, len(heard), self._may_be_wrapped)

    @property
    def _may_be_wrapped(self) -> bool:
        # Flower's privacy wrappers need weights, and run the rounds with their own `start`.
        return self._are_weights and self._started_rounds is None

    def _keep(self, state: StrategyState) -> None:
        self.state = self._own_state = state

    def _query_config(self) -> ConfigRecord:
        config = super()._query_config()
        if SchemeTraits(self.scheduler.scheme).needs_class_shares:
            config[CLASS_SHARES_KEY] = True
        return config

    def _optimizer_step(self, weights: FloatArray, gradient: FloatArray) -> FloatArray:
        # Replied weights may change the model's size, and then the optimiser begins anew.
        kept = self.state.optimizer if self._entries in (None, len(gradient)) else {}
        self._entries = len(gradient)
        weights, kept = take_step(self.optimizer, weights, gradient, kept)
        self._keep(self.state.with_optimizer(kept))
        return weights


def _checked(attack: Attackers | Attack | str, scheme: Scheme) -> Attackers:
    attackers = resolve_attackers(attack)
    attackers.check(scheme)
    if isinstance(attackers.attack, LabelFlip) and attackers.attack.updates is None:
        raise ValueError(
            "the attack label_flip needs fluidair's clients, since a strategy never sees labels. "
            "Flip them in your own ClientApp, or use sign_flip, gaussian or full_power"
        )
    return attackers
