"""A user's torch Dataset is read as PyTorch reads it."""

import random
import tracemalloc

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import Dataset, TensorDataset, random_split

from client.datasets import load_dataset
from server.outcomes import TrainingError
from tests.client.habits import points
from tests.client.test_plain_pytorch import SETTINGS
from tests.support import metrics, run


class Points(Dataset):
    def __init__(self, train, transform=lambda x, y: (x, y)):
        self.inputs, self.labels = (part[:60] for part in points(train, None))
        self.transform = transform

    def __len__(self):
        return len(self.labels)

    def __getitem__(self, row):
        return self.transform(self.inputs[row], self.labels[row])


def transformed(transform):
    return {"data.name": lambda train, folder: Points(train, transform)}


@pytest.mark.parametrize(
    "data",
    [
        transformed(lambda x, y: (x, y)),
        transformed(lambda x, y: (torch.tensor(x), ["ant", "bee", "cat"][y])),
        transformed(lambda x, y: (x, np.eye(3)[y])),
        transformed(lambda x, y, reused=np.zeros(6): (np.add(x, 0, out=reused), float(y))),  # noqa: B008
        {"data.name": lambda train, _: TensorDataset(*map(torch.tensor, Points(train)[:]))},
    ],
    ids=["plain", "names", "one-hot", "one array for all", "TensorDataset"],
)
@pytest.mark.parametrize("changes", [{"data.split": "shards"}, {"training.batch_size": 1}])
@pytest.mark.slow
def test_a_dataset_trains_as_its_arrays_do(tmp_path, data, changes):
    arrays = {"data.name": lambda train, folder: Points(train)[:]}
    right, found = (
        metrics(run(tmp_path / name, SETTINGS | changes | each))
        for name, each in (("arrays", arrays), ("dataset", data))
    )
    np.testing.assert_allclose(found, right, rtol=1e-5)


def noisy(x, y):
    return x + (torch.rand(()).item() + np.random.random() + random.random()), y  # noqa: NPY002


@pytest.mark.slow
def test_a_transform_is_drawn_anew_for_each_batch_and_from_the_seed_alone(tmp_path):
    seen = []

    class Watching(nn.Linear):
        def forward(self, x):
            seen.extend(x[:, 0].tolist() if self.training else [])
            return super().forward(x)

    changes = SETTINGS | transformed(noisy) | {"training.local_steps": 2}
    changes |= {"model": lambda shape, outputs: Watching(6, outputs)}
    whole = run(tmp_path / "whole", changes)
    assert len(set(seen)) == len(seen) == 3 * 2 * 60
    random.random(), np.random.random(), torch.rand(1)  # noqa: NPY002
    run(tmp_path / "parts", changes | {"rounds": 1})
    assert run(tmp_path / "parts", changes, True).metrics.read_bytes() == whole.metrics.read_bytes()


@pytest.mark.slow
def test_a_label_stays_with_the_input_that_it_was_drawn_with(tmp_path):
    def fresh(x, y):
        x = torch.randn(6)
        return x, x.sum()

    table = metrics(run(tmp_path, SETTINGS | transformed(fresh) | {"rounds": 25}))
    assert table["test_loss"].iloc[-1] < 1e-6 < 1 < table["test_loss"][0]


def test_a_factory_that_splits_at_random_gives_halves_that_do_not_overlap(monkeypatch):
    def halves(train, folder):
        return random_split(Points(True), [40, 20])[0 if train else 1]

    monkeypatch.setitem(globals(), "halves", halves)
    both = [load_dataset(f"{__name__}:halves", None, train).inputs for train in (True, False)]
    both = [each.read_rows(each.rows).inputs for each in both]
    assert len(np.unique(np.concatenate(both), axis=0)) == 60


@pytest.mark.slow
def test_a_large_dataset_is_never_held_whole(tmp_path):
    class Large(Dataset):
        def __len__(self):
            return 1000

        def __getitem__(self, row):
            return np.full(50_000, row % 2, np.float32), row % 2

    changes = {"data.name": lambda *_: Large(), "data.samples_per_user": 300, "rounds": 1}
    changes |= {"training.batch_size": 10, "training.learning_rate": 1e-5}
    run(tmp_path / "imports", SETTINGS)
    tracemalloc.start()
    try:
        folder = run(tmp_path / "large", SETTINGS | changes)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert metrics(folder)["test_loss"].is_monotonic_decreasing
    assert peak < 50e6  # Each half is 200 MB.


def test_an_error_in_a_dataset_shows_its_file_and_line(tmp_path):
    def broken(x, y):
        return x, {0: 0, 1: 1}[y]

    line = broken.__code__.co_firstlineno + 1
    with pytest.raises((ValueError, TrainingError), match=f"test_torch_datasets.py, line {line}"):
        run(tmp_path, SETTINGS | transformed(broken))
