"""The users of one process, in blocks whose rounds are computed together."""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import torch
from torch import Tensor

from client.batched.batcher import Forward
from client.learner import CHUNK, Learner, Samples, Vector
from client.packing import MAX_PACKED_BYTES, LastingInputs

# An update, as read-only pieces to be laid end to end. A block's are joined already.
Pieces = tuple[Vector, ...]


@dataclass(frozen=True, eq=False)
class _Block:
    """Users with as many samples each. `samples` has one more axis, for them."""

    users: list[int]
    samples: Samples
    lasting: LastingInputs


class Cohort:
    """Whoever is missing from a result is to be computed alone, and so fails alone.

    A result depends only on the weights and on who is asked, so a resumed run repeats it.

    Parameters
    ----------
    samples
        By user. Those of a block are replaced by views of it, so that they are held once.
    loss_every_round
        Whether `losses` comes before each `updates`, at the same weights.
    """

    def __init__(
        self, learner: Learner, samples: dict[int, Samples], loss_every_round: bool = False
    ) -> None:
        self.counts = {user: len(held.labels) for user, held in samples.items()}
        self._learner = learner
        self._batcher = learner.batcher(next(iter(samples.values())))
        # Then the loss's pass is kept, and serves whichever users train next.
        self._keeps_passes = (
            loss_every_round and learner.sends_plain_gradient and self._batcher.is_shallow
        )
        self._blocks: list[_Block] = []
        self._trainers: Collection[int] = ()
        self._ahead: tuple[Vector, dict[_Block, Forward | list[Tensor]]] | None = None
        self._samples = samples
        may_pack = sum(held.inputs.nbytes for held in samples.values()) <= MAX_PACKED_BYTES
        for users in self._groups(samples, in_place=self._keeps_passes):
            stack = self._stacked(users)
            self._blocks.append(_Block(users, stack, LastingInputs(stack.inputs, may_pack)))
            samples |= zip(users, map(Samples, *stack), strict=True)

    def updates(self, weights: Vector, users: Collection[int]) -> Iterator[tuple[int, Pieces]]:
        """Block by block, so that only one block's gradients are held twice at a time."""
        self._trainers = users if self._learner.sends_plain_gradient else ()
        known = self._ahead[1] if self._ahead and self._ahead[0] is weights else {}
        self._ahead = None
        self._learner.load(weights, training=True)
        others = {user for user in self._trainers if user in self.counts}
        for block in self._blocks:
            wanted = self._wanted(block)
            if not (any if self._keeps_passes else all)(wanted):
                continue
            others.difference_update(block.users)
            with contextlib.suppress(Exception):
                done = known.pop(block, None) or self._forward(block)
                parts = done.gradients(wanted) if isinstance(done, Forward) else done
                yield from zip(compress(block.users, wanted), _by_user(parts, wanted), strict=True)
        for group in self._groups(others):
            with contextlib.suppress(Exception):
                parts = self._batcher.forward(*self._stacked(group)).gradients()
                yield from zip(group, _by_user(parts), strict=True)

    def losses(self, weights: Vector) -> Mapping[int, float]:
        """Everyone's. A block that has just trained is likely to train next, from this pass."""
        self._learner.load(weights, training=False)
        self._ahead = weights, {}
        losses: dict[int, float] = {}
        for block in self._blocks:
            with contextlib.suppress(Exception):
                if self._keeps_passes or all(self._wanted(block)):
                    forward = self._forward(block)
                    self._ahead[1][block] = forward if self._keeps_passes else forward.gradients()
                    found = forward.losses
                else:
                    found = self._batcher.losses(*block.samples, block.lasting)
                losses |= zip(block.users, found.tolist(), strict=True)
        return losses

    def _wanted(self, block: _Block) -> list[bool]:
        return [user in self._trainers for user in block.users]

    def _forward(self, block: _Block) -> Forward:
        return self._batcher.forward(*block.samples, block.lasting)

    def _groups(self, users: Iterable[int], in_place: bool = False) -> Iterator[list[int]]:
        """Those of `users` that can share a pass, in groups of about one size."""
        by_count = defaultdict(list)
        for user in sorted(users):
            by_count[self.counts[user]].append(user)
        for count, alike in by_count.items():
            # Alone, a larger user is split up, and a loss that is no mean depends on how.
            fitting = self._batcher.block_size(count, in_place) if count <= CHUNK else 0
            size = min(fitting, len(alike))
            groups = -(-len(alike) // size) if size > 1 else 0
            for group in range(groups):
                yield alike[group * len(alike) // groups : (group + 1) * len(alike) // groups]

    def _stacked(self, users: list[int]) -> Samples:
        held = [self._samples[user] for user in users]
        return Samples(*map(torch.stack, zip(*held, strict=True)))


def _by_user(parts: list[Tensor], wanted: Sequence[bool] = ()) -> Iterator[Pieces]:
    places = slice(None) if all(wanted) else np.flatnonzero(wanted)
    rows = np.concatenate([part.cpu().numpy()[places] for part in parts], axis=1, dtype=np.float32)
    rows.flags.writeable = False
    return zip(rows)
