"""The settings that differ from their defaults, and yet have no effect on a run."""

from collections.abc import Iterator
from dataclasses import fields

from channel_sim.channels import controls_of, is_movable
from channel_sim.channels.derived import declares, original_of, traits_of
from channel_sim.schemes.protocol import planned_for
from channel_sim.settings import BAND_KEYS, FILE_KEYS
from client.settings import SIZED_SPLITS
from configs.parts import PARTS
from configs.python_objects import shown_name
from configs.schema import Experiment
from ota_strategy.aggregation.costs import CostSettings
from ota_strategy.aggregation.transmission import scheme_name
from ota_strategy.planners.protocol import PlannerTraits
from ota_strategy.radio import Radio
from ota_strategy.scheduler import Scheduler
from server.notes.note import Note

# The names of some keys of one section, and why they have no effect.
_Ignored = tuple[tuple[str, ...], str]

_PATH_KEYS = ("paths", "rician_factor")
_DRAWING_KEYS = (*_PATH_KEYS, "directions", "distance_m", "path_loss_db", "path_loss_exponent")
_MOTION_KEYS = ("correlation", "speed_m")
ESTIMATE_KEYS = ("gain_error", "angle_error_deg")
_TURNING_KEYS = ("phase_error_deg", "timing_error_ns")
_LAYOUT_KEYS = ("region", "spacing", "spacing_rule", "max_travel")
_OF_ROUNDS = ("channel.correlation", "channel.speed_m", "array.max_travel", "replan_every")
_MOVING_KEYS = ("move_speed", "move_joules")
_OF_UPDATES = ("channel.downlink_snr_db", *(f"costs.{each.name}" for each in fields(CostSettings)))
_PLANS_ONCE = "the channel never changes, so the first plan stays unless users come or go"


def ignored_settings(
    scheduler: Scheduler, experiment: Experiment, in_trials: bool = False
) -> dict[str, Note]:
    """The note on each such setting, by its full key. It gives the first reason that holds."""
    radio = scheduler.radio
    reasons = [(key, "a trial has only one round") for key in _OF_ROUNDS if in_trials]
    reasons += radio.hardware.ignored(radio.scenario).items()
    for prefix, ignored in (
        ("channel.", _in_channel(scheduler)),
        ("channel.", _in_scheme(scheduler)),
        ("channel.", _in_band(radio)),
        ("array.", _in_array(scheduler, experiment)),
        ("data.", _in_data(experiment)),
        ("model.", _in_model(experiment)),
        ("training.", _in_training(experiment)),
        ("interference.", _in_interference(scheduler)),
        ("attack.", _in_attack(experiment)),
        ("costs.", _in_costs(scheduler, experiment)),
    ):
        reasons += [(prefix + name, reason) for names, reason in ignored for name in names]
    if _plans_once(scheduler):
        reasons += [(key, _PLANS_ONCE) for key in ("array.max_travel", "replan_every")]
    found: dict[str, Note] = {}
    for key, reason in reasons:
        found.setdefault(key, Note(f"{key} has no effect: {reason}.", "ignored", key))
    for key, reason in _by_planner(scheduler).items():
        text = f"{key} has no effect: the planner {shown_name(experiment.planner.name)} {reason}."
        found.setdefault(key, Note(text, "ignored by planner", key))
    return {key: note for key, note in found.items() if _is_set(key, radio, experiment)}


def ignored_without_updates(experiment: Experiment, scheduler: Scheduler) -> Iterator[Note]:
    """The notes on further such settings, in a run that only plans or in Monte Carlo trials."""
    for key in _OF_UPDATES:
        if _is_set(key, scheduler.radio, experiment):
            yield Note(f"{key} has no effect: nothing is trained.", "ignored", key)


