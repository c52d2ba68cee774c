import functools
import gzip
import hashlib
import http.server
import struct
import threading
import tracemalloc

import numpy as np
import pytest
import torchvision
from PIL import Image

from client.datasets import load_dataset
from client.datasets.images import folder as image_folder
from client.datasets.mnist import idx
from client.datasets.mnist.csv_files import read_csv
from fluidair.engines.environment import free_port
from tests.support import write_idx

IMAGES = np.random.default_rng(0).integers(0, 256, (12, 28, 28))
LABELS = np.arange(12) % 10


@pytest.fixture(autouse=True)
def fresh_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FLUIDAIR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    load_dataset.cache_clear()
    yield
    load_dataset.cache_clear()


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    ("name", "below"),
    [("mnist", ""), ("mnist", "MNIST/raw"), ("fashion_mnist", "FashionMNIST/raw")],
)
def test_idx_files_are_read_and_their_folder_is_left_alone(tmp_path, name, below, zipped):
    folder = tmp_path / "my data"
    write_idx(folder / below, True, IMAGES, LABELS, zipped)
    before = sorted(folder.rglob("*"))
    dataset = load_dataset(name, folder, True)
    np.testing.assert_array_equal(dataset.inputs[:, 0], IMAGES)
    np.testing.assert_array_equal(dataset.labels, LABELS)
    assert sorted(folder.rglob("*")) == before


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    "spoil",
    [lambda body: body[:-9], lambda body: body[:5], lambda body: b"<html>Not found</html>" * 9],
)
def test_a_damaged_file_is_named_even_after_a_good_one_was_cached(tmp_path, zipped, spoil):
    write_idx(tmp_path, True, IMAGES, LABELS, zipped)
    load_dataset.__wrapped__("mnist", tmp_path, True)
    (path,) = tmp_path.glob("*images*")
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=path.name):
        load_dataset("mnist", tmp_path, True)


def test_labels_of_another_set_are_refused(tmp_path):
    write_idx(tmp_path, True, IMAGES, LABELS[:5])
    with pytest.raises(ValueError, match=r"12 images, but .* 5 labels"):
        load_dataset("mnist", tmp_path, True)


def test_mnist_is_never_taken_for_fashion_mnist(tmp_path):
    write_idx(tmp_path / "MNIST/raw", True, IMAGES, LABELS)
    with pytest.raises(ValueError, match="FashionMNIST"):
        load_dataset("fashion_mnist", tmp_path, True)


def test_a_failed_download_says_where_to_put_the_files(tmp_path, monkeypatch):
    nobody = f"http://127.0.0.1:{free_port()}/"
    monkeypatch.setattr(torchvision.datasets.MNIST, "mirrors", [nobody])
    monkeypatch.setattr(torchvision.datasets.CIFAR10, "url", nobody)
    with pytest.raises(ValueError, match=f"could not download.*{tmp_path}/cache/MNIST/raw"):
        load_dataset("mnist", None, True)
    with pytest.raises(ValueError, match=r"could not download CIFAR10.*data\.dir"):
        load_dataset("cifar10", None, True)


@pytest.mark.slow
def test_first_use_downloads_with_torchvision(tmp_path, monkeypatch):
    mirror = tmp_path / "mirror"
    for train in (True, False):
        write_idx(mirror, train, IMAGES, LABELS, zipped=True)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=mirror)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        files = [(f.name, hashlib.md5(f.read_bytes()).hexdigest()) for f in mirror.iterdir()]
        url = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setattr(torchvision.datasets.MNIST, "mirrors", [url])
        monkeypatch.setattr(torchvision.datasets.MNIST, "resources", files)
        np.testing.assert_array_equal(load_dataset("mnist", None, False).inputs[:, 0], IMAGES)
        server.shutdown()


def test_cifar_batches_are_opened_only_if_their_checksums_match(tmp_path, monkeypatch):
    import pickle

    pixels = np.random.default_rng(0).integers(0, 256, (2, 3072), dtype=np.uint8)
    batches = tmp_path / "cifar-10-batches-py"
    batches.mkdir()
    contents = {
        "test_batch": {"data": pixels, "labels": [3, 8]},
        "batches.meta": {"label_names": list("abcdefghij")},
    }
    sums = {}
    for name, content in contents.items():
        (batches / name).write_bytes(pickle.dumps(content))
        sums[name] = hashlib.md5((batches / name).read_bytes()).hexdigest()
    with pytest.raises(ValueError, match="checksums"):
        load_dataset("cifar10", tmp_path, False)

    official = torchvision.datasets.CIFAR10
    monkeypatch.setattr(official, "train_list", [])
    monkeypatch.setattr(official, "test_list", [["test_batch", sums["test_batch"]]])
    monkeypatch.setitem(official.meta, "md5", sums["batches.meta"])
    dataset = load_dataset("cifar10", tmp_path, False)
    np.testing.assert_array_equal(dataset.inputs, pixels.reshape(2, 3, 32, 32))
    assert [dataset.classes[label] for label in dataset.labels] == ["cat", "ship"]


def image_folders(root, classes=("cat", "dog")):
    for shade, name in enumerate(classes):
        (root / "train" / name).mkdir(parents=True)
        Image.new("RGB", (6, 4), (shade, 9, 200)).save(root / "train" / name / "a.PNG")
        (root / "train" / name / "._a.PNG").write_bytes(b"left by macOS")


def test_image_folders_are_decoded_once(tmp_path, monkeypatch):
    image_folders(tmp_path)
    image_folder.read(True, tmp_path)
    monkeypatch.setattr(Image, "open", None)
    dataset = image_folder.read(True, tmp_path)
    assert dataset.inputs.shape == (2, 3, 4, 6)
    assert dataset.inputs[:, :, 0, 0].tolist() == [[0, 9, 200], [1, 9, 200]]
    assert dataset.with_classes(("bird", "cat", "dog")).labels.tolist() == [1, 2]


def test_a_cut_off_or_odd_sized_image_is_named(tmp_path):
    image_folders(tmp_path)
    odd = tmp_path / "train/dog/b.jpg"
    Image.new("RGB", (5, 5)).save(odd)
    with pytest.raises(ValueError, match=r"b\.jpg is 5 x 5"):
        image_folder.read(True, tmp_path)
    odd.write_bytes(odd.read_bytes()[:-20])
    with pytest.raises(ValueError, match=r"b\.jpg is cut off"):
        image_folder.read(True, tmp_path)


@pytest.mark.parametrize(("train", "each"), [(True, 600), (False, 200)])
def test_the_packaged_sample_is_real_mnist(full_data, train, each):
    sample, full = (
        load_dataset("mnist_sample", None, train),
        load_dataset("mnist", full_data, train),
    )
    rows = np.sort(np.concatenate([np.flatnonzero(full.labels == d)[:each] for d in range(10)]))
    np.testing.assert_array_equal(sample.inputs, full.inputs[rows])
    np.testing.assert_array_equal(sample.labels, full.labels[rows])


@pytest.mark.parametrize("kind", ["short idx", "long idx", "csv"])
def test_a_file_that_lies_or_passes_the_limit_is_refused_before_it_is_held(
    tmp_path, monkeypatch, kind
):
    monkeypatch.setattr(idx, "MAX_BYTES", 20_000_000)
    body = struct.pack(">4I", 0x803, 20_000, 28, 28) + bytes(0 if "short" in kind else 21_000_000)
    (path := tmp_path / "file.gz").write_bytes(gzip.compress(body, 1))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit" if kind == "csv" else "cut off or damaged"):
            read_csv(path) if kind == "csv" else idx.read_idx(path, 3)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()
