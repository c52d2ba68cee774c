import os
import subprocess
import sys

import pytest

from ota_strategy.files.private_folder import private_temporary_folder

PLAN = """
import numpy as np
from ota_strategy import ChannelSettings, Radio, solve
problem = Radio(ChannelSettings(noise_dbm=-20)).problem(1, np.arange(30), np.full(30, 270.0), None)
print(solve(problem, "pdd").beamformer.tolist())
"""
# Compiles in a moment, and notes each process that compiles it.
KERNEL = """
import os
from numba.extending import overload
from ota_strategy.planners.kernels.disk_cache import CachedFunction

def note(): pass

@overload(note)
def _():
    with open("compilers", "a") as file:
        print(os.getpid(), file=file)
    return lambda: None

def square(x):
    note()
    return x * x

square = CachedFunction(square, {})

def use():
    return square(3.0)
"""
NOTICE = "Compiling the planner: under a minute"


def start(folder, before="", **environment):
    program = f"import logging, pathlib, sys; logging.basicConfig(level='INFO'); {before}\n"
    return subprocess.Popen(
        [sys.executable, "-c", program + "import kernel; print(kernel.use())"],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def notices(*processes):
    count = 0
    for process in processes:
        result, log = process.communicate()
        assert result == "9.0\n", log
        count += log.count(NOTICE)
    return count


def compilers(folder):
    return [int(pid) for pid in (folder / "compilers").read_text().split()]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    return tmp_path


@pytest.mark.processes
def test_the_first_plan_ever_equals_the_later_ones_bit_for_bit(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", PLAN], env=environment) for _ in range(2)
    )
    assert list(tmp_path.rglob("*.nbc"))
    assert first == later


@pytest.mark.processes
def test_workers_that_start_together_compile_once_and_elsewhere(folder):
    workers = [start(folder, "sys.path.append(pathlib.Path('.'))") for _ in range(3)]
    assert notices(*workers) == 1
    (compiler,) = compilers(folder)
    assert compiler not in [worker.pid for worker in workers]


@pytest.mark.processes
def test_an_embedded_python_that_cannot_start_another_compiles_for_itself(folder):
    worker = start(folder, "sys.executable = ''")
    assert notices(worker) == 1
    assert compilers(folder) == [worker.pid]


@pytest.mark.processes
def test_a_cache_file_cut_short_heals(folder):
    notices(start(folder))
    for suffix, size in (("nbc", 500), ("nbi", 0)):
        (file,) = folder.rglob(f"*.{suffix}")
        os.truncate(file, size)
        worker = start(folder)
        assert notices(worker) == 1
        assert worker.pid not in compilers(folder)
    assert notices(start(folder)) == 0


@pytest.mark.processes
def test_a_read_only_install_says_that_it_compiles_and_keeps_what_it_can(folder):
    # A file where a folder should be stops root too.
    (folder / "__pycache__").touch()
    nowhere = str(folder / "__pycache__")
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), nowhere)
    places["TMPDIR"] = str(folder)
    assert [notices(start(folder, **places)) for _ in range(2)] == [1, 0]
    (private,) = folder.glob("fluidair-user-*")
    private.chmod(0o777)
    assert "every time: set NUMBA_CACHE_DIR" in start(folder, **places).communicate()[1]


def test_a_link_is_not_taken_for_the_private_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    private = private_temporary_folder()
    private.symlink_to(private.rename(tmp_path / "elsewhere"))
    with pytest.raises(PermissionError, match="open to other users"):
        private_temporary_folder()
