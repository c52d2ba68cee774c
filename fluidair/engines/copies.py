"""Copies of messages that share nothing mutable, as if they had crossed a network.

`copy.deepcopy` would do, but takes longer than a small client takes to train.
"""

from typing import Any

from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict

from client.app import Answer
from ota_strategy.records import entries_of
from ota_strategy.twins import Header, holding, message_with, twin

_CONTENT, _METRICS, _ARRAYS = RecordDict(), MetricRecord(), ArrayRecord()


def reply_with(answer: Answer, asked: Header) -> Message:
    """The reply that the ClientApp would build, without Flower's checks of each record."""
    records: dict[str, Any] = {"metrics": holding(_METRICS, answer.metrics)}
    if answer.arrays is not None:
        records["arrays"] = holding(_ARRAYS, answer.arrays)
    turned = asked.copy()
    turned["_message_id"], turned["_reply_to_message_id"] = "", asked["_message_id"]
    turned["_src_node_id"], turned["_dst_node_id"] = asked["_dst_node_id"], asked["_src_node_id"]
    turned["_src_task_id"], turned["_dst_task_id"] = asked["_dst_task_id"], asked["_src_task_id"]
    return message_with(turned, holding(_CONTENT, records))


def copied_message(message: Message) -> Message:
    copy = twin(message, {"_metadata": twin(message.metadata, {})})
    if message.has_content():
        copy.content = copied_records(message.content)
    return copy


def copied_records(content: RecordDict) -> RecordDict:
    records = {name: _record(record) for name, record in entries_of(content).items()}
    return twin(content, {"_data": records})


def _record(record: Any) -> Any:
    # An Array's bytes cannot change, so they are shared.
    values = {
        key: twin(value, {}) if isinstance(value, Array) else _scalars(value)
        for key, value in entries_of(record).items()
    }
    return twin(record, {"_data": values})


def _scalars(value: Any) -> Any:
    return list(value) if isinstance(value, list) else value
