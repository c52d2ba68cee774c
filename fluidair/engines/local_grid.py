"""A Flower Grid that calls the ClientApp in this process."""

import copy
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any

from flwr.app import Array, Context, Error, Message, RecordDict, UserConfig
from flwr.common.constant import SUPERLINK_NODE_ID, ErrorCode
from flwr.serverapp import Grid
from flwr.supercore.run import Run

# Private to Flower, which is why its version is bounded. A Message cannot be made without it.
from flwr.supercore.task_identity import TaskIdentity

AnswerTogether = Callable[[Sequence[Message], Sequence[Context]], Sequence[Message | None]]

_RUN_ID = 1
_FIRST_NODE_ID = 100


class LocalGrid(Grid):
    """A grid of nodes with the `partition-id`s 0, 1, ... Each answers at once, so none is late.

    As on Flower's Simulation Runtime, each side gets its own copy of a message, a node that
    raises keeps the state that it had before, and `run_config` may not be changed.

    Parameters
    ----------
    client_app
        The ClientApp, or any function of a message and a context.
    nodes
        How many nodes there are.
    run_config
        What each node's context has as its run config.
    together
        Answers many nodes at once when their messages have the same type and content. A node for
        which it returns None is asked in the usual way.
    """

    def __init__(
        self,
        client_app: Callable[[Message, Context], Message],
        nodes: int,
        run_config: UserConfig | None = None,
        together: AnswerTogether | None = None,
    ) -> None:
        TaskIdentity.run_id = TaskIdentity.task_id = _RUN_ID
        TaskIdentity.node_id = SUPERLINK_NODE_ID
        self._client_app, self._together = client_app, together
        run_config = run_config or {}
        self._run = Run.create_empty(_RUN_ID)
        self._run.override_config = dict(run_config)
        self._message_ids = map(str, count())
        self._replies: dict[str, Message] = {}
        self.contexts = {
            node: Context(
                _RUN_ID,
                node,
                {"partition-id": user, "num-partitions": nodes},
                RecordDict(),
                dict(run_config),
            )
            for user, node in enumerate(range(_FIRST_NODE_ID, _FIRST_NODE_ID + nodes))
        }

    def set_run(self, run: Run) -> None:
        """Set the run that this grid belongs to."""
        self._run = run

    @property
    def run(self) -> Run:
        """The run that this grid belongs to."""
        return self._run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        """A message for one node."""
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def get_node_ids(self) -> Iterable[int]:
        """The ids of all nodes."""
        return list(self.contexts)

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]:
        """Have the nodes answer `messages` now, and return the messages' ids."""
        messages = list(messages)
        keys = [next(self._message_ids) for _ in messages]
        for message, key in zip(messages, keys, strict=True):
            # Flower's own grids set the id this way, since it has no setter.
            vars(message.metadata)["_message_id"] = key
        joint = self._joint_replies(messages)
        # On a noisy downlink each message has a model of its own, whose room its reply can take.
        messages.reverse()
        for key, reply in zip(keys, joint, strict=True):
            message = messages.pop()
            self._replies[key] = reply or self._answer(message)
        return keys

    def pull_messages(self, message_ids: Iterable[str]) -> Iterable[Message]:
        """The replies to these messages. Each is handed out once."""
        return [self._replies.pop(key) for key in message_ids if key in self._replies]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> Iterable[Message]:
        """The replies to `messages`. No reply is late, so `timeout` has no effect."""
        return self.pull_messages(self.push_messages(messages))

    def _joint_replies(self, messages: list[Message]) -> Sequence[Message | None]:
        kinds = {(id(message.content), message.metadata.message_type) for message in messages}
        nodes = [message.metadata.dst_node_id for message in messages]
        if self._together and len(kinds) == 1 and self.contexts.keys() >= set(nodes):
            return self._together(messages, [self.contexts[node] for node in nodes])
        return [None] * len(messages)

    def _answer(self, message: Message) -> Message:
        if (context := self.contexts.get(message.metadata.dst_node_id)) is None:
            return Message(Error(ErrorCode.NODE_UNAVAILABLE, "no such node"), reply_to=message)
        state, run_config = _copied_records(context.state), dict(context.run_config)
        try:
            reply = self._client_app(_copied(message), context)
            if not isinstance(reply, Message):
                raise TypeError(f"the ClientApp returned a {type(reply).__name__}, not a Message")
            if context.run_config != run_config:
                raise ValueError("the run_config of a Context cannot be modified")
            return _copied(reply)
        except Exception as error:
            context.state, context.run_config = state, run_config
            reason = f"{type(error).__name__}: {error}"
            return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message)


def _copied(message: Message) -> Message:
    """What `copy.deepcopy` gives, in a fraction of its time."""
    if not message.has_content():
        return copy.deepcopy(message)
    return copy.deepcopy(message, {id(message.content): _copied_records(message.content)})


def _copied_records(records: RecordDict) -> RecordDict:
    copies: dict[str, Any] = {name: record.copy() for name, record in records.items()}
    for record in copies.values():
        # Numbers, texts and an array's bytes cannot be changed, so they need no copy.
        for key, value in record.items():
            if isinstance(value, Array | list):
                record[key] = copy.copy(value)
    return RecordDict(copies)
