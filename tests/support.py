"""Small experiments, and ways to run them, that many tests share."""

import gzip
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from server.storage.run_folder import RunFolder

ROOT = Path(__file__).parents[1]
FLUIDAIR = str(Path(sys.executable).with_name("fluidair"))
SMALL = {"rounds": 4, "users": 6, "data.samples_per_user": 50, "array.antennas": 4}
# Ray and Flower give their processes 30 s to start, which several at once can miss. One of each
# kind leaves room, since a deployment spends much of its time in waiting between polls.
ONE_RAY_AT_A_TIME = pytest.mark.xdist_group("ray")
ONE_DEPLOYMENT_AT_A_TIME = pytest.mark.xdist_group("deployment")

# Everything that is off by default, at once.
EVERYTHING = {
    "channel.model": "multipath",
    "channel.noise_dbm": -55,
    "channel.correlation": 0.9,
    "channel.speed_m": 0.5,
    "channel.gain_error": 0.05,
    "channel.angle_error_deg": 0.2,
    "array.max_travel": 0.2,
    "data.split": "dirichlet",
    "data.size_spread": 0.5,
    "training.batch_size": 16,
    "training.local_steps": 2,
    "training.momentum": 0.5,
    "training.learning_rate": 0.05,
}


def small(changes=None):
    return load_experiment("quickstart", SMALL | (changes or {}))


def run(path, changes=None, resume=False):
    folder = RunFolder(path)
    train_locally(small(changes), folder, resume)
    return folder


def metrics(folder):
    return pd.read_csv(Path(getattr(folder, "path", folder)) / "metrics.csv")


def sets(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def fluidair(*arguments, status=0, **options):
    done = subprocess.run(
        [FLUIDAIR, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
    return done


def wait_until(condition, seconds=480, while_running=None):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert while_running is None or while_running.poll() is None or condition(), "it ended"
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def rounds_on_disk(path):
    table = Path(path) / "metrics.csv"
    return len(table.read_text().splitlines()) - 2 if table.exists() else -1


def alive(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if running(process)]


def write_idx(folder, train, images, labels, zipped=False):
    folder.mkdir(parents=True, exist_ok=True)
    half = "train" if train else "t10k"
    for name, array in (("images-idx3", images), ("labels-idx1", labels)):
        body = struct.pack(f">{array.ndim + 1}I", 0x800 + array.ndim, *array.shape)
        body += array.astype(np.uint8).tobytes()
        path = folder / f"{half}-{name}-ubyte{'.gz' * zipped}"
        path.write_bytes(gzip.compress(body) if zipped else body)
