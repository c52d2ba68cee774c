"""Folders of pictures as cameras, scanners and scripts write them."""

import logging
import shutil
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from client.datasets import cache
from client.datasets.images import folder as image_folder
from client.holdings import load_holding
from server.preflight import client_settings
from tests.support import small

pytestmark = pytest.mark.usefixtures("own_cache")

GREY = np.random.default_rng(0).integers(0, 256, (4, 6, 5), dtype=np.uint8)
GREY[0, 0, 0] = 255
COLOUR = np.random.default_rng(1).integers(0, 256, (4, 6, 5, 3), dtype=np.uint8)
ZERO = np.zeros((6, 5), np.uint8)


def saved(change=lambda x: x, suffix=".png", **options):
    return lambda x, stem: Image.fromarray(change(x)).save(f"{stem}{suffix}", **options)


def deep_png(change, colour_type):
    """Pillow cannot write 16-bit colour."""

    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    def save(x, stem):
        rows = change(x.astype(int)).astype(">u2")
        head = chunk(b"IHDR", struct.pack(">IIBBBBB", 5, 6, 16, colour_type, 0, 0, 0))
        body = chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows)))
        stem.with_suffix(".png").write_bytes(
            b"\x89PNG\r\n\x1a\n" + head + body + chunk(b"IEND", b"")
        )

    return save


