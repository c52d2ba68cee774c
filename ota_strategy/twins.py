"""Copies of Flower's objects, made without its checks, which their values have passed once."""

from collections.abc import Iterable
from typing import Any, TypeVar

from flwr.app import Message, Metadata, RecordDict

Value = TypeVar("Value")
# The private attributes of a message's metadata.
Header = dict[str, Any]


def twin(original: Value, changes: dict[str, Any]) -> Value:
    """A shallow copy, with `changes` to its private attributes."""
    copy = object.__new__(type(original))
    copy.__dict__ = original.__dict__ | changes
    return copy


def holding(like: Any, entries: dict[str, Any]) -> Any:
    """A record or RecordDict of the kind of `like`, around `entries`."""
    return each_holding(like, [entries])[0]


def each_holding(like: Any, entries: Iterable[dict[str, Any]]) -> list[Any]:
    new, kind, records = object.__new__, type(like), []
    checks = like._check_key_fn, like._check_value_fn
    for held in entries:
        record = new(kind)
        record._check_key_fn, record._check_value_fn = checks
        record._data = held
        records.append(record)
    return records


def message_with(header: Header, content: RecordDict) -> Message:
    return messages_with([header], [content])[0]


def messages_with(headers: Iterable[Header], contents: Iterable[RecordDict]) -> list[Message]:
    new: Any = object.__new__
    messages = []
    for header, content in zip(headers, contents, strict=True):
        message, metadata = new(Message), new(Metadata)
        metadata.__dict__ = header
        message._metadata, message._content, message._error = metadata, content, None
        messages.append(message)
    return messages


def headers_of(messages: Iterable[Message]) -> list[Header]:
    """Not copies: a change to one changes its message."""
    return [message._metadata.__dict__ for message in messages]  # type: ignore[attr-defined]


def readdressed(message: Message, node_ids: list[int]) -> list[Message]:
    """The same instruction, for other nodes."""
    # Attributes that are set one by one make a dict whose copies share its keys, and are small.
    template = object.__new__(Metadata)
    for name, value in vars(message.metadata).items():
        setattr(template, name, value)
    header, headers = vars(template), []
    for node in node_ids:
        header["_dst_node_id"] = node
        headers.append(header.copy())
    return messages_with(headers, [message.content] * len(headers))
