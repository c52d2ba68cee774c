"""Refuses a step that turns a variance negative, where its name does not mark it as a buffer."""

from collections.abc import Sequence

import numpy as np
from flwr.app import ArrayRecord

from ota_strategy.aggregation.buffers import last_word
from ota_strategy.aggregation.flat_model import FlatModel
from ota_strategy.aggregation.records import Arrays, decoded

_PARAMETER_WORDS = ("weight", "weights", "bias", "kernel", "scale", "gamma", "beta")


class VarianceGuard:
    """Follows the arrays on the air that may be variances.

    One is taken for a variance if it looks like one when it is first seen, and for as long as no
    user makes an entry of it negative.
    """

    def __init__(self) -> None:
        self._may_be_variance: dict[str, bool] = {}

    def note_updates(self, model: FlatModel, updates: Sequence[Arrays]) -> None:
        """Learn from a round's `updates` which arrays are no variances."""
        for name in model.aired:
            if name not in self._may_be_variance:
                # The model may begin empty, and take its arrays from the replies.
                is_given = name in model.given and model.given[name].size > 0
                first = model.arrays if is_given else updates[0]
                self._may_be_variance[name] = _looks_like_variance(name, first)
            if self._may_be_variance[name]:
                versions = model.versions(name, updates)
                self._may_be_variance[name] = all((values >= 0).all() for values in versions)

    def check(self, server_round: int, stepped: ArrayRecord) -> None:
        """Raise ValueError if a variance is negative in the next model."""
        for name, array in stepped.items():
            if self._may_be_variance.get(name) and (count := (decoded(array) < 0).sum()):
                raise ValueError(
                    f"the array {name!r} looks like a variance, since no user makes it negative, "
                    f"but round {server_round} would turn {count} of its entries negative. List "
                    f"it, and the model's other buffers, in OtaStrategy(exact_arrays=[{name!r}]). "
                    "If it is a trained parameter, give it a name that ends in weight or bias"
                )


def _looks_like_variance(name: str, arrays: Arrays) -> bool:
    """Whether the array's first values, and its name or its place, are those of a variance."""
    values, word = arrays.get(name, np.zeros(0)), last_word(name)
    if word in _PARAMETER_WORDS or values.dtype.kind != "f":
        return False
    if not (values.any() and (values >= 0).all()):
        return False
    if "var" in word:
        return True
    if len(arrays) == 1 or values.size not in values.shape:
        return False
    # A layer lists vectors of one shape in the order (bias,) scale, shift, mean, variance.
    alike = [array.shape == values.shape for array in arrays.values()]
    place = list(arrays).index(name)
    before, after = [False, False, *alike][place : place + 2], [*alike, False][place + 1]
    if before[1] or after:
        return all(before) or not after
    # A vector that stands alone is a bias or a scale if it begins with one value throughout.
    return bool(values.min() < values.max())
