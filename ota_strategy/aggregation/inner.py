"""A Flower strategy inside OtaStrategy: it shapes the messages, and steps from one noisy mean."""

import copy
import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedAvg, Strategy
from numpy.typing import NDArray

FEDAVG_SETTINGS = tuple(inspect.signature(FedAvg).parameters)

_NEED_EACH_UPDATE = (
    *(flower.Bulyan, flower.FedMedian, flower.FedTrimmedAvg, flower.MultiKrum, flower.QFedAvg),
    *(flower.FedXgbBagging, flower.FedXgbCyclic),
)
_HOOKS = ("configure_train", "aggregate_train", "configure_evaluate", "aggregate_evaluate")
# Made-up users, each with a sample count and a shift of the model. Their median is far from their
# mean, so a strategy that needs each update apart steps differently from them than from the mean.
_TRIAL = ((1, -3.0), (2, -1.0), (3, 0.5), (4, 2.0), (5, 40.0))


class Inner:
    """OtaStrategy's `inner` strategy. Raises ValueError for one that cannot work from a sum."""

    def __init__(self, strategy: Strategy) -> None:
        name = type(strategy).__name__
        if not isinstance(strategy, Strategy):
            raise ValueError(f"inner takes a Flower strategy such as FedAdam(), not {strategy!r}")
        if hasattr(strategy, "num_sampled_clients"):
            raise ValueError(f"{name} clips each update apart: wrap it around OtaStrategy")
        if isinstance(strategy, _NEED_EACH_UPDATE):
            raise ValueError(_refusal(strategy))
        self.strategy = strategy
        self._tried = False

    @property
    def evaluates(self) -> bool:
        """Whether the strategy overrides FedAvg's way to evaluate."""
        kind = type(self.strategy)
        return any(getattr(kind, hook) is not getattr(FedAvg, hook) for hook in _HOOKS[2:])

    def share_settings(self, outer: FedAvg, given: set[str]) -> None:
        """Make FedAvg's settings agree: `outer`'s count where `given`, else the inner one's."""
        if not isinstance(self.strategy, FedAvg):
            return
        for name in FEDAVG_SETTINGS:
            if name not in given:
                setattr(outer, name, getattr(self.strategy, name))
            else:
                setattr(self.strategy, name, getattr(outer, name))

    def messages(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> dict[int, Message]:
        """The training messages that the strategy would send, by node."""
        offers = self.strategy.configure_train(server_round, arrays, config, grid)
        return {message.metadata.dst_node_id: message for message in offers}

    def step(
        self,
        server_round: int,
        mean: ArrayRecord,
        metrics: MetricRecord,
        like: Message,
        key: str,
        buffers: Collection[str],
    ) -> tuple[ArrayRecord | None, Mapping[str, Any]]:
        """The strategy's next model and metrics, from one reply that holds `mean` and `metrics`.

        That reply is made `like` a real one, and `key` names its sample count. The `buffers` keep
        the values that they have in `mean`.
        """
        # ArrayRecord's constructor would turn the watched arrays into plain ones.
        record = ArrayRecord()
        record.update({name: _WatchedArray(array) for name, array in mean.items()})
        reply = _reply(like, record, metrics)
        arrays, extra = self.strategy.aggregate_train(server_round, [reply])
        # A trial repeats the strategy's side effects, such as saving the model, so a strategy is
        # spared it if it leaves the reply as it is and only takes FedAvg's mean.
        left = [array for held in reply.content.array_records.values() for array in held.values()]
        is_plain = all(
            isinstance(array, _WatchedArray) and array.other_reads == 0
            for array in [*record.values(), *left]
        )
        if not (self._tried or is_plain):
            self._tried = True
            if self._tells_users_apart(server_round, mean, metrics, like, key):
                raise ValueError(_refusal(self.strategy))
        if arrays is None:
            return None, extra or {}
        exact = {name: mean[name] for name in buffers if name in mean and name in arrays}
        return ArrayRecord({**arrays, **exact}), extra or {}

    def _tells_users_apart(
        self, server_round: int, mean: ArrayRecord, metrics: MetricRecord, like: Message, key: str
    ) -> bool:
        """Whether copies of the strategy step differently from several replies and their mean."""

        def stepped(users: list[tuple[int, float]]) -> list[NDArray[Any]]:
            replies = [
                _reply(like, _shifted(mean, shift), MetricRecord({**metrics, key: count}))
                for count, shift in users
            ]
            arrays, _ = copy.deepcopy(self.strategy).aggregate_train(server_round, replies)
            return arrays.to_numpy_ndarrays() if arrays else []

        total = sum(count for count, _ in _TRIAL)
        together = (total, sum(count * shift for count, shift in _TRIAL) / total)
        try:
            apart, summed = stepped(list(_TRIAL)), stepped([together])
        except Exception as error:
            raise ValueError(
                f"{type(self.strategy).__name__} reads the replies' arrays itself, and could not "
                f"be shown to need only their mean ({type(error).__name__}: {error}). Let it take "
                "the mean from super().aggregate_train"
            ) from error
        return len(apart) != len(summed) or not all(
            np.allclose(a, b, rtol=1e-4, atol=1e-6, equal_nan=True)
            for a, b in zip(apart, summed, strict=True)
        )


def check_bases(subclass: type, ota: type) -> None:
    """Raise TypeError if a `subclass` of `ota` also inherits a strategy that would be ignored."""
    order = subclass.__mro__
    for base in order:
        if base in ota.__mro__ or issubclass(base, ota) or not issubclass(base, Strategy):
            continue
        hidden = order.index(base) > order.index(ota) and any(h in vars(base) for h in _HOOKS)
        if hidden or base.__module__.startswith("flwr."):
            raise TypeError(
                f"{subclass.__name__} cannot inherit from both {ota.__name__} and "
                f"{base.__name__}: use {ota.__name__}(inner={base.__name__}(...))"
            )


class _WatchedArray(Array):
    """An array that counts how often it is read for anything but FedAvg's weighted mean."""

    def __init__(self, array: Array) -> None:
        super().__init__(array.dtype, array.shape, array.stype, array.data)
        self.other_reads = 0

    def numpy(self) -> NDArray[Any]:
        self.other_reads += 1
        values = super().numpy().view(_WatchedValues)
        values.source = self
        return values


class _WatchedValues(np.ndarray[Any, Any]):
    """FedAvg multiplies the values by the reply's share, which is 1.0 for a single reply."""

    source: _WatchedArray | None = None

    def __mul__(self, factor: Any) -> Any:
        if self.source is not None and isinstance(factor, float) and factor == 1:
            self.source.other_reads -= 1
            self.source = None
        return np.asarray(self) * factor


def _shifted(record: ArrayRecord, shift: float) -> ArrayRecord:
    wide = np.float64(shift)
    return ArrayRecord({name: Array(np.asarray(a.numpy() + wide)) for name, a in record.items()})


def _reply(like: Message, arrays: ArrayRecord, metrics: MetricRecord) -> Message:
    """A reply whose records have the names that the clients use."""
    reply = copy.copy(like)
    reply.content = RecordDict(
        {
            next(iter(like.content.array_records)): arrays,
            next(iter(like.content.metric_records)): metrics,
        }
    )
    return reply


def _refusal(strategy: Strategy) -> str:
    return (
        f"{type(strategy).__name__} needs each client's update apart, "
        "but the air gives only their sum"
    )
