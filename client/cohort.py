"""The users of one process, in blocks whose rounds are computed together."""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import torch

from client.learner import CHUNK, Learner, Samples, Vector

# An update, one parameter at a time. Joining them here would be one more copy.
Pieces = tuple[Vector, ...]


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
        self._ahead: tuple[Vector, dict[tuple[int, ...], list[Pieces]]] | None = None
        self._samples = samples
        for users in self._groups(samples):
            self._blocks.append(block := self._stacked(users))
            samples |= zip(users, map(Samples, *block.samples), strict=True)

    def updates(self, weights: Vector, users: Collection[int]) -> Iterator[tuple[int, Pieces]]:
        """Block by block, so that a block's memory is free again once its updates are sent."""
        self._trainers = users if self._learner.sends_plain_gradient else ()
        known = self._ahead[1] if self._ahead and self._ahead[0] is weights else {}
        self._ahead = None
        self._learner.load(weights, training=True)
        others = {user for user in self._trainers if user in self.counts}
        for block in filter(self._trains, self._blocks):
            others.difference_update(block.users)
            with contextlib.suppress(Exception):
                rows = known.pop(tuple(block.users), None)
                rows = self._gradients(block) if rows is None else rows
                yield from zip(block.users, rows, strict=True)
        for group in self._groups(others):
            with contextlib.suppress(Exception):
                yield from zip(group, self._gradients(self._stacked(group)), strict=True)

    def losses(self, weights: Vector) -> Mapping[int, float]:
        """Everyone's. A block that has just trained is likely to train next, from this pass."""
        self._learner.load(weights, training=False)
        self._ahead = weights, {}
        losses: dict[int, float] = {}
        for block in self._blocks:
            with contextlib.suppress(Exception):
                if self._trains(block):
                    found, parts = self._batcher.gradients(*block.samples)
                    self._ahead[1][tuple(block.users)] = _by_user(parts)
                else:
                    found = self._batcher.losses(*block.samples)
                losses |= zip(block.users, found.tolist(), strict=True)
        return losses

    def _trains(self, block: _Block) -> bool:
        return all(user in self._trainers for user in block.users)

    def _gradients(self, block: _Block) -> list[Pieces]:
        return _by_user(self._batcher.gradients(*block.samples)[1])

    def _groups(self, users: Iterable[int]) -> Iterator[list[int]]:
        """Those of `users` that can share a pass, in groups of about one size."""
        by_count = defaultdict(list)
        for user in sorted(users):
            by_count[self.counts[user]].append(user)
        for count, alike in by_count.items():
            # Alone, a larger user is split up, and a loss that is no mean depends on how.
            size = min(self._batcher.block_size(count), len(alike)) if count <= CHUNK else 0
            groups = -(-len(alike) // size) if size > 1 else 0
            for group in range(groups):
                yield alike[group * len(alike) // groups : (group + 1) * len(alike) // groups]

    def _stacked(self, users: list[int]) -> _Block:
        held = [self._samples[user] for user in users]
        return _Block(users, Samples(*map(torch.stack, zip(*held, strict=True))))


def _by_user(parts: list[torch.Tensor]) -> list[Pieces]:
    return list(zip(*(part.cpu().numpy() for part in parts), strict=True))
