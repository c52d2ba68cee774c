"""Conversion between Flower's named arrays and the flat, real signals that cross the air."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.schemes.sums import Signal
from ota_strategy.aggregation.buffers import VARIANCE_WORDS, last_word
from ota_strategy.aggregation.records import Arrays, decoded_record


class FlatModel:
    """The global model, whose real and complex arrays are laid end to end as one real vector.

    The arrays named in `buffers`, integer arrays and infinite entries, as in masks, stay out of
    the vector. As under FedAvg, `replies` that `are_weights` decide which arrays the next model
    has, and their shapes and types.

    Attributes
    ----------
    given, arrays
        The model's arrays as the `record` has them, and as the replies would have them.
    aired, places
        The names of the arrays in `vector`, and where each lies in it.
    """

    def __init__(
        self,
        record: ArrayRecord,
        replies: Sequence[Arrays],
        are_weights: bool,
        buffers: Collection[str],
    ) -> None:
        self._are_weights, self._buffers = are_weights, buffers
        self.given = decoded_record(record)
        self.arrays = (_like_weights if are_weights else _like_gradients)(self.given, replies)
        self.aired = [
            n for n, array in self.arrays.items() if _is_inexact(array) and n not in buffers
        ]
        finite = {name: np.isfinite(self.arrays[name]) for name in self.aired}
        self._masks = {name: mask for name, mask in finite.items() if not mask.all()}
        parts = [self._flat(name, self.arrays[name]) for name in self.aired]
        ends = np.cumsum([len(part) for part in parts], dtype=int)
        self.places = {
            name: slice(end - len(part), end)
            for name, part, end in zip(self.aired, parts, ends, strict=True)
        }
        self.vector = _joined(parts)

    def flatten(self, reply: Arrays, names: Sequence[str]) -> list[Signal]:
        """A reply's arrays of these `names`, each flat and real."""
        return [self._flat(name, reply[name]) for name in names]

    def versions(self, name: str, replies: Sequence[Arrays]) -> Iterator[NDArray[Any]]:
        """An array as each user has it after training, taking a gradient for its whole change."""
        for given in (reply[name] for reply in replies if name in reply):
            yield given if self._are_weights else self.arrays[name] - given

    def changed_off_the_air(self, replies: Sequence[Arrays]) -> list[str]:
        """The arrays of which the next model would take something new from `replies` exactly."""
        if not self._are_weights:
            changed = (n for reply in replies for n in reply if reply[n].any())
            return [name for name in dict.fromkeys(changed) if name in self._buffers]

        def is_changed(name: str) -> bool:
            if name not in self.given:
                return name in self._masks or name not in self.places
            if name in self.places:
                before, now = np.isfinite(self.given[name]), np.isfinite(self.arrays[name])
                return not np.array_equal(before, now)
            return not all(_is_same(self.given[name], reply[name]) for reply in replies)

        return list(filter(is_changed, self.arrays))

    def exact_means(self, replies: Sequence[Arrays], samples: FloatArray) -> Arrays:
        """The next values of the arrays that travel on the side link.

        Among gradients, a buffer is given as its old value minus its new one.
        """
        total = samples.sum()
        means = {
            name: np.asarray(
                sum(s * r[name] for s, r in zip(samples, replies, strict=True)) / total
            )
            for name in self.arrays
            if name not in self.places and name in replies[0]
        }
        if self._are_weights:
            return means
        changes = {n: mean for n, mean in means.items() if n in self._buffers and mean.any()}
        for name, change in changes.items():
            if last_word(name) in VARIANCE_WORDS and (change > 1.001 * self.arrays[name]).any():
                raise ValueError(
                    f"the replies would make the variance {name!r} negative. With clients_return="
                    "'gradients', a client gives a buffer's old value minus its new one, unscaled"
                )
        return {name: np.asarray(self.arrays[name] - change) for name, change in changes.items()}

    def record(self, vector: FloatArray, exact: Arrays) -> ArrayRecord:
        """The next model, from its `vector` and the new values of arrays that are not in that."""
        arrays = dict(self.arrays)
        for name, mean in exact.items():
            arrays[name] = mean.astype(arrays[name].dtype) if _is_inexact(arrays[name]) else mean
        with np.errstate(over="ignore"):
            for name, place in self.places.items():
                array = arrays[name] = np.array(arrays[name], order="C")
                values = vector[place].view(complex) if array.dtype.kind == "c" else vector[place]
                if name in self._masks:
                    array[self._masks[name]] = values
                else:
                    array[...] = values.reshape(array.shape)
        return ArrayRecord({name: Array(np.asarray(array)) for name, array in arrays.items()})

    def _flat(self, name: str, array: NDArray[Any]) -> Signal:
        values = array[self._masks[name]] if name in self._masks else array.ravel()
        if self.arrays[name].dtype.kind == "c":
            return values.astype(complex).view(float)
        return values if values.dtype.kind == "f" else values.astype(float)