def _is_set(key: str, radio: Radio, experiment: Experiment) -> bool:
    """Whether the setting differs from its default. Raises ValueError if there is no such key."""
    section, _, name = key.rpartition(".")
    if key == "hardware.name":
        return True
    # The radio has what a channel file has settled, and the hardware's options with their defaults.
    owner = radio if section in ("channel", "array", "hardware") else experiment
    holder = getattr(owner, section, None) if section else experiment
    known = getattr(type(holder), "model_fields", {})
    if not (name in known or hasattr(type(holder), name)):
        raise ValueError(f"a part says that it ignores {key}, but there is no such setting")
    usual = known[name].default if name in known else getattr(type(holder), name)
    return bool(getattr(holder, name) != usual)


def _by_planner(scheduler: Scheduler) -> dict[str, str]:
    """The settings that this planner ignores, and what it does instead."""
    # A subclass may plan in quite another way, so each class speaks for itself alone.
    stated = vars(type(scheduler.planner)).get("ignored_settings", {})
    read = {f"array.{name}" for name in scheduler.radio.hardware.array_keys}
    ignored = {key: reason for key, reason in stated.items() if key not in read}
    if scheduler.is_ideal:
        faults = (*ESTIMATE_KEYS, *_TURNING_KEYS, "distortion", "shadowing_db", "energy_budget")
        names = (*_MOTION_KEYS, *faults, *BAND_KEYS)
        ignored |= {f"channel.{name}": "uses no radio" for name in names}
        ignored["interference.name"] = "uses no radio"
    if PlannerTraits(scheduler.planner).every_round:
        ignored["replan_every"] = "asks to be called in every round"
    return ignored


def _in_channel(scheduler: Scheduler) -> Iterator[_Ignored]:
    radio = scheduler.radio
    if radio.file is not None:
        yield ("model", *_DRAWING_KEYS), "the channel comes from channel.file"
    elif radio.has_own_source:
        if "settings" not in radio.source_arguments:
            keys = (*_DRAWING_KEYS, *_MOTION_KEYS, "file", *FILE_KEYS)
            yield keys, "your own channel model has no argument `settings` to read it from"
        if not radio.changes():
            yield _MOTION_KEYS, "your own channel model says that it never changes"
    elif radio.channel.model == "rayleigh":
        yield (*_PATH_KEYS, "directions"), "a rayleigh channel has no paths"
    elif radio.channel.model == "los":
        yield _PATH_KEYS, "a los channel has one path. For more, set channel.model to multipath"
    elif radio.channel.paths == 1:
        yield ("rician_factor",), "there is only one path"
    if traits_of(radio.true_channel(1)).directions is None:
        yield ("angle_error_deg",), "this channel has no path directions to estimate"


def _in_scheme(scheduler: Scheduler) -> Iterator[_Ignored]:
    if scheduler.is_ideal:
        # Its scheme is the planner's own, and `_by_planner` has these settings.
        return
    if (name := scheme_name(planned_for(scheduler.scheme))) in ("digital", "none"):
        yield _TURNING_KEYS, f"the scheme {name} does not add up signals in the air"
    if name == "none":
        yield ("distortion", "energy_budget"), "the scheme none sends nothing through the air"


def _in_band(radio: Radio) -> Iterator[_Ignored]:
    if radio.band.subcarriers == 1:
        yield BAND_KEYS[1:], "there is one subcarrier. For more, set channel.subcarriers"
    elif radio.file is not None and radio.file.has_band:
        yield ("delay_spread_ns",), "channel.file has the delays or the subcarriers"
    elif radio.hardware_name == "movable" and _has_one_drawn_path(radio):
        reason = "a single path's delay changes only a phase. Set channel.model to multipath"
        yield ("delay_spread_ns",), reason


def _has_one_drawn_path(radio: Radio) -> bool:
    model = None if radio.file or radio.has_own_source else radio.channel.model
    return model == "los" or (model == "multipath" and radio.channel.paths == 1)


def is_flat(radio: Radio) -> bool:
    """Whether nothing gives a built-in channel any delays, so that all subcarriers are alike."""
    has_own_delays = declares(original_of(radio.true_channel(1)), "across") or (
        radio.file and radio.file.has_band
    )
    return not (radio.channel.delay_spread_ns or has_own_delays or radio.has_own_source)


