"""The notes that follow from a run's settings and data."""

import contextlib
from collections.abc import Collection, Iterator

from channel_sim.channels import controls_of, is_movable
from channel_sim.schemes.no_csi import WithoutCsi
from channel_sim.schemes.protocol import planned_for, states_its_error
from channel_sim.settings import ArraySettings
from client.holdings import load_data
from client.partitions.natural import client_notes
from configs.schema import Experiment
from ota_strategy.aggregation.transmission import scheme_name
from ota_strategy.planners.baselines.eigen import Eigenvector
from ota_strategy.planners.protocol import PlannerTraits
from ota_strategy.radio import Radio
from ota_strategy.scheduler import Scheduler
from server.notes.ignored_settings import ESTIMATE_KEYS, ignored_settings, is_flat
from server.notes.note import Note
from server.preflight import client_settings

TRUSTING_NOTE = (
    "The CSI is imperfect, and a planner that is not robust takes the estimate for the truth: a "
    "baseline such as mrt, or one with planner.robust or planner.search set to false. Its r is for "
    "the estimate, and cannot be compared with a robust plan's. Training, error_true and gain_true "
    "are on the true channel."
)
ATTACK_NOTE = (
    "Some users attack, and errors are taken against the honest updates. The plan knows nothing of "
    "them, so r and the design objective leave the attack out. The predicted error is the noise's."
)


def setting_notes(
    scheduler: Scheduler, experiment: Experiment, in_trials: bool = False
) -> list[Note]:
    """The notes that follow from the settings of a run, or of Monte Carlo trials."""
    ignored = ignored_settings(scheduler, experiment, in_trials)
    before = _channel_notes(scheduler.radio)
    after = _other_notes(scheduler, experiment, ignored, in_trials)
    return [*map(Note, before), *ignored.values(), *map(Note, after)]


def _channel_notes(radio: Radio) -> Iterator[str]:
    if radio.file is not None:
        yield from radio.file.notes
    elif radio.channel.model == "rayleigh" and not controls_of(radio.true_channel(1)):
        yield "Rayleigh channels do not depend on position, so moving antennas gains nothing."


def _other_notes(
    scheduler: Scheduler, experiment: Experiment, ignored: Collection[str], in_trials: bool
) -> Iterator[str]:
    if share := experiment.evaluation.validation:
        yield (
            f"The test loss and accuracy are on {share:.0%} of the users' samples, which they hold "
            "back for validation, and not on the test set."
        )
    if is_movable(scheduler.radio.true_channel(1)):
        yield from _array_notes(scheduler.radio.array)
    yield from _radio_notes(scheduler, ignored)
    if adversary := experiment.adversary():
        yield ATTACK_NOTE
        if names := sorted(adversary.unmeasured(scheduler.scheme)):
            yield (
                "Under this attack and scheme, these cannot be taken against the honest updates, "
                f"and are left out: {', '.join(names)}."
            )
    if in_trials and not _has_realizations(scheduler.radio):
        yield (
            "Every trial has the same channel, since a channel file gives them one draw or your "
            "channel model takes no `seed`. Only shadowing, errors and random plans differ."
        )
    if scheduler.objective_applies:
        return
    if not in_trials:
        yield (
            "r is the error of channel inversion, and measures no other scheme. Compare schemes "
            "by what they learn: even the whole error hides that bias adds up over the rounds."
        )
    scheme = planned_for(scheduler.scheme)
    if PlannerTraits(scheduler.planner).plans_for_scheme and not states_its_error(scheme):
        yield f"The scheme {scheme_name(scheme)} states no error, so joint plans as for coherent."
    if isinstance(scheme, WithoutCsi) and type(scheduler.planner) is not Eigenvector:
        yield (
            f"The scheme {scheme_name(scheme)} does not use the plan's beamformer, for which the "
            "planner chooses users and controls. The planner eigen selects everyone with no search."
        )


def _has_realizations(radio: Radio) -> bool:
    if radio.file is not None:
        return radio.file.draws > 1 and radio.channel.draw is None
    return "seed" in radio.source_arguments


def data_notes(experiment: Experiment) -> list[Note]:
    """The notes on the clients that the training data has of its own."""
    data = experiment.data
    # The server of a deployment needs no training data, so that is read only with a reason.
    if data.split == "natural" or data.name == "folder" or load_data(data, train=False).owners:
        with contextlib.suppress(ValueError):
            # With the clients' settings, this is the copy of the data that they read too.
            training_set = load_data(client_settings(experiment).data, train=True)
            return list(map(Note, client_notes(training_set, data, experiment.users)))
    return []


def _radio_notes(scheduler: Scheduler, ignored: Collection[str]) -> Iterator[str]:
    if scheduler.is_ideal:
        return
    radio, settings = scheduler.radio, scheduler.radio.channel
    errors = [key for key in ESTIMATE_KEYS if getattr(settings, key)]
    is_wrong = any(f"channel.{key}" not in ignored for key in errors)
    if is_wrong and not PlannerTraits(scheduler.planner).robust:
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
