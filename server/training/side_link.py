"""The part of a model that is no gradient, and so travels on the noiseless side link.

That is its buffers, such as batch norm's running statistics, and any change that the model makes
to its own weights. Both are averaged exactly over the users heard, weighted by their samples.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from flwr.app import Message
from numpy.typing import NDArray

from client.app import (
    BUFFERS_KEY,
    FLIPPED_KEY,
    FORGOTTEN_KEY,
    SAMPLES_KEY,
    WEIGHT_CHANGE_KEY,
    WEIGHTS_KEY,
    arrays_in,
)
from ota_strategy.aggregation.privacy import beside_epsilon
from server.outcomes import TrainingError

Arrays = Mapping[str, NDArray[Any]]


class SideReply(NamedTuple):
    """What one user sends on the side link: its count, and the rest of a client's `Update`."""

    samples: float
    buffers: Arrays
    weight_change: Arrays
    forgotten: list[str]


def take_side_replies(replies: Sequence[Message]) -> dict[int, SideReply]:
    """Remove the side link's records from `replies`, and return them by node.

    What is left in a reply is what crosses the air. The result is empty if no reply had any.
    """
    keys = BUFFERS_KEY, WEIGHT_CHANGE_KEY, FORGOTTEN_KEY
    contents = {r.metadata.src_node_id: r.content for r in replies if r.has_content()}
    if not any(key in content for content in contents.values() for key in keys):
        return {}
    taken = {}
    for node, content in contents.items():
        samples: Any = content["metrics"][SAMPLES_KEY]
        buffers, change = arrays_in(content, BUFFERS_KEY), arrays_in(content, WEIGHT_CHANGE_KEY)
        taken[node] = SideReply(samples, buffers, change, list(content.get(FORGOTTEN_KEY, ())))
        for key in keys:
            content.pop(key, None)
    return taken


def take_flipped_updates(replies: Sequence[Message]) -> dict[int, NDArray[Any]]:
    """Remove the updates for flipped labels from `replies`, and return them by node."""
    taken = {}
    for reply in replies:
        if reply.has_content() and FLIPPED_KEY in reply.content:
            taken[reply.metadata.src_node_id] = arrays_in(reply.content, FLIPPED_KEY)[WEIGHTS_KEY]
            del reply.content[FLIPPED_KEY]
    return taken


def check_nothing_is_told(replies: Iterable[SideReply]) -> None:
    """Raise TrainingError if a reply has a part of the model, which no epsilon would cover."""
    for reply in replies:
        if reply.buffers:
            what = f"the model's buffer {min(reply.buffers)}, which training changes,"
            remedy = (
                "Use layers whose buffers stay as they are, such as GroupNorm, LayerNorm or a "
                "BatchNorm with track_running_stats=False"
            )
            raise TrainingError(beside_epsilon(what, remedy))
        if reply.weight_change:
            what = "what the model does to its own weights in training, like a changed buffer,"
            remedy = "Let `forward` compute with a changed copy, and leave the weights as they are"
            raise TrainingError(beside_epsilon(what, remedy))


def mean_buffers(buffers: Arrays, built: Arrays, heard: Sequence[SideReply]) -> Arrays:
    """The next buffers. A user who did not send one has left it as it was, or as it was `built`."""
    changed, before = {name for reply in heard for name in reply.buffers}, {**built, **buffers}
    return {
        name: _mean([r.buffers.get(name, old) for r in heard], heard) if name in changed else old
        for name, old in before.items()
        if name in changed or name in buffers
    }


def with_weight_changes(weights: NDArray[Any], heard: Sequence[SideReply]) -> NDArray[Any]:
    """`weights` plus the mean of the changes that the users' models made to them."""
    none = np.zeros_like(weights)
    return np.asarray(
        weights + _mean([r.weight_change.get(WEIGHTS_KEY, none) for r in heard], heard)
    )


def _mean(arrays: Sequence[NDArray[Any]], heard: Sequence[SideReply]) -> NDArray[Any]:
    first = arrays[0]
    # A large counter or a random state that all agree on would lose digits as a float.
    if all(np.array_equal(first, other) for other in arrays):
        return first
    counts = np.array([reply.samples for reply in heard], dtype=float)
    mean = sum(share * array for share, array in zip(counts / counts.sum(), arrays, strict=True))
    return np.asarray(mean if first.dtype.kind in "fc" else np.rint(mean), first.dtype)
