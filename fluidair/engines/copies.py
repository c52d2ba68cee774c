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
    records: dict[str, Any] = {"metrics": _copy(_METRICS, {"_data": answer.metrics})}
    if answer.arrays is not None:
        records["arrays"] = _copy(_ARRAYS, {"_data": answer.arrays})
    metadata = message.metadata
    asked = metadata.__dict__
    turned = {
        "_message_id": "",
        "_reply_to_message_id": asked["_message_id"],
        "_src_node_id": asked["_dst_node_id"],
        "_dst_node_id": asked["_src_node_id"],
        "_src_task_id": asked["_dst_task_id"],
        "_dst_task_id": asked["_src_task_id"],
    }
    content = _copy(_CONTENT, {"_data": records})
    return _copy(message, {"_metadata": _copy(metadata, turned), "_content": content})


def copied_message(message: Message) -> Message:
    twin = _copy(message, {"_metadata": _copy(message.metadata, {})})
    if message.has_content():
        twin.content = copied_records(message.content)
    return twin


def copied_records(content: RecordDict) -> RecordDict:
    return _copy(content, {"_data": {name: _record(record) for name, record in content.items()}})


def _record(record: Any) -> Any:
    # An Array's bytes cannot change, so they are shared.
    values = {
        key: _copy(value, {}) if isinstance(value, Array) else _scalars(value)
        for key, value in record.items()
    }
    return _copy(record, {"_data": values})


def _scalars(value: Any) -> Any:
    return list(value) if isinstance(value, list) else value


def _copy(original: Value, changes: dict[str, Any]) -> Value:
    """A shallow one. The values have passed Flower's checks once, and need not again."""
    twin = object.__new__(type(original))
    object.__setattr__(twin, "__dict__", original.__dict__ | changes)
    return twin
