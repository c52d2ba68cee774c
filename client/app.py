"""The Flower ClientApp: it reports its size, computes updates and evaluates."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from flwr.app import (
    Array,
    ArrayRecord,
    ConfigRecord,
    Context,
    Message,
    MessageType,
    MetricRecord,
    RecordDict,
)
from flwr.clientapp import ClientApp

from client.encoding import decoded, encoded
from client.process_state import Holder, ProcessState, state_for

if TYPE_CHECKING:
    from client.learner import Update
    from client.learner.model_state import Buffers, Vector
    from client.learner.samples import Batches

SETTINGS_KEY = "client-settings"
WEIGHTS_KEY = "weights"
LOSS_KEY = "loss"
# The schedule's factor on the learning rate, in the config of a round.
RATE_FACTOR_KEY = "rate-factor"
# The records that travel on the side link, in messages and replies of models that need them.
BUFFERS_KEY = "buffers"
WEIGHT_CHANGE_KEY = "weight-change"
FORGOTTEN_KEY = "forgotten-attributes"
# A metric that is 1 in a reply whose gradient was computed on the fast path.
BATCHED_KEY = "batched"
SAMPLES_KEY = "num-examples"
# The samples that a user has trained on, in a reply for which that is not its sample count.
PROCESSED_KEY = "num-processed"
# In a round's config, the users who attack by label flipping. In the reply of one, the record with
# the update for those labels. Its honest update is there too, to measure the errors against.
FLIPPED_KEY = "flipped-labels"
_USER_KEY = "partition-id"
_FOLDER_KEY = "data-dir"
_CLASS_SHARES_KEY = "class-shares"

app = ClientApp()


@app.query()
def query(message: Message, context: Context) -> Message:
    """Tell the server which user this node is, and how many samples it has."""
    holder = _holder(context)
    held = _state(message).holding(holder)
    metrics: dict[str, Any] = {_USER_KEY: holder.user, SAMPLES_KEY: len(held)}
    # They say more about a user than its count does, so they are told only when asked for.
    if message.content["config"].get(_CLASS_SHARES_KEY) and held.classes:
        metrics[_CLASS_SHARES_KEY] = np.bincount(held.labels, minlength=len(held.classes)).tolist()
    return _reply(message, metrics)


@app.train()
def train(message: Message, context: Context) -> Message:
    """Reply with the user's gradient, and with whatever else training changed in the model."""
    state, holder = _state(message), _holder(context)
    samples = state.samples(holder)
    update, metrics = _trained(message, samples, holder), {SAMPLES_KEY: samples.size}
    if (processed := state.settings.training.processed(samples.size)) != samples.size:
        metrics[PROCESSED_KEY] = processed
    reply = _reply(message, metrics, encoded(update.gradient))
    if holder.user in _flipping(message):
        _add_flipped(reply, message, holder)
    if update.buffers:
        reply.content[BUFFERS_KEY] = record_of(update.buffers)
    if update.weight_change is not None:
        reply.content[WEIGHT_CHANGE_KEY] = record_of({WEIGHTS_KEY: update.weight_change})
    if update.forgotten:
        reply.content[FORGOTTEN_KEY] = ConfigRecord(dict.fromkeys(update.forgotten, True))
    return reply


@app.evaluate()
def evaluate(message: Message, context: Context) -> Message:
    """Reply with the model's mean loss on the user's training data."""
    state, holder = _state(message), _holder(context)
    loss = state.loss(holder, _weights(message), _buffers(message), _round(message))
    return _reply(message, {LOSS_KEY: loss, SAMPLES_KEY: state.samples(holder).size})


def answer_together(
    messages: Sequence[Message], contexts: Sequence[Context]
) -> list[Message | None]:
    """The replies of nodes in one process to equal `train` messages, computed on the fast path.

    A node that the fast path does not serve gets None, and is to be asked in the usual way.
    """
    kind, state = messages[0].metadata.message_type, _state(messages[0])
    holders = list(map(_holder, contexts))
    if kind != MessageType.TRAIN or any(holder.folder for holder in holders) or not state.cohort:
        return [None] * len(messages)
    asked = {holder.user: message for holder, message in zip(holders, messages, strict=True)}
    replies = {}
    for user, gradient in state.cohort.updates(_weights(messages[0]), asked):
        metrics = {SAMPLES_KEY: state.samples(Holder(user)).size, BATCHED_KEY: 1}
        replies[user] = _reply(asked[user], metrics, gradient)
    for user in replies.keys() & _flipping(messages[0]):
        _add_flipped(replies[user], asked[user], Holder(user))
    return [replies.get(holder.user) for holder in holders]


def _trained(message: Message, samples: Batches, holder: Holder) -> Update:
    factor = float(str(message.content["config"].get(RATE_FACTOR_KEY, 1)))
    return _state(message).learner.train(
        _weights(message), samples, _round(message), holder.user, _buffers(message), factor
    )


def _flipping(message: Message) -> list[int]:
    return cast(list[int], message.content["config"].get(FLIPPED_KEY, []))


def _add_flipped(reply: Message, message: Message, holder: Holder) -> None:
    from client.learner.samples import FlippedLabels

    state = _state(message)
    samples = FlippedLabels(state.samples(holder), len(state.settings.classes))
    gradient = _trained(message, samples, holder).gradient
    reply.content[FLIPPED_KEY] = record_of({WEIGHTS_KEY: gradient})


def record_of(arrays: Buffers) -> ArrayRecord:
    """Named NumPy arrays as a Flower record."""
    record = ArrayRecord()
    for name, array in arrays.items():
        record[name] = encoded(array)
    return record


def arrays_in(content: RecordDict, key: str) -> Buffers:
    """The NumPy arrays of the record `key`. There are none if `content` lacks that record."""
    record = cast(ArrayRecord, content.get(key, {}))
    return {name: decoded(array) for name, array in record.items()}


def _state(message: Message) -> ProcessState:
    return state_for(str(message.content["config"][SETTINGS_KEY]))


def _holder(context: Context) -> Holder:
    config = context.node_config
    if _USER_KEY not in config:
        raise ValueError(f"its node config has no {_USER_KEY}")
    folder = config.get(_FOLDER_KEY)
    return Holder(int(config[_USER_KEY]), Path(str(folder)).expanduser() if folder else None)


def _round(message: Message) -> int:
    return int(str(message.content["config"].get("server-round", 0)))


def _buffers(message: Message) -> Buffers:
    return arrays_in(message.content, BUFFERS_KEY)


def _weights(message: Message) -> Vector:
    return decoded(cast(Array, message.content["arrays"][WEIGHTS_KEY]))


def _reply(message: Message, metrics: dict[str, Any], gradient: Array | None = None) -> Message:
    content = RecordDict({"metrics": MetricRecord(metrics)})
    if gradient is not None:
        content["arrays"] = arrays = ArrayRecord()
        arrays[WEIGHTS_KEY] = gradient
    return Message(content, reply_to=message)
