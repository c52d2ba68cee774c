"""What a reader of a run's results should know."""

from collections.abc import Collection

from channel_sim.schemes import ChannelInversion
from ota_strategy.scheduler import Scheduler
from ota_strategy.transmission import scheme_name

_USERS_NAMED = 10


def setting_notes(scheduler: Scheduler) -> list[str]:
    file, channel = scheduler.radio.file, scheduler.radio.channel
    notes = list(file.notes) if file else []
    if channel.model == "rayleigh" and channel.file is None:
        notes.append(
            "Rayleigh channels do not depend on position, so moving antennas gains nothing."
        )
    if type(scheduler.scheme) is not ChannelInversion and not scheduler.is_ideal:
        notes.append(
            f"r is the error of channel inversion, and does not measure the scheme "
            f"{scheme_name(scheduler.scheme)}: go by the aggregation error."
        )
    return notes


def loss_note(lost: Collection[int], users: int) -> str:
    names = ", ".join(map(str, sorted(lost)[:_USERS_NAMED])) + ", ..." * (len(lost) > _USERS_NAMED)
    return (
        f"This run lost {len(lost)} of its {users} users for one round or more "
        f"({names}), so its results are not those of the whole federation. "
        "dropouts.csv has the replies that failed."
    )
