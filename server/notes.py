"""What a reader of a run's results should know."""

from collections.abc import Collection

from channel_sim.schemes import ChannelInversion
from channel_sim.schemes.protocol import states_its_error
from ota_strategy.planners.joint import Joint
from ota_strategy.scheduler import Scheduler
from ota_strategy.transmission import scheme_name

SILENCE_NOTE = (
    "In some rounds the scheme let no user transmit, so nothing was learnt in them. If it has a "
    "threshold, no gain reached that: gains include the path loss, of about 100 dB."
)
_USERS_NAMED = 10


def setting_notes(scheduler: Scheduler) -> list[str]:
    file, channel = scheduler.radio.file, scheduler.radio.channel
    notes = list(file.notes) if file else []
    if channel.model == "rayleigh" and channel.file is None:
        notes.append(
            "Rayleigh channels do not depend on position, so moving antennas gains nothing."
        )
    scheme = scheduler.scheme
    if not objective_applies(scheduler):
        notes.append(
            "r is the error of channel inversion, and measures no other scheme. Compare schemes "
            "by what they learn: even the whole error hides that bias adds up over the rounds."
        )
        if type(scheduler.planner) is Joint and not states_its_error(scheme):
            notes.append(
                f"The scheme {scheme_name(scheme)} states no error, so joint plans as for coherent."
            )
    return notes


def objective_applies(scheduler: Scheduler) -> bool:
    return type(scheduler.scheme) is ChannelInversion or scheduler.is_ideal


def loss_note(lost: Collection[int], users: int) -> str:
    names = ", ".join(map(str, sorted(lost)[:_USERS_NAMED])) + ", ..." * (len(lost) > _USERS_NAMED)
    return (
        f"This run lost {len(lost)} of its {users} users for one round or more "
        f"({names}), so its results are not those of the whole federation. "
        "dropouts.csv has the replies that failed."
    )
