"""The memory that a simulated run needs, and a check of it before any work."""

import contextlib
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from client.learner.samples import CHUNK
from client.seeding import client_stream, seeded_globals
from configs.schema import Experiment
from fluidair.engines.capacity import GIGABYTE, usable_memory
from server.parts import Parts
from server.preflight import sample_counts

# Beside the users' updates, a round holds at least so many more arrays of their size.
_WORKING_COPIES = 7
_TRIAL_SAMPLES = 2

log = logging.getLogger("server")


class Need(NamedTuple):
    """The least bytes that a round takes: for each selected user, and for one batch in training."""

    update: int
    batch: int

    def total(self, users: int) -> int:
        """The bytes of a round in which so many users are selected."""
        return (users + _WORKING_COPIES) * self.update + self.batch


def need_of(parts: Parts) -> Need:
    """The need of a run, beyond what its built parts already hold."""
    learner, training = parts.evaluator.learner, parts.experiment.training
    limits = [int(sample_counts(parts.experiment).max()), training.batch_size]
    batch = min(filter(None, [*limits, CHUNK if learner.splits_batches else None]))
    per_sample = _saved_bytes(parts) if learner.device.type == "cpu" else 0
    # A forged update is held in double precision, beside the honest one.
    forged = 8 * parts.attackers.share if parts.attackers else 0
    return Need(int((4 + forged) * learner.state.size), batch * per_sample)


def check_memory(parts: Parts, alike: Sequence[Experiment] = ()) -> int:
    """The bytes that the run needs. Raises ValueError if its first round cannot fit.

    That of the largest counts, if it stands for runs that are `alike` but for planner and scheme.
    """
    need, free, users = need_of(parts), usable_memory(), parts.experiment.users
    if need.total(users) <= free:
        return need.total(users)
    selected = max(map(_first_selection, [parts.experiment, *alike]))
    if need.total(selected) > free:
        raise ValueError(
            f"this run needs at least {need.total(selected) / GIGABYTE:.1f} GB more memory, and "
            f"{free / GIGABYTE:.1f} GB are free: {need.update / 1e6:.0f} MB for the update of each "
            f"of the {selected} selected users, {_WORKING_COPIES} more of that size, and "
            f"{need.batch / 1e6:.0f} MB for a batch. Use fewer users, a smaller model or a smaller "
            "training.batch_size"
        )
    log.warning(
        "The memory holds the updates of about %d users. The first plan selects %d, but a later "
        "one that selects more may end the run",
        *((free - need.total(0)) // need.update, selected),
    )
    return need.total(selected)


def _first_selection(experiment: Experiment) -> int:
    """How many users the first plan selects; one, where only a run of the planner could tell."""
    # A user's planner or scheme may count its calls, and is left to its run.
    if ":" in f"{experiment.planner.name}{experiment.transmission.name}":
        return 1
    with contextlib.suppress(ValueError):
        users, samples = np.arange(experiment.users), sample_counts(experiment)
        return len(experiment.scheduler().schedule(1, users, samples, None).selected)
    return 1


def _saved_bytes(parts: Parts) -> int:
    """The bytes that a forward pass keeps for the backward one, for each sample."""
    learner, samples = parts.evaluator.learner, parts.evaluator.samples
    sizes = []
    for count in (_TRIAL_SAMPLES, 2 * _TRIAL_SAMPLES):
        saved: dict[int, torch.Tensor] = {}

        def keep(tensor: torch.Tensor, saved: dict[int, torch.Tensor] = saved) -> None:
            saved[tensor.data_ptr()] = tensor.detach()

        try:
            with (
                seeded_globals(client_stream(0, "memory")),
                learner.state.loaded(learner.initial_weights, None, training=True),
                torch.autograd.graph.saved_tensors_hooks(keep, lambda nothing: nothing),
            ):
                batch = samples.batch(np.arange(count) % samples.size)
                learner.feed.call(learner.state.model, batch)
        # A model may refuse so small a batch. If it is broken, its run will say how.
        except Exception:
            return 0
        sizes.append(sum(tensor.nbytes for tensor in saved.values()))
    return max(sizes[1] - sizes[0], 0) // _TRIAL_SAMPLES
