"""One run, from what the user asked for to its engine. The command and the function share it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from configs.loader import DEFAULT_PRESET, settings_of
from configs.python_objects import names_in
from configs.schema import Experiment
from configs.sources import Sources
from fluidair.engines.engine import Engine, Order, Runner
from fluidair.errors import BadInput, RunFailed, checking_input
from fluidair.outputs import check_unedited
from server.outcomes import TrainingError
from server.progress import OnRound
from server.storage.files import FolderError
from server.storage.run_folder import RunFolder, new_run_path


@dataclass(frozen=True)
class Launch:
    """A checked run that is ready to start.

    Attributes
    ----------
    done
        The round of the checkpoint that it goes on from, if any.
    warnings
        What the user should be told about changed or unchecked sources.
    """

    experiment: Experiment
    folder: RunFolder
    runner: Runner
    resume: bool
    done: int | None
    warnings: list[str]

    @classmethod
    def checked(
        cls,
        config: str | None,
        overrides: Mapping[str, Any],
        out: Path | None,
        resume: bool,
        engine: str | None,
        superlink: str | None = None,
        root_certificates: Path | None = None,
        allow_changed_sources: bool = False,
    ) -> "Launch":
        """Load and check the experiment. Raises BadInput for what is wrong with it."""
        if resume and out is None:
            raise BadInput("--resume needs --out, the folder of the run to go on with")
        path = out.expanduser().absolute() if out else new_run_path(config or DEFAULT_PRESET)
        folder = RunFolder(path, allow_changed_sources)
        if resume and config is None:
            if folder.config.exists():
                config = str(folder.config)
            elif not overrides:
                raise BadInput(f"there is no run to resume in {path}: name its CONFIG to start one")
        with checking_input():
            experiment = folder.load_experiment(config or DEFAULT_PRESET, overrides)
            if (engine == "flower" or superlink) and names_in(settings_of(experiment)):
                raise BadInput(
                    "a part given as a Python object needs the local engine: for any other, "
                    "put it in a module and name it as module:name"
                )
            start = folder.starting_point(experiment, resume)
            warnings = folder.source_warnings(Sources.of(experiment), start)
            check_unedited(path)
            runner = choose_engine(engine, superlink, root_certificates).prepare(experiment)
        done = start.round_number if start else None
        return cls(experiment, folder, runner, resume, done, warnings)

    def run(self, on_round: OnRound, report: bool) -> None:
        """Train, and write the `report` if one is wanted. Raises BadInput or RunFailed."""
        try:
            self.runner(Order(self.folder, self.resume, report), on_round)
        except FolderError as error:
            raise RunFailed(f"the results are stored, but not their report: {error}") from error
        except TrainingError as error:
            raise RunFailed(str(error)) from error


def choose_engine(
    name: str | None, superlink: str | None, root_certificates: Path | None
) -> Engine:
    """The engine that the command's options ask for. Only that one is imported."""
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
