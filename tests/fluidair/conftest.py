import pytest
from fluidair.comparison.worker import do_run

from configs.loader import settings_of


@pytest.fixture
def in_this_process(monkeypatch, blank_figures):
    """Does a comparison's runs here, since a worker takes seconds to start. Lists their paths."""
    done = []

    def run(jobs, folder, plan_only, workers, objects):
        for job in jobs:
            done.append(path := folder.run(job).path)
            yield job, do_run(settings_of(job.experiment), path, plan_only, draws=job.draws)

    monkeypatch.setattr("fluidair.comparison.processes.run_in_processes", run)
    return done