class Signals(Sequence[Signal]):
    """Each user's flat update, made on demand.

    Attributes
    ----------
    names
        The arrays that are sent: those that a user has changed, and those replied that are sent
        `always`.
    entries
        The length of each signal.
    """

    def __init__(
        self,
        model: FlatModel,
        replies: Sequence[Arrays],
        are_weights: bool,
        always: Collection[str] = (),
    ) -> None:
        self._model = model
        self._replies = replies
        self._are_weights = are_weights
        replied = [name for name in model.aired if name in replies[0]]
        self.names = [name for name in replied if name in always or self._is_trained(name)]
        self._starts = [model.vector[model.places[name]] for name in self.names]
        self.entries = sum(map(len, self._starts))

    def __len__(self) -> int:
        return len(self._replies)

    def __getitem__(self, index: Any) -> Any:
        parts = self._model.flatten(self._replies[index], self.names)
        if not self._are_weights:
            return _joined(parts)
        change, end = np.empty(self.entries), 0
        for start, part in zip(self._starts, parts, strict=True):
            np.subtract(start, part, out=change[end : (end := end + len(part))], dtype=float)
        return change

    def spread(self, aggregate: FloatArray) -> FloatArray:
        """`aggregate` in the order of the model's vector, with zeros for what was not sent."""
        if len(aggregate) == len(self._model.vector):
            return np.asarray(aggregate, float)
        whole, start = np.zeros(len(self._model.vector)), 0
        for place in map(self._model.places.__getitem__, self.names):
            end = start + place.stop - place.start
            whole[place], start = aggregate[start:end], end
        return whole

    def _is_trained(self, name: str) -> bool:
        versions = (reply[name] for reply in self._replies)
        if not self._are_weights:
            return any(gradient.any() for gradient in versions)
        start = self._model.arrays[name]
        return not all(_is_same(weights, start) for weights in versions)


def _is_same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def _like_weights(model: Arrays, replies: Sequence[Arrays]) -> Arrays:
    """The arrays that replied weights are a change from: the model's, or zeros if it lacks one."""
    arrays = {}
    for name, first in replies[0].items():
        versions = [reply[name] for reply in replies]
        if not any(map(_is_inexact, versions)):
            arrays[name] = first
            continue
        dtype = np.result_type(*{v.dtype if _is_inexact(v) else np.dtype(float) for v in versions})
        start = np.zeros(first.shape, dtype)
        known, was_finite = model.get(name), True
        if known is not None and known.shape == first.shape and known.dtype.kind in "fciub":
            with np.errstate(over="ignore"):
                start[...] = known if dtype.kind == "c" else known.real
            was_finite = bool(np.isfinite(start).all())
            start[~np.isfinite(start)] = 0
        if (fixed := ~np.isfinite(first)).any():
            # An array with infinities that all clients agree on is a mask, and needs no change.
            is_mask = was_finite and all(np.array_equal(first, other) for other in versions)
            start = np.where(fixed | is_mask, first, start).astype(dtype)
        arrays[name] = start
    return arrays


def _like_gradients(model: Arrays, replies: Sequence[Arrays]) -> Arrays:
    """The model, with each array widened to the kind of number that its gradients are."""
    arrays = dict(model)
    for reply in replies:
        for name, gradient in reply.items():
            array = arrays.get(name)
            if array is None or gradient.dtype == array.dtype:
                continue
            fits = np.can_cast(gradient.dtype, array.dtype, "same_kind")
            if not fits and _is_inexact(gradient) and gradient.any():
                arrays[name] = array.astype(np.result_type(array, gradient))
    return arrays


def _is_inexact(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "fc"


def _joined(parts: list[Signal]) -> Signal:
    return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.zeros(0)])