def _in_array(scheduler: Scheduler, experiment: Experiment) -> Iterator[_Ignored]:
    radio = scheduler.radio
    if not is_movable(radio.true_channel(1)):
        keys = tuple(key for key in _LAYOUT_KEYS if key not in radio.hardware.array_keys)
        yield keys, "this channel does not depend on the antennas' positions"
    if radio.array.antennas == 1:
        yield ("spacing",), "there is only one antenna"
    if experiment.replan_every == 0 and not PlannerTraits(scheduler.planner).every_round:
        yield ("max_travel",), "replan_every is 0, so the first plan stays unless users come or go"


def _plans_once(scheduler: Scheduler) -> bool:
    planner = PlannerTraits(scheduler.planner)
    goes_on = planner.every_round or planner.by_update
    return not (goes_on or scheduler.energy_budget is not None or scheduler.radio.changes())


def _in_interference(scheduler: Scheduler) -> Iterator[_Ignored]:
    if scheme_name(planned_for(scheduler.scheme)) == "none" and not scheduler.is_ideal:
        yield ("name",), "the scheme none sends nothing through the air"


def _in_attack(experiment: Experiment) -> Iterator[_Ignored]:
    if experiment.attack.name is None:
        yield ("share",), "there is no attack.name"
    elif experiment.attack.share and experiment.adversary() is None:
        yield ("name",), f"attack.share of {experiment.users} users rounds to no attacker"


def _in_costs(scheduler: Scheduler, experiment: Experiment) -> Iterator[_Ignored]:
    if experiment.costs.cycles_per_sample is None:
        yield ("cpu_ghz", "capacitance"), "there is no costs.cycles_per_sample"
    channel = scheduler.radio.true_channel(1)
    if not (is_movable(channel) or "user_positions" in controls_of(channel)):
        yield _MOVING_KEYS, "no antenna moves"
    elif _plans_once(scheduler):
        yield _MOVING_KEYS, _PLANS_ONCE


def _in_data(experiment: Experiment) -> Iterator[_Ignored]:
    splits = [experiment.data.split, *experiment.compare.vary.get("data.split", ())]
    for key, split in (("dirichlet_alpha", "dirichlet"), ("shards_per_user", "shards")):
        if split not in splits:
            yield (key,), f"data.split is not {split}"
    if not set(splits) & set(SIZED_SPLITS):
        yield ("samples_per_user", "size_spread"), "this data.split decides the users' sizes"
    if not any(":" in str(split) for split in splits):
        yield ("shuffle_rows",), "data.split is not one of Flower's partitioners"
    if experiment.data.name == "least_squares":
        yield ("dir",), "the data set least_squares is generated"


def _in_model(experiment: Experiment) -> Iterator[_Ignored]:
    name, is_set = experiment.model.name, experiment.model.width is not None
    if name in ("softmax", "linear"):
        yield ("width",), f"the model {name} has no hidden layer"
    elif is_set and ":" in name and "width" not in PARTS["model"].registry.arguments(name):
        yield ("width",), "your own model has no argument `width`"


def _in_training(experiment: Experiment) -> Iterator[_Ignored]:
    training, data = experiment.training, experiment.data
    arguments = PARTS["training"].registry.arguments(training.optimizer)
    is_one_step = training.steps_for(1 + (training.batch_size or 0)) == 1
    if (is_one_step or training.local_learning_rate) and "learning_rate" not in arguments:
        yield ("learning_rate",), "your own optimiser has no argument `learning_rate`"
    if is_one_step:
        yield ("local_learning_rate",), "users take one step, and so send its gradient"
    if not training.batch_size:
        yield ("drop_last",), "with no training.batch_size, a user's data is one batch"
    is_even = data.split in SIZED_SPLITS and data.size_spread == 0
    if is_even and (training.batch_size or 0) >= data.samples_per_user:
        yield ("batch_size",), "no user has more samples than that"
