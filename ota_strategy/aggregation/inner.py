"""A Flower strategy inside OtaStrategy: it shapes the messages, and steps from one noisy mean."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedAvg, Strategy
from flwr.serverapp.strategy.strategy_utils import aggregate_arrayrecords
from numpy.typing import NDArray

from ota_strategy.federation.replies import mean_metrics, sample_count

FEDAVG_SETTINGS = tuple(inspect.signature(FedAvg).parameters)

_NEED_EACH_UPDATE = (
    *(flower.Bulyan, flower.FedMedian, flower.FedTrimmedAvg, flower.MultiKrum, flower.QFedAvg),
    *(flower.FedXgbBagging, flower.FedXgbCyclic),
)
_HOOKS = ("configure_train", "aggregate_train", "configure_evaluate", "aggregate_evaluate")
# Made-up users, each a count and a shift of the model. Their median is far from their mean.
_TRIAL = ((1, -3.0), (2, -1.0), (3, 0.5), (4, 2.0), (5, 40.0))


class Inner:
    """Raises ValueError for a strategy that cannot work from a sum."""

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
        """Whether it has a way of its own to evaluate."""
        kind = type(self.strategy)
        return any(getattr(kind, hook) is not getattr(FedAvg, hook) for hook in _HOOKS[2:])

    def share_settings(self, outer: FedAvg, given: set[str]) -> None:
        """Both get those of FedAvg's settings that `outer` was given, and the rest of ours."""
        if not isinstance(self.strategy, FedAvg):
            return
        for name in FEDAVG_SETTINGS:
            if name not in given:
                setattr(outer, name, getattr(self.strategy, name))
            elif name != "fraction_train":
                setattr(self.strategy, name, getattr(outer, name))

    def messages(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> dict[int, Message]:
        """The training messages that it would send, by node."""
        offers = self.strategy.configure_train(server_round, arrays, config, grid)
        return {message.metadata.dst_node_id: message for message in offers}

    def step(
        self, server_round: int, mean: ArrayRecord, replies: list[Message], key: str
    ) -> tuple[ArrayRecord | None, Mapping[str, Any]]:
        """Hand over `mean` as one reply in place of `replies`, whose sample count is `key`."""
        like, metrics = replies[0], mean_metrics([reply.content for reply in replies], key)
        metrics[key] = sum(sample_count(reply, key) for reply in replies)
        readers: set[Any] = set()
        watched = ArrayRecord()
        watched.update({name: _Watched(array, readers) for name, array in mean.items()})
        arrays, extra = self.strategy.aggregate_train(
            server_round, [_reply(like, watched, metrics)]
        )
        if not self._tried and readers - {aggregate_arrayrecords.__code__}:
            self._tried = True
            if self._tells_users_apart(server_round, mean, metrics, like, key):
                raise ValueError(_refusal(self.strategy))
        # The constructor makes plain arrays again of any that were passed through.
        return None if arrays is None else ArrayRecord(dict(arrays)), extra or {}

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
    """Raise TypeError if `subclass` of `ota` also inherits a strategy that would be ignored."""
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


class _Watched(Array):
    """Notes which functions read it."""

    def __init__(self, array: Array, readers: set[Any]) -> None:
        super().__init__(array.dtype, array.shape, array.stype, array.data)
        self._note = readers.add

    def numpy(self) -> NDArray[Any]:
        frame = inspect.currentframe()
        self._note(frame and frame.f_back and frame.f_back.f_code)
        return super().numpy()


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