def write(root, save=None, pictures=GREY, half="train"):
    for index, pixels in enumerate(pictures):
        (root / half / str(index // 2)).mkdir(parents=True, exist_ok=True)
        (save or saved())(pixels, root / half / str(index // 2) / str(index))
    return root


def levels(dataset):
    """From 0 to 255, channels last."""
    inputs = np.moveaxis(dataset.inputs, 1, -1)
    return inputs * (1.0 if inputs.dtype == np.uint8 else 255.0)


def as_rgb(pictures):
    return np.broadcast_to(pictures.reshape(4, 6, 5, -1), (4, 6, 5, 3))


SAME_GREY = {
    "16 bits": saved(lambda x: x.astype(np.uint16) * 257),
    "12 bits in 16": saved(lambda x: np.rint(x * (4095 / 255)).astype(np.uint16)),
    "8 bits in 16": saved(lambda x: x.astype(np.uint16)),
    "16-bit PGM": saved(lambda x: x.astype(np.int32) * 257, ".pgm"),
    "big-endian TIFF": saved(lambda x: (x.astype(int) * 257).astype(">u2"), ".tif"),
    "32 bits": saved(lambda x: x.astype(np.int32) * 257, ".tif"),
    "floats to 1": saved(lambda x: x / np.float32(255), ".tif"),
    "floats to 255": saved(lambda x: x.astype(np.float32), ".tif"),
    "floats from -1": saved(lambda x: x / np.float32(127.5) - 1, ".pfm"),
    "tiny floats": saved(lambda x: x * np.float32(1e-9), ".tif"),
    "black ink": saved(lambda x: np.dstack([ZERO, ZERO, ZERO, x])),
    "white ink": saved(lambda x: np.dstack([ZERO + 255, x])),
    "cut out": saved(lambda x: np.dstack([np.where(x, x, 255), ZERO + 255 * (x > 0)]).astype("u1")),
    "16-bit grey and alpha": deep_png(lambda x: np.dstack([x, 0 * x + 65535]), 4),
    "no suffix": saved(suffix="", format="PNG"),
}
SAME_COLOUR = {
    "16 bits": deep_png(lambda x: x * 257, 2),
    "8 bits in 16": deep_png(lambda x: x, 2),
    "16 bits and alpha": deep_png(lambda x: np.dstack([x * 257, ZERO + np.int64(65535)]), 6),
    **{suffix: saved(suffix=suffix) for suffix in (".tga", ".jp2", ".sgi", ".dib", ".BMP")},
}
Image.init()
if "QOI" in Image.SAVE:  # From Pillow 11.3.
    SAME_COLOUR[".qoi"] = saved(suffix=".qoi")


@pytest.mark.parametrize(
    ("pictures", "save"),
    [pytest.param(GREY, save, id=name) for name, save in SAME_GREY.items()]
    + [pytest.param(COLOUR, save, id=f"colour {name}") for name, save in SAME_COLOUR.items()],
)
def test_a_picture_is_the_same_however_it_is_stored(tmp_path, pictures, save):
    dataset = image_folder.read(True, write(tmp_path, save, pictures))
    np.testing.assert_allclose(levels(dataset), as_rgb(pictures), atol=0.04)
    assert dataset.labels.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("order", [1, -1])
def test_depths_may_be_mixed(tmp_path, order):
    ways = iter([saved(), SAME_GREY["16 bits"], SAME_GREY["floats to 1"], saved()][::order])
    dataset = image_folder.read(True, write(tmp_path, lambda *given: next(ways)(*given)))
    np.testing.assert_allclose(levels(dataset), as_rgb(GREY), atol=1e-3)


@pytest.mark.parametrize(("shade", "background"), [(0, 255), (200, 0)])
def test_colours_stand_out_from_their_background(tmp_path, shade, background):
    pictures = COLOUR // 5 + shade
    cut_out = saved(lambda x: np.dstack([x, ZERO + np.uint8([255, 255, 255, 0, 0])]))
    found = levels(image_folder.read(True, write(tmp_path, cut_out, pictures)))
    np.testing.assert_array_equal(found[:, :, :3], pictures[:, :, :3])
    assert (found[:, :, 3:] == background).all()


# What a camera stores for each of the Exif standard's orientations.
STORED = {
    2: np.fliplr,
    3: lambda x: np.rot90(x, 2),
    4: np.flipud,
    5: np.transpose,
    6: np.rot90,
    7: lambda x: np.rot90(x, 2).T,
    8: lambda x: np.rot90(x, -1),
}


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize("orientation", STORED)
def test_a_cameras_rotation_is_undone(tmp_path, orientation, suffix):
    tags = Image.Exif()
    tags[274] = orientation
    options = {"quality": 100} if suffix == ".jpg" else {}
    write(tmp_path, saved(STORED[orientation], suffix, exif=tags, **options))
    np.testing.assert_allclose(levels(image_folder.read(True, tmp_path)), as_rgb(GREY), atol=2)


def folder_settings(folder, **options):
    data = {"name": "folder", "dir": folder, "samples_per_user": 2} | options
    return client_settings(small({"users": 2, "data": data}))


def test_every_node_takes_the_scale_of_the_test_set(tmp_path):
    write(tmp_path / "server", SAME_GREY["16 bits"], half="test")
    dim = write(tmp_path / "node", saved(lambda x: x.astype(np.uint16) * 8))
    held = load_holding(folder_settings(tmp_path / "server"), 0, dim)
    np.testing.assert_allclose(levels(held), as_rgb(GREY) * (8 / 257), rtol=1e-5)
    held = load_holding(folder_settings(tmp_path / "server", integer_range=[0, 2040]), 0, dim)
    np.testing.assert_allclose(levels(held), as_rgb(GREY), rtol=1e-5)


@pytest.mark.parametrize(("size", "shape"), [(4, (4, 4)), ([3, 7], (3, 7)), ("3x7", (3, 7))])
def test_mixed_sizes_need_an_image_size(tmp_path, size, shape):
    flat = [np.full((5 + n, 9 - n), 60 * n, np.uint8) for n in range(4)]
    flat[3] = flat[3].astype(np.uint16) * 257
    write(tmp_path, pictures=flat, half="test")
    with pytest.raises(ValueError, match=r"1\.png is 8 x 6 .*data\.image_size"):
        folder_settings(tmp_path)
    assert folder_settings(tmp_path, image_size=size).input_shape == (3, *shape)
    found = levels(image_folder.read(False, tmp_path, size))
    np.testing.assert_allclose(found.mean(axis=(1, 2, 3)), [0, 60, 120, 180], atol=1e-3)


@pytest.mark.parametrize("name", ["val", "Validation"])
def test_validation_serves_where_there_is_no_labelled_test_set(tmp_path, caplog, name):
    write(tmp_path, half=name)
    shutil.copytree(tmp_path / name / "0", tmp_path / "test")
    with caplog.at_level(logging.INFO, "client"):
        assert len(image_folder.read(False, tmp_path)) == 4
    assert f"{name} serves as the test set" in caplog.text
    assert len(image_folder.read(False, write(tmp_path, pictures=GREY[:3], half="test"))) == 3


def test_skipped_files_are_counted_on_every_run(tmp_path, caplog):
    write(tmp_path)
    for name in ("0/a.xml", "0/b.xml", "1/notes.txt", "1/.DS_Store"):
        (tmp_path / "train" / name).write_bytes(b"not for Pillow")
    (tmp_path / "train/1/more").mkdir()
    shutil.copy(tmp_path / "train/1/2.png", tmp_path / "train/1/more")
    for _ in range(2):
        caplog.clear()
        assert image_folder.read(True, tmp_path).labels.tolist() == [0, 0, 1, 1, 1]
        assert "Skipped 3 of the 8 files" in caplog.text
        assert "2 .xml, 1 .txt" in caplog.text


def write_tree(root, train, test, owners, classes):
    """Each picture's shade is the number of its class. `{o}` and `{c}` stand for the folders."""
    for half, route in (("train", train), ("test", test)):
        for owner in owners.split():
            for shade, name in enumerate(classes.split()):
                (place := root / half / route.format(o=owner, c=name)).mkdir(0o777, True, True)
                Image.fromarray(ZERO + shade).save(place / f"{owner}.png")
    return root


def assert_true_classes(root, classes, **options):
    for train in (True, False):
        dataset = image_folder.read(train, root, **options)
        assert dataset.classes == tuple(classes.split())
        np.testing.assert_array_equal(dataset.labels, dataset.inputs[:, 0, 0, 0])


@pytest.mark.parametrize(
    ("train", "test", "owners", "classes"),
    [
        ("{o}/{c}", "{o}/{c}", "client0 client1 client2", "cat dog"),
        ("{o}/{c}", "{o}/{c}", "Hospital_A", "0 1"),
        ("{o}/{c}", "{c}", "alice bob", "cat dog"),
        ("{o}/{c}", "{c}", "0 1 2", "0 1"),
        ("{c}", "{o}/{c}", "alice bob", "cat dog"),
        ("{o}/{c}", "new_{o}/{c}", "alice bob", "cat dog"),
        ("{o}/images/{c}", "{o}/{c}/images", "site1 site2", "cat dog"),
        ("client_{c}/{c}", "client_{c}/{c}", "a", "cat dog"),
        ("{c}/images", "{c}/images", "a b", "cat dog"),
        ("{c}/{o}", "{c}", "indoor outdoor", "cat dog"),
        ("{c}/{o}", "{c}/{o}", "batch1 batch2", "cat dog"),
        ("{c}/{o}", "{c}/{o}", "client0 client1", "cat dog"),
        ("{c}/{o}_{c}", "{c}/{o}_{c}", "big small", "cat dog"),
        ("{c}", "{c}", "a b", "device1 device2"),
    ],
)
def test_the_classes_are_found_among_clients_and_subfolders(tmp_path, train, test, owners, classes):
    assert_true_classes(write_tree(tmp_path, train, test, owners, classes), classes)


@pytest.mark.parametrize(
    ("train", "test", "owners", "level"),
    [
        ("{o}/{c}", "{o}/{c}", "alice bob", 2),
        ("{c}/{o}", "{c}/{o}", "indoor outdoor", 1),
        ("{o}/{c}", "{c}", "0 1", 2),
    ],
)
def test_a_layout_with_two_readings_needs_the_class_level(tmp_path, train, test, owners, level):
    write_tree(tmp_path, train, test, owners, "0 1")
    with pytest.raises(ValueError, match=r"set data\.class_level to 1 for .* or to 2 for"):
        image_folder.read(True, tmp_path)
    assert_true_classes(tmp_path, "0 1", class_level=level)
    assert folder_settings(tmp_path, class_level=level).classes == ("0", "1")


@pytest.mark.parametrize("route", ["{o}", "{o}/images", "../{o}/{c}"])
def test_clients_with_no_classes_below_train_are_refused(tmp_path, route):
    write_tree(tmp_path, route, "{c}", "client0 client1", "cat dog")
    with pytest.raises(ValueError, match=r"train/<client>/<class>/"):
        image_folder.read(True, tmp_path)


def test_the_first_releases_cache_is_not_used(tmp_path, monkeypatch, own_cache):
    with monkeypatch.context() as patch:
        patch.setattr(cache, "_FORMAT", 1)
        image_folder.read(True, write(tmp_path))
    (stale,) = own_cache.glob("decoded-1/*/inputs.npy")
    np.save(stale, np.zeros((4, 3, 6, 5), np.uint8))
    np.testing.assert_array_equal(levels(image_folder.read(True, tmp_path)), as_rgb(GREY))


def test_faults_are_named(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"It holds pets/ \(0/, 1/\)"):
        image_folder.read(True, write(tmp_path / "a", half="pets"))
    with pytest.raises(ValueError, match=r"0\.tif .* has pixels that are NaN"):
        image_folder.read(
            True, write(tmp_path / "b", saved(lambda x: x * np.float32("nan"), ".tif"))
        )
    monkeypatch.setattr(image_folder, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="more than the limit"):
        image_folder.read(True, write(tmp_path / "c", SAME_GREY["16 bits"]))


def test_clients_that_share_no_class_need_the_class_level(tmp_path):
    for owner, classes in (("alice", "cat dog"), ("bob", "eel fox")):
        write_tree(tmp_path, "{o}/{c}", "{o}/{c}", owner, classes)
    with pytest.raises(ValueError, match=r"to 1 for alice, bob or to 2 for cat"):
        image_folder.read(True, tmp_path)
    assert folder_settings(tmp_path, class_level=2).classes == ("cat", "dog", "eel", "fox")
    assert folder_settings(tmp_path, class_level="outer").classes == ("alice", "bob")


def test_no_picture_in_a_folder_is_left_out(tmp_path):
    root, train = write(tmp_path / "data"), tmp_path / "data/train"
    (train / "1/linked").symlink_to(write(tmp_path / "more") / "train/0")
    (train / "1/loop").symlink_to(train)
    (train / "0/0.dng").write_bytes(b"a raw copy of 0.png")
    assert image_folder.read(True, root, class_level=1).labels.tolist() == [0, 0, 1, 1, 1, 1]
    with pytest.raises(ValueError, match=r"pictures are in none: .*0\.png"):
        image_folder.read(True, root, class_level=2)
    (train / "0/a.HEIC").write_bytes(b"not for Pillow")
    with pytest.raises(ValueError, match=r"cannot decode these pictures: .*a\.HEIC"):
        image_folder.read(True, root)


def test_the_limit_holds_before_a_picture_is_enlarged(tmp_path, monkeypatch):
    monkeypatch.setattr(image_folder, "MAX_BYTES", 10**6)
    monkeypatch.setattr(image_folder, "_resized", lambda *_: pytest.fail("it was enlarged"))
    with pytest.raises(ValueError, match="more than the limit"):
        image_folder.read(True, write(tmp_path), 10_000)
