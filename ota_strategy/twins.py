"""Copies of Flower's objects, made without its checks, which their values have passed once."""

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


def holding(blank: Any, entries: dict[str, Any]) -> Any:
    """A record or RecordDict like the empty `blank`, around `entries`. Quicker than a `twin`."""
    record = object.__new__(type(blank))
    record._check_key_fn, record._check_value_fn = blank._check_key_fn, blank._check_value_fn
    record._data = entries
    return record


def message_with(header: Header, content: RecordDict) -> Any:
    metadata = object.__new__(Metadata)
    message: Any = object.__new__(Message)
    metadata.__dict__ = header
    message._metadata, message._content, message._error = metadata, content, None
    return message


def readdressed(message: Message, node_ids: list[int]) -> list[Message]:
    """The same instruction, for other nodes."""
    # Attributes that are set one by one make a dict whose copies share its keys, and are small.
    template = object.__new__(Metadata)
    for name, value in vars(message.metadata).items():
        setattr(template, name, value)
    header, content, messages = vars(template), message.content, []
    for node in node_ids:
        header["_dst_node_id"] = node
        messages.append(message_with(header.copy(), content))
    return messages
