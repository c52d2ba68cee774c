import hashlib
import http.server
import os
import pickle
import pwd
import shutil
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torchvision

from client.datasets import cifar10, mnist
from client.datasets.cache import cache_folder
from client.datasets.images import folder as image_folder
from tests.client.datasets.test_images import write
from tests.support import write_idx

PIXELS = np.random.default_rng(0).integers(0, 256, (4, 3072), dtype=np.uint8)
DIGITS = PIXELS[:, :784].reshape(4, 28, 28)
ARCHIVE = "cifar-10-python.tar.gz"


def md5(path):
    return hashlib.md5(path.read_bytes()).hexdigest()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Small stand-ins for both data sets, on a server that can hang up halfway."""
    folder = tmp_path / "mirror"
    batches = folder / "cifar-10-batches-py"
    batches.mkdir(parents=True)
    for name, content in {
        "data_batch_1": {"data": PIXELS[:2], "labels": [0, 1]},
        "test_batch": {"data": PIXELS[2:], "labels": [3, 8]},
        "batches.meta": {"label_names": list("abcdefghij")},
    }.items():
        (batches / name).write_bytes(pickle.dumps(content))
    with tarfile.open(folder / ARCHIVE, "w:gz") as archive:
        archive.add(batches, batches.name)
    for train in (True, False):
        write_idx(folder, train, DIGITS, np.arange(4), zipped=True)
    state = SimpleNamespace(folder=folder, cache=tmp_path / "cache", hangs_up=False, served=[])

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", (folder / self.path[1:]).stat().st_size)
            self.end_headers()
            # So torchvision marks its look for a redirect.
            if self.headers["Method"] == "HEAD":
                return
            state.served.append(self.path)
            self.wfile.write(
                (folder / self.path[1:]).read_bytes()[: 99 if state.hangs_up else None]
            )

    monkeypatch.setenv("FLUIDAIR_CACHE", str(state.cache))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        official = torchvision.datasets.CIFAR10
        monkeypatch.setattr(official, "url", url + ARCHIVE)
        monkeypatch.setattr(official, "tgz_md5", md5(folder / ARCHIVE))
        for half, name in (("train_list", "data_batch_1"), ("test_list", "test_batch")):
            monkeypatch.setattr(official, half, [[name, md5(batches / name)]])
        monkeypatch.setitem(official.meta, "md5", md5(batches / "batches.meta"))
        files = [(file.name, md5(file)) for file in folder.glob("*ubyte.gz")]
        monkeypatch.setattr(torchvision.datasets.MNIST, "mirrors", [url])
        monkeypatch.setattr(torchvision.datasets.MNIST, "resources", files)
        yield state
        server.shutdown()


def cifar_is_right():
    return np.array_equal(cifar10.read(True, None).inputs.reshape(2, -1), PIXELS[:2])


def mnist_is_right():
    return np.array_equal(mnist.read("MNIST", True, None).inputs[:, 0], DIGITS)


both = pytest.mark.parametrize("is_right", [cifar_is_right, mnist_is_right])


@both
def test_an_interrupted_download_heals(mirror, is_right):
    mirror.hangs_up = True
    with pytest.raises(ValueError, match=r"could not download.*data\.dir"):
        is_right()
    mirror.hangs_up = False
    assert is_right()


@both
def test_an_interrupted_unpacking_heals_and_fetches_nothing_twice(mirror, is_right, monkeypatch):
    unpack = torchvision.datasets.utils.extract_archive

    def interrupted(archive, folder, *rest):
        unpack(archive, folder, *rest)
        for file in Path(folder).rglob("*"):
            if file.is_file() and file.suffix != ".gz":
                os.truncate(file, 10)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(torchvision.datasets.utils, "extract_archive", interrupted)
        is_right()
    assert is_right()
    assert len(mirror.served) == len(set(mirror.served))


@pytest.mark.parametrize(
    ("file", "is_right"),
    [
        ("cifar-10-batches-py/data_batch_1", cifar_is_right),
        ("cifar-10-batches-py/batches.meta", cifar_is_right),
        ("MNIST/raw/train-images-idx3-ubyte", mnist_is_right),
    ],
)
def test_a_cut_off_file_in_the_cache_heals_offline_from_its_archive(mirror, file, is_right):
    assert is_right()
    os.truncate(mirror.cache / "fluidair-downloads" / file, 20)
    mirror.hangs_up = True
    assert is_right()


@both
def test_workers_that_start_together_download_once(mirror, is_right):
    with ThreadPoolExecutor(4) as workers:
        assert all(workers.map(lambda _: is_right(), range(4)))
    assert len(mirror.served) == len(set(mirror.served)) > 0


@pytest.mark.parametrize("home", [None, "a file"])
def test_with_no_home_to_write_in_the_cache_is_a_temporary_folder(
    mirror, tmp_path, monkeypatch, home
):
    for name in ("FLUIDAIR_CACHE", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    if home:
        (tmp_path / home).touch()
        monkeypatch.setenv("HOME", str(tmp_path / home))
    assert mnist_is_right()
    assert cache_folder().stat().st_mode & 0o077 == 0
    assert (cache_folder() / "fluidair-downloads/MNIST/raw").is_dir()


def open_to_others(cache):
    """The files below `cache` that a member of the group, or anyone, can reach and read."""
    files = (file.relative_to(cache) for file in cache.rglob("*") if file.is_file())
    return {
        str(file)
        for file in files
        if all((cache / part).stat().st_mode & 0o077 for part in (file, *file.parents[:-1]))
    }


def test_the_cache_is_closed_and_the_users_folder_around_it_stays_as_it_is(mirror, tmp_path):
    mine = {"MNIST/raw/train-images-idx3-ubyte", ARCHIVE, "unpacked/a/b", "download.lock"}
    for name in mine:
        (mirror.cache / name).parent.mkdir(parents=True, exist_ok=True)
        (mirror.cache / name).write_text("mine")
    modes = dict.fromkeys((mirror.cache, *mirror.cache.rglob("*")), 493)
    for path, mode in modes.items():
        path.chmod(mode)
    archive = Path(shutil.make_archive(tmp_path / "scans", "zip", write(tmp_path / "scans")))
    assert len(image_folder.read(True, archive)) == 4
    assert mnist_is_right()
    assert cifar_is_right()
    assert open_to_others(mirror.cache) == mine
    assert {path: path.stat().st_mode & 0o777 for path in modes} == modes
    assert {(mirror.cache / name).read_text() for name in mine} == {"mine"}


@pytest.mark.parametrize("variable", ["FLUIDAIR_CACHE", "XDG_CACHE_HOME"])
def test_entries_that_others_can_read_are_closed(tmp_path, monkeypatch, variable):
    monkeypatch.delenv("FLUIDAIR_CACHE")
    monkeypatch.setenv(variable, str(tmp_path / "cache"))
    archive = Path(shutil.make_archive(tmp_path / "scans", "zip", write(tmp_path / "scans")))
    image_folder.read(True, archive)
    for path in (tmp_path / "cache").rglob("*"):
        path.chmod(0o755)
    assert len(open_to_others(tmp_path / "cache")) > 4
    cache_folder()
    assert not open_to_others(tmp_path / "cache")


def test_a_copy_that_was_put_in_the_cache_serves_offline(mirror):
    write_idx(mirror.cache / "MNIST/raw", True, DIGITS, np.arange(4))
    assert mnist_is_right()
    assert not mirror.served


def test_a_file_that_is_replaced_by_one_of_its_size_and_age_is_read_again(mirror):
    place, found = mirror.cache / "MNIST/raw", []
    for labels in ([0, 1, 2, 3], [3, 2, 1, 0]):
        write_idx(place, True, DIGITS, np.array(labels))
        for file in place.iterdir():
            os.utime(file, (0, 0))
        found.append(mnist.read("MNIST", True, place).labels.tolist())
        # A file system's clock may tick only every few milliseconds.
        time.sleep(0.02)
    assert found == [[0, 1, 2, 3], [3, 2, 1, 0]]
