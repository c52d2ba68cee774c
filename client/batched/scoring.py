"""The loss and accuracy on one set of samples, round after round."""

import contextlib

from client.learner import CHUNK, Learner, Samples, Vector
from client.packing import MAX_PACKED_BYTES, LastingInputs


class Scorer:
    """It gives what `Learner.evaluate` does, but takes several chunks in one pass if it can."""

    def __init__(self, learner: Learner, samples: Samples) -> None:
        self._learner, self._samples = learner, samples
        self._blocks: list[tuple[Samples, LastingInputs]] = []
        self._rest = samples
        if (chunks := len(samples.labels) // CHUNK) < 2:
            return
        self._batcher = learner.batcher(samples)
        if (size := self._batcher.block_size(CHUNK, in_place=True)) < 2:
            return
        may_pack = samples.inputs.nbytes <= MAX_PACKED_BYTES
        whole = (part[: chunks * CHUNK].unflatten(0, (chunks, CHUNK)) for part in samples)
        for block in map(Samples, *(part.split(size) for part in whole)):
            self._blocks.append((block, LastingInputs(block.inputs, may_pack)))
        self._rest = Samples(*(part[chunks * CHUNK :] for part in samples))

    def score(self, weights: Vector) -> tuple[float, float | None]:
        """The mean loss, and the accuracy from 0 to 1 where the model scores classes."""
        if self._blocks:
            with contextlib.suppress(Exception):
                self._learner.load(weights, training=False)
                totals = [self._batcher.totals(*block, lasting) for block, lasting in self._blocks]
                totals += self._learner.totals(self._rest) if len(self._rest.labels) else []
                return self._learner.means(totals, len(self._samples.labels))
        return self._learner.evaluate(weights, self._samples)
