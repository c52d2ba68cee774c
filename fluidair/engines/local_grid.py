"""A Flower Grid that calls the ClientApp in this process."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from itertools import compress, count, islice

from flwr.app import Context, Error, Message, RecordDict, UserConfig
from flwr.common.constant import SUPERLINK_NODE_ID, ErrorCode
from flwr.serverapp import Grid
from flwr.supercore.run import Run

# Private to Flower, which is why its version is bounded. A Message cannot be made without it.
from flwr.supercore.task_identity import TaskIdentity

from client.app import Answer
from fluidair.engines.copies import copied_message, copied_records, replies_with
from ota_strategy.federation.records import contents_of
from ota_strategy.twins import Header, headers_of

_RUN_ID = 1
_FIRST_NODE_ID = 100


class LocalGrid(Grid):
    """`nodes` nodes with the `partition-id`s 0, 1, ... Each answers at once, so none is late.

    As on Flower's Simulation Runtime, each side gets its own copy of a message, a node that
    raises keeps the state that it had before, and `run_config` may not be changed.

    Parameters
    ----------
    together
        Answers one message for many nodes at once. Any that it gives None for is asked as usual.
    """

    def __init__(
        self,
        client_app: Callable[[Message, Context], Message],
        nodes: int,
        run_config: UserConfig | None = None,
        together: Callable[[Message, Sequence[Context]], Sequence[Answer | None]] | None = None,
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
        self._run = run

    @property
    def run(self) -> Run:
        return self._run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def get_node_ids(self) -> Iterable[int]:
        return list(self.contexts)

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]:
        messages = list(messages)
        headers, keys = headers_of(messages), list(islice(self._message_ids, len(messages)))
        for header, key in zip(headers, keys, strict=True):
            # Flower's own grids set the id this way: it has no setter.
            header["_message_id"] = key
        answers = self._joint_answers(messages, headers)
        joint = iter(replies_with(list(filter(None, answers)), list(compress(headers, answers))))
        for key, message, answer in zip(keys, messages, answers, strict=True):
            self._replies[key] = next(joint) if answer else self._answer(message)
        return keys

    def pull_messages(self, message_ids: Iterable[str]) -> Iterable[Message]:
        return [self._replies.pop(key) for key in message_ids if key in self._replies]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> Iterable[Message]:
        return self.pull_messages(self.push_messages(messages))

    def _joint_answers(
        self, messages: list[Message], headers: list[Header]
    ) -> Sequence[Answer | None]:
        # After a fault the nodes are asked one by one, so that each fails on its own.
        with contextlib.suppress(Exception):
            contents = set(map(id, contents_of(messages)))
            kinds = {header["_message_type"] for header in headers}
            if self._together and len(contents) == len(kinds) == 1:
                nodes = [self.contexts[header["_dst_node_id"]] for header in headers]
                return self._together(messages[0], nodes)
        return [None] * len(messages)

    def _answer(self, message: Message) -> Message:
        if (context := self.contexts.get(message.metadata.dst_node_id)) is None:
            return Message(Error(ErrorCode.NODE_UNAVAILABLE, "no such node"), reply_to=message)
        state, run_config = copied_records(context.state), dict(context.run_config)
        try:
            reply = self._client_app(copied_message(message), context)
            if not isinstance(reply, Message):
                raise TypeError(f"the ClientApp returned a {type(reply).__name__}, not a Message")
            if context.run_config != run_config:
                raise ValueError("the run_config of a Context cannot be modified")
            return copied_message(reply)
        except Exception as error:
            context.state, context.run_config = state, run_config
            reason = f"{type(error).__name__}: {error}"
            return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message)
