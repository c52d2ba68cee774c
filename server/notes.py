"""What a reader of a run's results should know."""

import contextlib
from collections.abc import Collection, Iterator, Sequence

from channel_sim.channels import controls_of, is_movable
from channel_sim.schemes import ChannelInversion
from channel_sim.schemes.protocol import planned_for, states_its_error
from channel_sim.settings import ArraySettings
from client.holdings import load_data
from client.partitions.natural import client_notes
from configs.schema import Experiment
from ota_strategy.aggregation.transmission import scheme_name
from ota_strategy.scheduler import Scheduler
from server.ignored_settings import BY_PLANNER, ESTIMATE_KEYS, ignored_settings, is_flat
from server.preflight import client_settings

SILENCE_NOTE = (
    "In some rounds the scheme let no user transmit, so nothing was learnt in them. If it has a "
    "threshold, no gain reached that: gains include the path loss, of about 100 dB. Under "
    "channel.energy_budget, it may also be that no user could pay for a transmission."
)
EXHAUSTED_NOTE = (
    "Some users spent all of channel.energy_budget, and were absent from then on. users.csv has "
    "each one's energy. In a round with no user left, the model stays as it is."
)
TRUSTING_NOTE = (
    "The CSI is imperfect, and a planner that is not robust takes the estimate for the truth: a "
    "baseline such as mrt, or one with planner.robust or planner.search set to false. Its r is for "
    "the estimate, and cannot be compared with a robust plan's. Training, error_true and gain_true "
    "are on the true channel."
)
_NO_EFFECT = " has no effect: "
_USERS_NAMED = 10


def setting_notes(scheduler: Scheduler, experiment: Experiment | None = None) -> list[str]:
    """The notes that follow from a run's settings. Without `experiment`, from its radio's alone."""
    radio = scheduler.radio
    notes, first = list(radio.file.notes) if radio.file else [], radio.true_channel(1)
    if radio.channel.model == "rayleigh" and radio.file is None and not controls_of(first):
        notes.append(
            "Rayleigh channels do not depend on position, so moving antennas gains nothing."
        )
    ignored = ignored_settings(scheduler, experiment)
    notes += [f"{key}{_NO_EFFECT}{reason}." for key, reason in ignored.items()]
    if experiment and (share := experiment.evaluation.validation):
        notes.append(
            f"The test loss and accuracy are on {share:.0%} of the users' samples, which they hold "
            "back for validation, and not on the test set."
        )
    if is_movable(first):
        notes += _array_notes(radio.array)
    notes += _radio_notes(scheduler, ignored)
    scheme = planned_for(scheduler.scheme)
    if not objective_applies(scheduler):
        notes.append(
            "r is the error of channel inversion, and measures no other scheme. Compare schemes "
            "by what they learn: even the whole error hides that bias adds up over the rounds."
        )
        if getattr(scheduler.planner, "plans_for_scheme", False) and not states_its_error(scheme):
            notes.append(
                f"The scheme {scheme_name(scheme)} states no error, so joint plans as for coherent."
            )
    return notes


def data_notes(experiment: Experiment) -> list[str]:
    """The notes on the clients that the training data has of its own."""
    data = experiment.data
    # The server of a deployment needs no training data, so that is read only with a reason.
    if data.split == "natural" or data.name == "folder" or load_data(data, train=False).owners:
        with contextlib.suppress(ValueError):
            # With the clients' settings, this is the copy of the data that they read too.
            training_set = load_data(client_settings(experiment).data, train=True)
            return client_notes(training_set, data, experiment.users)
    return []


def _radio_notes(scheduler: Scheduler, ignored: Collection[str]) -> Iterator[str]:
    if scheduler.is_ideal:
        return
    radio, settings = scheduler.radio, scheduler.radio.channel
    errors = [key for key in ESTIMATE_KEYS if getattr(settings, key)]
    is_wrong = any(f"channel.{key}" not in ignored for key in errors)
    if is_wrong and not getattr(scheduler.planner, "robust", False):
        yield TRUSTING_NOTE
    if (count := radio.band.subcarriers) > 1 and is_flat(radio):
        yield (
            f"The channel is the same on all {count} subcarriers. To make them differ, set "
            "channel.delay_spread_ns."
        )


def _array_notes(array: ArraySettings) -> Iterator[str]:
    if array.spacing_rule == "euclidean" and array.spacing[0] != array.spacing[1]:
        yield "The euclidean rule uses the first length of array.spacing, and ignores the second."
    if note := array.layouts.fixed_array_note(array.antennas):
        yield note


def comparison_notes(runs: Sequence[Sequence[str]], varied: Collection[str]) -> list[str]:
    """The notes of a comparison's runs, each once.

    A setting is named as having no effect if it has none in any run. One of the `varied` keys,
    which a sweep or a method sets, is named if some run ignores it, unless only a baseline does.
    """
    ignored = [{note.partition(_NO_EFFECT)[0] for note in notes} for notes in runs]

    def is_due(note: str) -> bool:
        key, _, reason = note.partition(_NO_EFFECT)
        if not reason or all(key in keys for keys in ignored):
            return True
        return key in varied and not reason.startswith(BY_PLANNER)

    return list(filter(is_due, dict.fromkeys(note for notes in runs for note in notes)))


def objective_applies(scheduler: Scheduler) -> bool:
    """Whether r measures the error of the scheduler's scheme."""
    return type(scheduler.scheme) is ChannelInversion or scheduler.is_ideal


def loss_note(lost: Collection[int], users: int) -> str:
    """The note for a run in which the `lost` users missed a round or more."""
    names = ", ".join(map(str, sorted(lost)[:_USERS_NAMED])) + ", ..." * (len(lost) > _USERS_NAMED)
    return (
        f"This run lost {len(lost)} of its {users} users for one round or more "
        f"({names}), so its results are not those of the whole federation. "
        "dropouts.csv has the replies that failed."
    )


def forgotten_note(attributes: Sequence[str]) -> str:
    """The note for a model that keeps state where no Flower client would send it."""
    return (
        f"In training, the model or its loss changes {', '.join(attributes)}, which is not kept: "
        "as in a Flower client that builds them for each message, every user starts every round "
        "from its first value. Keep what should last in the model with register_buffer, and draw "
        "new random numbers from the global generators."
    )
