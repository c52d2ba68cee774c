"""A shard is the part of a comparison that one job of a cluster does."""

import re
from typing import NamedTuple


class Shard(NamedTuple):
    """Shard `number`, from 1, of `total`."""

    number: int
    total: int

    @classmethod
    def parse(cls, text: object) -> "Shard":
        """The shard that `I/N` names. Shard 0 is shard N, so that either way of counting works."""
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(text))
        if not found or not max(int(found[1]), 1) <= int(found[2]):
            raise ValueError(f"a shard is I/N, with I from 1 to N or from 0 to N - 1, not {text!r}")
        return cls(int(found[1]) or int(found[2]), int(found[2]))

    def holds(self, lot: int) -> bool:
        """Whether the runs with this number are this shard's."""
        return lot % self.total == self.number - 1

    def __str__(self) -> str:
        return f"shard {self.number} of {self.total}"
