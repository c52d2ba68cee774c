"""The source of a run's channels when `channel.file` is set."""

import copy
from pathlib import Path
from typing import Self

from channel_sim.channels import Channel
from channel_sim.files import FileChannels, Request, Spelling, read_channel_file
from channel_sim.propagation.models import GivenChannels
from channel_sim.propagation.wideband import Band, with_drawn_delays
from channel_sim.settings import ChannelSettings

_KEYS = Spelling(
    "channel.variable",
    "channel.axes",
    "users",
    "array.antennas",
    "channel.carrier_hz",
    "hardware.name",
    "channel.subcarriers",
)


class FileSource:
    """One draw of a channel file, round by round. Raises ValueError naming the file.

    The run with seed k takes draw k, unless `channel.draw` names one.

    Attributes
    ----------
    changes
        Whether the channel differs from round to round.
    notes
        Sentences on how the file was read. They are the same for every seed.
    draws
        The number of channel draws in the file.
    subcarrier_count
        The number of subcarriers: the file's if it has several, and else `channel.subcarriers`.
    has_band
        Whether the file says how its channel differs between subcarriers.
    """

    def __init__(
        self,
        settings: ChannelSettings,
        users: int | None,
        antennas: int,
        seed: int,
        hardware: str = "movable",
    ) -> None:
        self._path = Path(settings.file or "")
        variable, axes, carrier_hz = settings.variable, settings.axes, settings.carrier_hz
        asked = int(settings.subcarriers)
        request = Request(variable, axes, users, antennas, True, carrier_hz, _KEYS, hardware, asked)
        self._found = found = read_channel_file(self._path, request)
        self.subcarrier_count = len(found.subcarriers) or asked
        self.draws = found.draws
        self.has_band = bool(found.subcarriers) or found.delays is not None
        if asked not in (1, self.subcarrier_count):
            self._refuse(
                f"holds {self.subcarrier_count} subcarriers, but channel.subcarriers is {asked}. "
                "Leave that key out"
            )
        if found.rounds > 1 and settings.correlation < 1:
            self._refuse("gives each round its own channel: set channel.correlation to 1")
        self._pinned, self._correlation = settings.draw, settings.correlation
        self._take(seed)
        self.changes = found.rounds > 1 or self._fading.changes
        self.notes = [f"{self._path.name}: {note}." for note in _notes(found, settings.draw)]

    def of_seed(self, seed: int) -> Self:
        """The source of another seed, without reading the file again."""
        other = copy.copy(self)
        other._take(seed)
        return other

    def _take(self, seed: int) -> None:
        self._draw = self.draw_for(seed)
        self._fading = GivenChannels(self._found.channel(self._draw), self._correlation, seed)

    def at_round(self, round_number: int) -> Channel:
        """The channel in a round, counted from 1."""
        if self._found.rounds == 1:
            return self._fading.at_round(round_number)
        return self._found.channel(self._draw, self._index(round_number))

    def subcarriers(self, round_number: int, band: Band) -> list[Channel]:
        """The channel of a round on each subcarrier: as stored, or by the paths' delays."""
        found = self._found
        if found.subcarriers or found.taps is not None:
            channels = found.across(band, self._draw, self._index(round_number))
            return [self._fading.faded(each, round_number) for each in channels]
        if found.delays is not None:
            return band.delayed(self.at_round(round_number), found.delays)
        return with_drawn_delays(self.at_round(round_number), band)

    def _index(self, round_number: int) -> int:
        self.check_rounds(round_number)
        return max(round_number - 1, 0) % self._found.rounds

    def check_rounds(self, rounds: int) -> None:
        """Raise ValueError if the file has a channel per round, but for fewer than `rounds`."""
        if 1 < (held := self._found.rounds) < rounds:
            self._refuse(f"holds channels for {held} rounds, not {rounds}: set rounds to {held}")

    def draw_for(self, seed: int) -> int:
        """The draw that the run with this seed uses. Raises ValueError if the file lacks it."""
        draws = self._found.draws
        if self._pinned is not None and self._pinned >= draws:
            self._refuse(f"holds draws 0 to {draws - 1}, but channel.draw is {self._pinned}")
        if self._pinned is not None or draws == 1:
            return self._pinned or 0
        if not 0 <= seed < draws:
            self._refuse(
                f"holds {draws} draws, for the seeds 0 to {draws - 1}, and none for seed {seed}. "
                "Lower seed, --draws or --trials, or give every seed one draw with channel.draw"
            )
        return seed

    def _refuse(self, fault: str) -> None:
        raise ValueError(f"{self._path} {fault}{self._found.listing}")


def _notes(found: FileChannels, pinned: int | None) -> tuple[str, ...]:
    if found.draws == 1:
        return found.notes
    rule = "seed k takes draw k" if pinned is None else f"every seed takes draw {pinned}"
    return (f"{'; '.join(found.notes)}, and {rule}",)
