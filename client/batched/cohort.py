"""All the users of one process, in blocks whose rounds are computed together."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import torch
from flwr.app import Array

from client.batched.batcher import Batcher
from client.encoding import encoded_end_to_end
from client.learner import Learner
from client.learner.model_state import Vector
from client.learner.samples import CHUNK, Samples

# Users with equally many samples, who share a pass.
_Group = tuple[int, ...]


class Cohort:
    """Losses and gradients of many users. Whoever is missing from a result is computed alone.

    A result depends only on the weights and on who is asked, so a resumed run repeats it.

    Parameters
    ----------
    samples
        By user. Each is replaced by a view of its block, so that the data is held once.
    """

    def __init__(self, learner: Learner, samples: dict[int, Samples]) -> None:
        self._learner, self._samples = learner, samples
        self._batcher = Batcher(learner.state.model, learner.loss, next(iter(samples.values())))
        self._blocks: dict[_Group, Samples] = {}
        for group in self._groups(samples):
            self._blocks[group] = self._stacked(group)
            samples |= zip(group, map(Samples, *self._blocks[group]), strict=True)
        self._last_trained: set[_Group] = set()
        self._prepared: tuple[Vector | None, dict[_Group, list[Array]]] = None, {}

    def losses(self, weights: Vector) -> dict[int, float]:
        """Each user's mean loss.

        A block that trained in the last round will probably train in the next, at these same
        weights. Its gradients are therefore taken from this pass, and kept for `updates`.
        """
        losses: dict[int, float] = {}
        self._prepared = weights, {}
        with self._learner.state.loaded(weights, None, training=False):
            for group, block in self._blocks.items():
                if group in self._last_trained:
                    found, self._prepared[1][group] = self._trained(block)
                else:
                    found = self._batcher.losses(block)
                losses |= zip(group, found.tolist(), strict=True)
        return losses

    def updates(self, weights: Vector, users: Collection[int]) -> Iterator[tuple[int, Array]]:
        """Those of `users` who can be computed together, each with its gradient."""
        training, data = self._learner.settings.training, self._learner.settings.data
        largest = max(samples.size for samples in self._samples.values())
        if (training.batch_size or largest) < largest or training.steps_for(1) != 1 or data.augment:
            return
        (last, prepared), self._prepared = self._prepared, (None, {})
        if last is None or not np.array_equal(last, weights):
            prepared = {}
        whole = [group for group in self._blocks if all(user in users for user in group)]
        self._last_trained = set(whole)
        with self._learner.state.loaded(weights, None, training=True):
            for group in [*whole, *self._groups(set(users).difference(*whole))]:
                if (gradients := prepared.pop(group, None)) is None:
                    _, gradients = self._trained(self._blocks.get(group) or self._stacked(group))
                yield from zip(group, gradients, strict=True)

    def _trained(self, block: Samples) -> tuple[torch.Tensor, list[Array]]:
        """The losses, and the gradients as they are sent. They are copied while still in cache."""
        losses, gradients = self._batcher.losses_and_gradients(block)
        by_user = zip(*(each.cpu().numpy() for each in gradients), strict=True)
        return losses, list(map(encoded_end_to_end, by_user))

    def _groups(self, users: Iterable[int]) -> list[_Group]:
        by_size = defaultdict(list)
        for user in sorted(users):
            by_size[self._samples[user].size].append(user)
        return [
            tuple(group.tolist())
            for size, alike in by_size.items()
            # A larger user is left to the learner, which splits it up to bound the memory.
            if size <= CHUNK
            for group in np.array_split(
                alike, math.ceil(len(alike) / self._batcher.block_size(size))
            )
        ]

    def _stacked(self, group: _Group) -> Samples:
        held = [self._samples[user] for user in group]
        return Samples(*map(torch.stack, zip(*held, strict=True)))
