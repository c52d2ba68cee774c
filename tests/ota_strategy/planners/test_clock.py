"""A plan's seconds. The clock is a stand-in that moves only when a test moves it."""

import builtins
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from numba.extending import overload

from ota_strategy import ChannelSettings, Radio, solve
from ota_strategy.planners import clock
from ota_strategy.planners.kernels.disk_cache import CachedFunction

PROBLEM = Radio(ChannelSettings()).problem(1, np.arange(3), np.ones(3), None)


@pytest.fixture
def spend(monkeypatch):
    """A function, also known as `time.spend`, that lets so many seconds pass."""
    spent = []
    # The real seconds that earlier tests have left out would add rounding errors.
    monkeypatch.setattr(clock, "_clock", clock._Clock())
    monkeypatch.setattr(time, "perf_counter", lambda: float(sum(spent)))
    monkeypatch.setattr(time, "spend", spent.append, raising=False)
    return spent.append


@pytest.fixture
def slow_module(tmp_path, monkeypatch):
    (tmp_path / "slow_outer.py").write_text("import time, slow_inner\ntime.spend(100)")
    (tmp_path / "slow_inner.py").write_text("import time\ntime.spend(1000)")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    del sys.modules["slow_outer"], sys.modules["slow_inner"]


def seconds_of(work):
    """The seconds of a planner that does this work, which must be asked for once."""
    calls = []

    class Working:
        def plan(self, problem, rng, previous):
            calls.append(work())
            return problem.plan(np.ones(problem.antennas), problem.fixed_layout())

    plain = builtins.__import__
    seconds = solve(PROBLEM, Working()).seconds
    assert len(calls) == 1
    assert builtins.__import__ is plain
    return seconds


def test_imports_do_not_count_even_in_a_planner_that_another_one_solves_with(spend, slow_module):
    def inner():
        spend(1)
        import slow_outer  # noqa: F401

        spend(2)

    def outer():
        assert seconds_of(inner) == 3
        spend(4)

    assert seconds_of(outer) == 7


def test_the_clock_goes_on_after_an_import_that_fails(spend):
    def work():
        with pytest.raises(ImportError):
            import no_such_module  # noqa: F401
        spend(2)

    assert seconds_of(work) == 2


def test_an_import_in_another_thread_does_not_stop_the_clock(spend, slow_module):
    def work():
        thread = threading.Thread(target=lambda: __import__("slow_outer"))
        thread.start()
        thread.join()

    assert seconds_of(work) == 1100


def test_compiling_a_users_function_does_not_count(spend):
    def slow_to_compile():
        pass

    @overload(slow_to_compile)
    def _():
        spend(100)
        return lambda: None

    @numba.njit
    def square(x):
        slow_to_compile()
        return x * x

    assert seconds_of(lambda: spend(square(3))) == 9
    assert time.perf_counter() >= 109


def square(x):
    return x * x


def test_waiting_for_the_process_that_compiles_does_not_count(spend, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("subprocess.run", lambda *_, **__: spend(100))
    cached = CachedFunction(square, {})
    assert seconds_of(lambda: spend(cached(3))) == 9
    assert time.perf_counter() == 109


LATE_NUMBA = """
import sys, time
import numpy as np
from ota_strategy import ChannelSettings, Radio, solve

spent = []
time.perf_counter = lambda: float(sum(spent))
problem = Radio(ChannelSettings()).problem(1, np.arange(3), np.ones(3), None)
solve(problem, "mrt")
assert "numba" not in sys.modules

class Late:
    def plan(self, problem, rng, previous):
        import numba.extending

        def slow(): pass
        numba.extending.overload(slow)(lambda: spent.append(100) or (lambda: None))
        numba.njit(lambda: slow())()
        spent.append(2)
        return problem.plan(np.ones(problem.antennas), problem.fixed_layout())

print(solve(problem, Late()).seconds, time.perf_counter() > 100)
"""


@pytest.mark.processes
def test_numba_may_be_imported_in_the_middle_of_a_plan_and_is_never_imported_for_the_clock():
    assert subprocess.check_output([sys.executable, "-c", LATE_NUMBA], text=True) == "2.0 True\n"
