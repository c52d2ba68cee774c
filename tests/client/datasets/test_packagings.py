"""MNIST and CIFAR-10 as they are passed around."""

import gzip
import hashlib
import pickle
import shutil
import tarfile

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from client.datasets import archives, cifar10, mnist
from client.datasets.mnist import idx
from tests.support import write_idx

pytestmark = pytest.mark.usefixtures("own_cache")

RNG = np.random.default_rng(0)
DIGITS = {train: RNG.integers(0, 256, (12, 28, 28), dtype=np.uint8) for train in (True, False)}
for pictures in DIGITS.values():
    pictures[:, [0, -1]] = 0
LABELS = np.arange(12) % 10
HALVES = {True: "train", False: "test"}


def keras(folder, change=lambda x: x, name="mnist.npz"):
    images = {f"x_{half}": change(DIGITS[train]) for train, half in HALVES.items()}
    np.savez_compressed(folder / name, y_train=LABELS, y_test=LABELS, **images)


def tables(name="mnist_{}.csv", label_at=0, scale=1, order=list, **options):
    def write(folder):
        for train, half in HALVES.items():
            table = pd.DataFrame(DIGITS[train].reshape(12, -1) * scale).add_prefix("pixel")
            table.insert(label_at, "label", LABELS)
            table = table[order(table)]
            table.to_csv(folder / name.format(half), **{"index": False} | options)

    return write


def own_folders(folder):
    for train in HALVES:
        write_idx(folder / "flat", train, DIGITS[train], LABELS)
    for file in (folder / "flat").iterdir():
        (folder / file.name).mkdir()
        file.rename(folder / file.name / file.name.replace("-idx", ".idx"))


def zipped(folder):
    (inner := folder.parent / "inner").mkdir()
    tables()(inner)
    shutil.make_archive(folder / "archive", "zip", inner)


MNIST = {
    "Keras": keras,
    "flat floats": lambda folder: keras(folder, lambda x: x.reshape(12, -1) / 255),
    "with a channel": lambda folder: keras(folder, lambda x: x[..., None]),
    "table": tables(),
    "no header": tables(header=False),
    "label last": tables(label_at=784, header=False),
    "with an index": tables(index=True),
    "numbered columns": tables(header=["label", *map(str, range(784))], index=True),
    "sorted columns": tables(order=sorted),
    "gzipped": tables("{}.csv.gz"),
    "spreadsheet": tables(scale=1 / 255, sep=";", decimal=",", encoding="utf-16"),
    "own folders": own_folders,
    "zipped": zipped,
}


@pytest.mark.parametrize("form", MNIST)
def test_mnist_is_the_same_in_any_form(tmp_path, form):
    (folder := tmp_path / "data").mkdir()
    (folder / "california_housing_train.csv").write_text("rooms\n3\n")
    MNIST[form](folder)
    for train in HALVES:
        dataset = mnist.read("MNIST", train, folder)
        np.testing.assert_array_equal(dataset.inputs, DIGITS[train][:, None], strict=True)
        np.testing.assert_array_equal(dataset.labels, LABELS)


def test_titles_and_other_columns_are_passed_over(tmp_path):
    tables()(tmp_path)
    rows = [f"{row},note" for row in (tmp_path / "mnist_test.csv").read_text().split()]
    (tmp_path / "mnist_test.csv").write_text("\n".join(["My digits" + "," * 785, *rows]))
    np.testing.assert_array_equal(mnist.read("MNIST", False, tmp_path).inputs[:, 0], DIGITS[False])


def test_look_alikes_are_told_apart_by_name(tmp_path):
    tables("fashion-mnist_{}.csv")(tmp_path)
    with pytest.raises(ValueError, match=r"It holds fashion-mnist_test\.csv, fashion-mnist_train"):
        mnist.read("MNIST", True, tmp_path)
    keras(tmp_path, lambda x: 255 - x)
    np.testing.assert_array_equal(mnist.read("MNIST", True, tmp_path).inputs[:, 0], ~DIGITS[True])
    fashion = mnist.read("FashionMNIST", True, tmp_path)
    np.testing.assert_array_equal(fashion.inputs[:, 0], DIGITS[True])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.partition("\n0")[2], "line 1: "),
        (lambda text: text[:-50], "line 13: it has"),
        (lambda text: text.replace("\n3,", "\nx,"), "line 5"),
        (lambda text: text.replace("\n3,", "\n13,"), "the label 13"),
        (lambda text: text.replace("\n3,0", "\n3,nan"), "from 0 to 255"),
        (lambda text: "\n".join(line.partition(",")[2] for line in text.split()), "no labels"),
    ],
)
def test_a_faulty_table_is_named(tmp_path, spoil, cause):
    tables()(tmp_path)
    path = tmp_path / "mnist_test.csv"
    path.write_text(spoil(path.read_text()))
    with pytest.raises(ValueError, match=f"mnist_test.csv.*{cause}"):
        mnist.read("MNIST", False, tmp_path)


