"""The parts of one run, each built once."""

from dataclasses import dataclass

from channel_sim.arrays import FloatArray
from channel_sim.schemes.private import private_in
from channel_sim.schemes.protocol import SchemeTraits
from client.process_state import Holder, begin_run
from configs.schema import Experiment
from configs.sources import Sources
from ota_strategy.aggregation.optimizers import Optimizer
from ota_strategy.attacks.adversary import Attackers
from ota_strategy.attacks.kinds import AttackTraits
from ota_strategy.scheduler import Scheduler
from server.evaluation import Evaluator
from server.preflight import check_classes, sample_counts
from server.tensorboard_log import check_installed


@dataclass(frozen=True)
class Parts:
    """`scheduler` holds the radio, planner and scheme, and `evaluator` the test set and model."""

    experiment: Experiment
    scheduler: Scheduler
    optimizer: Optimizer
    evaluator: Evaluator
    sources: Sources
    rate_factors: FloatArray
    attackers: Attackers | None

    @classmethod
    def build(cls, experiment: Experiment, same_data: bool = False) -> "Parts":
        """Build the experiment's parts. Raises ValueError for whatever is wrong with one.

        With `same_data`, a data set that this process has already read is not read again.
        """
        begin_run(same_data)
        if experiment.evaluation.tensorboard:
            check_installed()
        # The hashes come first, because building a part may change what it refers to.
        sources = Sources.of(experiment)
        scheduler = experiment.scheduler()
        scheduler.check(experiment.users)
        if private := private_in(scheduler.scheme):
            private.check_noise(experiment.channel.noise_power)
        if experiment.costs.are_counted:
            experiment.costs.check(scheduler.radio)
        if attackers := experiment.attack.build():
            attackers.check(scheduler.scheme)
        evaluator = Evaluator(experiment)
        flips_labels = attackers and AttackTraits(attackers.attack).flips_labels
        if flips_labels and not evaluator.client_settings.classes:
            raise ValueError(
                "the attack label_flip needs one class for each sample, and this data has none. "
                "Use sign_flip, gaussian or full_power"
            )
        scheme = SchemeTraits(scheduler.scheme)
        if scheme.needs_class_shares:
            check_classes(evaluator.client_settings)
        if reason := scheme.refusal(experiment.users, evaluator.learner.state.size):
            raise ValueError(reason)
        optimizer, factors = experiment.optimizer(), experiment.rate_factors()
        return cls(experiment, scheduler, optimizer, evaluator, sources, factors, attackers)


def check_simulation(experiment: Experiment, same_data: bool = False) -> Parts:
    """Build and return the parts, and check that the data on this machine can be split."""
    parts = Parts.build(experiment, same_data)
    parts.evaluator.process_state.samples(Holder(0))
    training = experiment.training
    if training.drop_last and not training.steps_for(most := sample_counts(experiment).max()):
        raise ValueError(
            f"no user has more than {most:.0f} samples, so training.drop_last would leave them no "
            f"batch of {training.batch_size}: lower training.batch_size"
        )
    return parts
