"""One run, from what the user asked for to its engine. The command and the function share it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from configs.loader import DEFAULT_PRESET, load_experiment, settings_of
from configs.python_objects import check_unchanged, names_in
from configs.schema import Experiment
from fluidair.engines import Engine, choose_engine
from fluidair.errors import BadInput, checking_input
from server.progress import OnRound
from server.storage.run_folder import RunFolder, new_run_path


@dataclass(frozen=True)
class Launch:
    """`done` is the round of the checkpoint that it goes on from, if any."""

    experiment: Experiment
    folder: RunFolder
    engine: Engine
    resume: bool
    done: int | None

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
    ) -> "Launch":
        """Raises BadInput for whatever can be seen to be wrong before any work."""
        if resume and out is None:
            raise BadInput("--resume needs --out, the folder of the run to go on with")
        path = out.expanduser().absolute() if out else new_run_path(config or DEFAULT_PRESET)
        folder = RunFolder(path)
        if resume and config is None:
            if folder.config.exists():
                config = str(folder.config)
            elif not overrides:
                raise BadInput(f"there is no run to resume in {path}: name its CONFIG to start one")
        with checking_input():
            experiment = load_experiment(config or DEFAULT_PRESET, overrides)
            objects = names_in(settings_of(experiment))
            if objects and (engine == "flower" or superlink):
                raise BadInput(
                    "a part given as a Python object needs the local engine: for any other, "
                    "put it in a module and name it as module:name"
                )
            start = folder.starting_point(experiment, resume)
            if start:
                check_unchanged(objects)
            runner = choose_engine(engine, superlink, root_certificates)
            runner.check(experiment)
        return cls(experiment, folder, runner, resume, start.round_number if start else None)

    def run(self, on_round: OnRound) -> None:
        self.engine.run(self.experiment, self.folder, self.resume, on_round)
