"""The ways to run the one ServerApp and the one ClientApp."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from fluidair.errors import BadInput

if TYPE_CHECKING:
    from configs.schema import Experiment
    from server.progress import OnRound
    from server.storage.run_folder import RunFolder


class Engine(Protocol):
    def check(self, experiment: Experiment) -> None:
        """Raise ValueError for whatever can be seen to be wrong before any work."""
        ...

    def run(
        self, experiment: Experiment, folder: RunFolder, resume: bool, on_round: OnRound
    ) -> None:
        """Train, and write the report. Raises BadInput or RunFailed."""
        ...


def choose_engine(
    name: str | None, superlink: str | None, root_certificates: Path | None
) -> Engine:
    if superlink is not None:
        if name == "local":
            raise BadInput("--superlink runs on a federation, so it excludes --engine local")
        from fluidair.engines.deployment import DeploymentEngine

        return DeploymentEngine(superlink, root_certificates)
    if root_certificates is not None:
        raise BadInput("--root-certificates goes with --superlink HOST:PORT")
    if name == "flower":
        from fluidair.engines.simulation import SimulationEngine

        return SimulationEngine()
    from fluidair.engines.local import LocalEngine

    return LocalEngine()
