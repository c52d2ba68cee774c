"""A run on a federation that is already up."""

import shlex
import tempfile
from functools import partial
from pathlib import Path

from configs.loader import settings_of
from configs.schema import Experiment
from fluidair.engines import own_modules
from fluidair.engines.connection import connect
from fluidair.engines.engine import Engine, Order, Runner
from fluidair.engines.submission import RunLost, submit, write_bundle
from fluidair.errors import RunFailed
from server.progress import OnRound


class DeploymentEngine(Engine):
    """Submits the run to a SuperLink. The run folder is at the same path on that machine."""

    def __init__(self, superlink: str, root_certificates: Path | None) -> None:
        self._superlink = superlink
        self._root_certificates = root_certificates

    def prepare(self, experiment: Experiment) -> Runner:
        """Pack the user's modules. The data is on other machines, which check it themselves."""
        return partial(self._submit, experiment, own_modules.pack(settings_of(experiment)))

    def _submit(
        self, experiment: Experiment, modules: str, order: Order, on_round: OnRound
    ) -> None:
        with tempfile.TemporaryDirectory(prefix="fluidair-") as name:
            scratch = Path(name)
            connection = connect(self._superlink, self._root_certificates, scratch)
            bundle = write_bundle(experiment, order, scratch, modules)
            try:
                submit(connection, bundle, on_round, patience=experiment.faults.connect_timeout_s)
            except RunLost as error:
                order.folder.mark_interrupted()
                out = shlex.quote(str(order.folder.path))
                raise RunFailed(
                    f"{error}\nTo go on, add --resume --out {out}, "
                    f"or with Compose: docker compose run --rm resume {out}"
                ) from error
