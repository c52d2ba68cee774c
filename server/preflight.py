"""Checks of an experiment against its files, before any work. Each raises ValueError."""

from channel_sim.arrays import FloatArray
from channel_sim.schemes import Scheme
from channel_sim.schemes.protocol import SchemeTraits
from client.datasets.dataset import Dataset
from client.factories import extend_import_path
from client.holdings import holding_sizes, load_data
from client.partitions.sized import partition_sizes
from client.settings import SIZED_SPLITS, ClientSettings
from client.targets import has_classes, labelled, position_classes
from configs.schema import Experiment
from ota_strategy.aggregation.transmission import preferred_scheme
from ota_strategy.planners import make_planner
from ota_strategy.scheduler import Scheduler


def load_test_set(experiment: Experiment) -> Dataset:
    """The test set, with its labels read as classes or as numbers to predict."""
    extend_import_path(experiment.import_path)
    test = load_data(experiment.data, train=False)
    return labelled(test, has_classes(test, experiment.data, experiment.training.loss))


def client_settings(experiment: Experiment) -> ClientSettings:
    """What the clients are told: their settings, and the test set's shapes and classes."""
    test, loss = load_test_set(experiment), experiment.training.loss
    shared = {key: value for key, value in experiment if key in ClientSettings.model_fields}
    shared["data"] = experiment.data.model_copy(update=test.choices)
    return ClientSettings(
        **shared,
        validation=experiment.evaluation.validation,
        classes=test.classes,
        input_shape=test.example_inputs.shape[1:],
        integer_inputs=test.example_inputs.dtype.kind in "iu",
        target_shape=test.labels.shape[1:],
        position_classes=position_classes(test, loss),
        integer_labels=not test.classes and test.labels.dtype.kind == "i" and loss != "mse",
        column_labels=test.column_labels,
        predicts_tokens=test.predicts_tokens,
    )


def sample_counts(experiment: Experiment) -> FloatArray:
    """Each user's number of samples. The data is read only if the split depends on it."""
    if _sizes_are_set(experiment):
        return partition_sizes(experiment.data, experiment.users, experiment.seed).astype(float)
    return holding_sizes(client_settings(experiment)).astype(float)


def _sizes_are_set(experiment: Experiment) -> bool:
    return experiment.data.split in SIZED_SPLITS and not experiment.evaluation.validation


def scheme_of(experiment: Experiment) -> Scheme:
    """A new scheme: the one that the experiment names, or else the one that its planner prefers."""
    return experiment.transmission.build() or preferred_scheme(experiment.planner.build())


def data_hashes(experiment: Experiment, plan_only: bool) -> dict[str, str]:
    """The hashes of the training and test data; under `plan_only`, none unless plans depend on it.

    They are of the data as this process has read it. `forget_data` makes it read the data anew.
    """
    if (
        plan_only
        and _sizes_are_set(experiment)
        and not SchemeTraits(scheme_of(experiment)).needs_class_shares
    ):
        return {}
    # With the clients' settings, this is the copy of the data that they read too.
    training_set = load_data(client_settings(experiment).data, train=True)
    return {"training data": training_set.digest} | server_data_hashes(experiment)


def server_data_hashes(experiment: Experiment) -> dict[str, str]:
    """The hash of the test data, which is all that the server of a deployment has."""
    return {"test data": load_data(experiment.data, train=False).digest}


def check_classes(clients: ClientSettings) -> None:
    """Check that the data has classes, for a scheme that needs the users' class shares."""
    if not clients.classes:
        raise ValueError("the scheme needs the users' class shares, but the data has no classes")


def check_attack(experiment: Experiment) -> None:
    """Check that the attack, if there is one, has a meaning under the scheme."""
    if attackers := experiment.attack.build():
        attackers.check(scheme_of(experiment))


def check_radio(experiment: Experiment) -> None:
    """Check that the radio can pose the first round's problem, and a built-in planner take it."""
    # A user's planner is built only by its run.
    is_built_in = experiment.planner.name in experiment.planner.registry.built_in
    planner = experiment.planner.build() if is_built_in else make_planner("ideal")
    Scheduler(experiment.radio(), planner, experiment.seed, rounds=experiment.rounds).check(
        experiment.users
    )


def check_draws(experiment: Experiment, draws: int) -> None:
    """Check that a channel file has a draw for so many seeds, from the experiment's own on."""
    if experiment.channel.file is not None and (file := experiment.radio().file):
        file.draw_for(experiment.seed + draws - 1)
