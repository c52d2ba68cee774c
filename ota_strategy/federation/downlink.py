"""A noisy downlink: each user receives its own copy of the model, and sends the change from it."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from flwr.app import Array, ArrayRecord, Message, RecordDict
from numpy.typing import NDArray

from channel_sim.settings import for_users
from channel_sim.streams import complex_normal, seed_sequence
from ota_strategy.aggregation.buffers import buffer_names
from ota_strategy.aggregation.records import Arrays, decoded_record
from ota_strategy.federation.exchange import Exchange

_KEY = "channel.downlink_snr_db"


class _Copy(NamedTuple):
    """All that is needed to draw one user's noisy copy of the `sent` arrays again."""

    sent: Arrays
    deviation: float
    entropy: np.random.SeedSequence

    def received(self) -> Arrays:
        rng = np.random.default_rng(self.entropy)

        def noisy(array: NDArray[Any]) -> NDArray[Any]:
            is_complex = array.dtype.kind == "c"
            noise = complex_normal(rng, array.size) if is_complex else rng.normal(size=array.size)
            with np.errstate(over="ignore"):
                return np.asarray(array + self.deviation * noise.reshape(array.shape), array.dtype)

        return {name: noisy(array) for name, array in self.sent.items()}


class Downlink:
    """One round's downlink. It adds noise of the variance mean(w^2) / SNR to each weight w.

    Buffers, integer arrays and infinite entries arrive exactly, and have no part in that mean.
    """

    def __init__(
        self, snr_db: float | tuple[float, ...], seed: int, exact_arrays: Collection[str]
    ) -> None:
        self._snr_db, self._seed, self._exact_arrays = snr_db, seed, exact_arrays
        self._copies: dict[int, _Copy] = {}

    def send(
        self,
        server_round: int,
        messages: Sequence[Message],
        key: str,
        user_of: Callable[[int], int | None],
    ) -> None:
        """Give each message a noisy copy of its record `key`."""
        # Messages mostly share their record, which is held here so that its id stays its own.
        known: dict[int, tuple[ArrayRecord, Arrays, float]] = {}
        for place, message in enumerate(messages):
            node, record = message.metadata.dst_node_id, message.content.get(key)
            if not isinstance(record, ArrayRecord):
                raise ValueError(f"{_KEY} needs the model in each message's record {key!r}")
            if id(record) not in known:
                known[id(record)] = record, *self._weights_and_rms(record)
            _, sent, rms = known[id(record)]
            user = user_of(node)
            # A node that has never answered has no user number yet.
            stream = ("downlink to a newcomer", place) if user is None else ("downlink", user)
            entropy = seed_sequence(self._seed, stream[0], server_round, stream[1])
            self._copies[node] = own = _Copy(sent, rms * 10 ** (-self._snr_of(user) / 20), entropy)
            noisy = {name: Array(array) for name, array in own.received().items()}
            message.content = RecordDict({**message.content, key: ArrayRecord({**record, **noisy})})

    def take_noise_off(self, exchange: Exchange, users: Sequence[int]) -> None:
        """Turn the weights that `users` replied into the sent ones plus each user's own change."""
        for user in users:
            if (own := self._copies.get(exchange.replies[user].metadata.src_node_id)) is None:
                continue
            arrays = exchange.arrays[user]
            for name, received in own.received().items():
                if name in arrays and arrays[name].shape == received.shape:
                    arrays[name] = _rebased(arrays[name], received, own.sent[name])

    def _weights_and_rms(self, record: ArrayRecord) -> tuple[Arrays, float]:
        arrays = decoded_record(record)
        # A pattern may name an array that only the replies have.
        buffers = buffer_names(arrays, self._exact_arrays, must_match=False)
        sent = {n: a for n, a in arrays.items() if a.dtype.kind in "fc" and n not in buffers}
        power = entries = 0.0
        for finite in (array[np.isfinite(array)] for array in sent.values()):
            power += float(np.square(np.abs(finite), dtype=float).sum())
            entries += finite.size
        return sent, math.sqrt(power / max(entries, 1))

    def _snr_of(self, user: int | None) -> float:
        if user is None and isinstance(self._snr_db, tuple):
            raise ValueError(
                f"{_KEY} lists an SNR for each user, so each node's partition-id must be known "
                "before it trains: give OtaStrategy(query=..., users=...)"
            )
        return float(np.max(for_users(_KEY, self._snr_db, np.array([user or 0]))))


def _rebased(reply: NDArray[Any], received: NDArray[Any], sent: NDArray[Any]) -> NDArray[Any]:
    """`sent` plus the change from `received` to `reply`. An untouched entry is exactly `sent`."""
    with np.errstate(invalid="ignore"):
        moved = np.where(np.isfinite(sent), sent + (reply - received), reply)
    return np.asarray(moved, reply.dtype if reply.dtype.kind == moved.dtype.kind else None)
