"""Copies of messages that share nothing mutable, as if they had crossed a network.

`copy.deepcopy` would do, but takes longer than a small client takes to train.
"""

from typing import Any, TypeVar

from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict

from client.app import Answer

Value = TypeVar("Value")

_CONTENT, _METRICS, _ARRAYS = RecordDict(), MetricRecord(), ArrayRecord()


def reply_with(answer: Answer, message: Message) -> Message:
    """The reply that the ClientApp would build, without Flower's checks of each record."""
    records: dict[str, Any] = {"metrics": _with_values(_METRICS, answer.metrics)}
    if answer.arrays is not None:
        records["arrays"] = _with_values(_ARRAYS, answer.arrays)
    asked, metadata, reply = vars(message.metadata), _shallow(message.metadata), _shallow(message)
    vars(metadata).update(
        _message_id="",
        _reply_to_message_id=asked["_message_id"],
        _src_node_id=asked["_dst_node_id"],
        _dst_node_id=asked["_src_node_id"],
        _src_task_id=asked["_dst_task_id"],
        _dst_task_id=asked["_src_task_id"],
    )
    vars(reply).update(_metadata=metadata, _content=_with_values(_CONTENT, records))
    return reply


def copied_message(message: Message) -> Message:
    twin = _shallow(message)
    vars(twin)["_metadata"] = _shallow(message.metadata)
    if message.has_content():
        twin.content = copied_records(message.content)
    return twin


def copied_records(content: RecordDict) -> RecordDict:
    return _with_values(content, {name: _record(record) for name, record in content.items()})


def _record(record: Any) -> Any:
    # An Array's bytes cannot change, so they are shared.
    values = {
        key: _shallow(value) if isinstance(value, Array) else _scalars(value)
        for key, value in record.items()
    }
    return _with_values(record, values)


def _scalars(value: Any) -> Any:
    return list(value) if isinstance(value, list) else value


def _with_values(mapping: Value, values: dict[str, Any]) -> Value:
    """The values have passed Flower's checks once, and need not again."""
    twin = _shallow(mapping)
    vars(twin)["_data"] = values
    return twin


def _shallow(original: Value) -> Value:
    twin = object.__new__(type(original))
    vars(twin).update(vars(original))
    return twin