@pytest.mark.parametrize("form", ["Keras", "gzipped", "zipped"])
def test_random_damage_is_refused_or_harmless(tmp_path, form):
    (folder := tmp_path / "data").mkdir()
    MNIST[form](folder)
    path = sorted(folder.iterdir())[0]
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(40):
        data = bytearray(whole)
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
        # A length of its own keeps each trial from the cache of the one before.
        path.write_bytes(data[: rng.integers(len(data))] if trial % 2 else data + b"\0" * trial)
        try:
            np.testing.assert_array_equal(
                mnist.read("MNIST", False, folder).inputs[:, 0], DIGITS[False]
            )
        except ValueError as error:
            assert path.name in str(error)
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("form", ["Keras", "gzipped", "zipped"])
def test_limits_count_unpacked_bytes(tmp_path, monkeypatch, form):
    (folder := tmp_path / "data").mkdir()
    MNIST[form](folder)
    monkeypatch.setattr(idx if form == "gzipped" else archives, "MAX_BYTES", 9000)
    with pytest.raises(ValueError, match=r"more than the limit of .*9,000 bytes"):
        mnist.read("MNIST", True, folder)


PHOTOS = RNG.integers(0, 256, (10, 3, 32, 32), dtype=np.uint8)


def binary(folder, monkeypatch):
    (place := folder / "cifar-10-batches-bin").mkdir()
    records = np.column_stack([np.arange(10, dtype=np.uint8), PHOTOS.reshape(10, -1)])
    for number, batch in enumerate(np.split(records, 5), start=1):
        batch.tofile(place / f"data_batch_{number}.bin")
    return place


def pickled(folder, monkeypatch):
    from torchvision.datasets import CIFAR10

    def checksum(name, content):
        (place / name).write_bytes(pickle.dumps(content))
        return hashlib.md5((place / name).read_bytes()).hexdigest()

    (place := folder / "cifar-10-batches-py").mkdir()
    batch = checksum("data_batch_1", {"data": PHOTOS.reshape(10, -1), "labels": [*range(10)]})
    monkeypatch.setattr(CIFAR10, "train_list", [["data_batch_1", batch]])
    monkeypatch.setattr(CIFAR10, "test_list", [])
    monkeypatch.setitem(CIFAR10.meta, "md5", checksum("batches.meta", {"label_names": []}))
    return place


def photos(folder, monkeypatch):
    for name, pixels in zip(cifar10.CLASSES, PHOTOS, strict=True):
        (place := folder / "pictures/train" / name).mkdir(parents=True)
        Image.fromarray(pixels.transpose(1, 2, 0)).save(place / "0.png")
    return folder / "pictures"


@pytest.mark.parametrize("form", [binary, pickled, photos])
def test_cifar10_is_the_same_in_any_form(tmp_path, monkeypatch, form):
    (packed := tmp_path / "packed").mkdir()
    (loose := tmp_path / "loose").mkdir()
    place = form(loose, monkeypatch)
    archive = packed / "cifar-10.tar.gz"
    shutil.make_archive(packed / "cifar-10", "gztar", loose)
    (packed / "cifar-100-python.tar.gz").touch()
    renamed = shutil.copytree(place, tmp_path / "mine")
    for given in (loose, place, renamed, packed, archive):
        dataset = cifar10.read(True, given)
        np.testing.assert_array_equal(dataset.inputs, PHOTOS)
        assert tuple(dataset.classes[label] for label in dataset.labels) == cifar10.CLASSES
    assert len(list(packed.iterdir())) == 2
    archive.write_bytes(archive.read_bytes()[:-6])
    with pytest.raises(ValueError, match=r"cifar-10\.tar\.gz is cut off"):
        cifar10.read(True, packed)


def test_a_missing_or_cut_off_binary_batch_is_named(tmp_path):
    batch = binary(tmp_path, None) / "data_batch_4.bin"
    batch.write_bytes(batch.read_bytes()[:-1])
    with pytest.raises(ValueError, match=r"data_batch_4\.bin is cut off"):
        cifar10.read(True, tmp_path)
    batch.unlink()
    with pytest.raises(ValueError, match=r"cannot read .*data_batch_4\.bin"):
        cifar10.read(True, tmp_path)


def test_an_archive_cannot_write_outside_its_folder(tmp_path, own_cache):
    with gzip.open(tmp_path / "cifar.tgz", "wb") as file, tarfile.open(None, "w", file) as archive:
        archive.addfile(tarfile.TarInfo("../../outside"))
    with pytest.raises(ValueError, match=r"cifar\.tgz"):
        cifar10.read(True, tmp_path)
    assert not list(own_cache.rglob("outside"))
