"""The users of one process, in blocks whose rounds are computed together."""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import torch

from client.learner import Learner, Samples, Vector

# Users with this many samples gain too little from a joint pass to be copied together for it.
_MANY_SAMPLES = 128


@dataclass(frozen=True)
class _Block:
    """Users with as many samples each. `samples` has one more axis, for them."""

    users: list[int]
    samples: Samples


class Cohort:
    """Whoever is missing from a result is to be computed alone, and so fails alone.

    A result depends only on the weights and on who is asked, so a resumed run repeats it.

    Parameters
    ----------
    samples
        By user. Those of a block are replaced by views of it, so that they are held once.
    """

    def __init__(self, learner: Learner, samples: dict[int, Samples]) -> None:
        self.counts = {user: len(held.labels) for user, held in samples.items()}
        self._learner = learner
        self._batcher = learner.batcher(next(iter(samples.values())))
        self._blocks: list[_Block] = []
        self._trainers: Collection[int] = ()
        self._ahead: tuple[Vector, dict[tuple[int, ...], Vector]] | None = None
        by_count = defaultdict(list)
        for user in sorted(samples):
            by_count[self.counts[user]].append(user)
        for count, users in by_count.items():
            size = min(self._batcher.block_size(count), len(users))
            blocks = -(-len(users) // size) if size > 1 else 0
            for block in range(blocks):
                part = users[block * len(users) // blocks : (block + 1) * len(users) // blocks]
                self._blocks.append(_stacked(part, samples))

    def updates(self, weights: Vector, users: Collection[int]) -> Iterator[tuple[int, Vector]]:
        """Block by block, so that a block's memory is free again once its updates are sent."""
        self._trainers = users if self._learner.sends_plain_gradient else ()
        known = self._ahead[1] if self._ahead and self._ahead[0] is weights else {}
        self._ahead = None
        self._learner.load(weights, training=True)
        for block in self._blocks:
            with contextlib.suppress(Exception):
                if part := self._training_part(block):
                    rows = known.pop(tuple(part.users), None)
                    if rows is None:
                        rows = self._batcher.gradients(*part.samples)[1].cpu().numpy()
                    yield from zip(part.users, rows, strict=True)

    def losses(self, weights: Vector) -> Mapping[int, float]:
        """Everyone's. A block that has just trained is likely to train next, from this pass."""
        self._learner.load(weights, training=False)
        self._ahead = weights, {}
        losses: dict[int, float] = {}
        for block in self._blocks:
            with contextlib.suppress(Exception):
                if all(user in self._trainers for user in block.users):
                    found, rows = self._batcher.gradients(*block.samples)
                    self._ahead[1][tuple(block.users)] = rows.cpu().numpy()
                else:
                    found = self._batcher.losses(*block.samples)
                losses |= zip(block.users, found.tolist(), strict=True)
        return losses

    def _training_part(self, block: _Block) -> _Block | None:
        places = [place for place, user in enumerate(block.users) if user in self._trainers]
        if len(places) == len(block.users):
            return block
        inputs, labels = block.samples
        if len(places) < 4 or (inputs.shape[1] >= _MANY_SAMPLES and not inputs.is_cuda):
            return None
        return _Block([block.users[p] for p in places], Samples(inputs[places], labels[places]))


def _stacked(users: list[int], samples: dict[int, Samples]) -> _Block:
    inputs, labels = (torch.stack([samples[user][part] for user in users]) for part in (0, 1))
    samples |= zip(users, map(Samples, inputs, labels), strict=True)
    return _Block(users, Samples(inputs, labels))
