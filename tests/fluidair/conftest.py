import pytest

from fluidair.study import executors


@pytest.fixture
def in_this_process(monkeypatch):
    """Makes a study's runs here, since a worker takes seconds to start. Lists their paths."""
    done = []

    class Listing(executors.InProcess):
        @staticmethod
        def suits(request):
            return True

        def outcomes(self, tasks, need):
            done.extend(task.path for task in tasks)
            return super().outcomes(tasks, need)

    monkeypatch.setattr(executors, "EXECUTORS", [Listing])
    return done
