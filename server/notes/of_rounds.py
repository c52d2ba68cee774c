"""The notes on what happened in a run's rounds."""

from collections.abc import Collection, Sequence

from server.notes.note import Note

SILENCE_NOTE = Note(
    "In some rounds the scheme let no user transmit, so nothing was learnt in them. If it has a "
    "threshold, no gain reached that: gains include the path loss, of about 100 dB. Under "
    "channel.energy_budget, it may also be that no user could pay for a transmission."
)
EXHAUSTED_NOTE = Note(
    "Some users spent all of channel.energy_budget, and were absent from then on. users.csv has "
    "each one's energy. In a round with no user left, the model stays as it is."
)
UNMET_LIMIT_NOTE = Note(
    "Some plans cannot meet planner.mse_limit, and have the least MSE that was found instead. The "
    "column limit_met is 0 for them, and the means include them."
)
EARLIER_RELEASE_NOTE = Note(
    "The first rounds were run by a release of fluidair that may give other numbers for the same "
    "settings, so a new run may not repeat these results."
)
_USERS_NAMED = 10


def loss_note(lost: Collection[int], users: int) -> Note:
    """The note for a run in which the `lost` users missed a round or more."""
    names = ", ".join(map(str, sorted(lost)[:_USERS_NAMED])) + ", ..." * (len(lost) > _USERS_NAMED)
    return Note(
        f"This run lost {len(lost)} of its {users} users for one round or more "
        f"({names}), so its results are not those of the whole federation. "
        "dropouts.csv has the replies that failed.",
        "lost users",
    )


def forgotten_note(attributes: Sequence[str]) -> Note:
    """The note for a model that keeps state where no Flower client would send it."""
    return Note(
        f"In training, the model or its loss changes {', '.join(attributes)}, which is not kept: "
        "as in a Flower client that builds them for each message, every user starts every round "
        "from its first value. Keep what should last in the model with register_buffer, and draw "
        "new random numbers from the global generators."
    )


def devices_note(devices: str) -> Note:
    """The note for a run that was resumed on another device."""
    return Note(
        f"The rounds were run on several devices ({devices}), so the last digits and the random "
        "draws may differ from those of a run on one."
    )
