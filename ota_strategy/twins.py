"""Copies of Flower's objects, made without its checks, which their values have passed once."""

from typing import Any, TypeVar

from flwr.app import Message

Value = TypeVar("Value")


def twin(original: Value, changes: dict[str, Any]) -> Value:
    """A shallow copy, with `changes` to its private attributes."""
    copy = object.__new__(type(original))
    object.__setattr__(copy, "__dict__", original.__dict__ | changes)
    return copy


def readdressed(message: Message, node_id: int) -> Message:
    """The same instruction, for another node."""
    return twin(message, {"_metadata": twin(message.metadata, {"_dst_node_id": node_id})})
