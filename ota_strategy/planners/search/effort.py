"""How long a search is."""

from typing import NamedTuple


class Effort(NamedTuple):
    """The random starts, the work as a multiple of the default's, and the runs of PDD.

    Each run of PDD starts from the last one's end. Later ones gain about 0.01%.
    """

    starts: int
    length: float
    passes: int = 1

    def part(self, share: float) -> "Effort":
        """This share of the starts and of the work."""
        return self._replace(starts=max(round(share * self.starts), 1), length=share * self.length)


EFFORTS = {
    1: Effort(3, 1 / 16),
    2: Effort(6, 1 / 4),
    3: Effort(12, 1),
    4: Effort(24, 4, 3),
    5: Effort(40, 12, 10),
}
