"""Copies of messages that share nothing mutable, as if they had crossed a network.

`copy.deepcopy` would do, but takes longer than a small client takes to train.
"""

from collections.abc import Sequence
from typing import Any

from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict

from client.app import Answer
from ota_strategy.federation.records import entries_of
from ota_strategy.twins import Header, each_holding, messages_with, twin

_CONTENT, _METRICS, _ARRAYS = RecordDict(), MetricRecord(), ArrayRecord()
_ENDS = ("_src_node_id", "_dst_node_id"), ("_src_task_id", "_dst_task_id")


def reply_with(answer: Answer, asked: Header) -> Message:
    return replies_with([answer], [asked])[0]


def replies_with(answers: Sequence[Answer], asked: Sequence[Header]) -> list[Message]:
    """The replies that the ClientApp would build, without Flower's checks of each record."""
    metrics = each_holding(_METRICS, [answer.metrics for answer in answers])
    arrays = iter(each_holding(_ARRAYS, [a.arrays for a in answers if a.arrays is not None]))
    records = [
        {"metrics": own} if answer.arrays is None else {"metrics": own, "arrays": next(arrays)}
        for answer, own in zip(answers, metrics, strict=True)
    ]
    headers = list(map(dict.copy, asked))
    for header in headers:
        header["_message_id"], header["_reply_to_message_id"] = "", header["_message_id"]
        for source, destination in _ENDS:
            header[source], header[destination] = header[destination], header[source]
    return messages_with(headers, each_holding(_CONTENT, records))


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
