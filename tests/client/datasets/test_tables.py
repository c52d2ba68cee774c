"""Hugging Face tables and pictures among samples give what arrays and folders give."""

import datasets
import numpy as np
import pytest
from flwr_datasets.partitioner import NaturalIdPartitioner
from PIL import Image

from client.datasets import own
from client.datasets.images import folder as image_folder
from client.holdings import read_now
from client.process_state import Holder, ProcessState
from server.preflight import client_settings, data_hashes, load_test_set
from tests.client.datasets.test_images import COLOUR, GREY, SAME_COLOUR, SAME_GREY, saved, write
from tests.support import small

pytestmark = pytest.mark.usefixtures("own_cache")
LABELS = [0, 0, 1, 1]


def table_of(features=None, **columns):
    table = datasets.Dataset.from_dict({"label": LABELS} | columns)
    return table.cast(datasets.Features(table.features | features)) if features else table


def everything(labels, users, rng):
    return [np.arange(len(labels))]


def held(train, test=None, own_folder=None, **changes):
    def halves(is_training, folder, both=(train if test is None else test, train)):
        return both[is_training]

    settings = {"users": 1, "data.name": halves, "data.split": everything} | changes
    state, holder = ProcessState(client_settings(small(settings))), Holder(0, own_folder)
    state.samples(holder)
    return read_now(state.holding(holder), state.settings)


def fractions(inputs):
    return np.asarray(inputs) / (255 if inputs.dtype == np.uint8 else 1)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.cast_column("x", datasets.Array2D((6, 5), "uint8")),
        lambda table: table.with_format("torch"),
        lambda table: table.with_transform(lambda batch: batch),
    ],
)
def test_bytes_stay_bytes(change):
    inputs = np.asarray(held(change(table_of(x=list(GREY)))).inputs)
    np.testing.assert_array_equal(inputs, GREY, strict=True)


def in_modes(*modes, suffix=".tif", **options):
    def save(x, stem):
        mode = modes[int(stem.name) % len(modes)]
        Image.fromarray(x).convert(mode).save(f"{stem}{suffix}", **options)

    return save


def on_its_side():
    (tags := Image.Exif())[274] = 6
    return saved(np.rot90, exif=tags)


FILES = {
    **{f"grey {name}": (GREY, save) for name, save in SAME_GREY.items()},
    **{f"colour {name}": (COLOUR, save) for name, save in SAME_COLOUR.items()},
    **{mode: (COLOUR, in_modes(mode)) for mode in ("1", "L", "LA", "P", "PA", "RGBA", "CMYK")},
    "mixed modes": (COLOUR, in_modes("L", "P", "RGBA", "F")),
    "transparent palette": (COLOUR, in_modes("P", suffix=".png", transparency=100)),
    "exif": (COLOUR, on_its_side()),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_tables_pictures_are_those_of_a_folder(tmp_path, kind):
    pictures, save = FILES[kind]
    right = fractions(image_folder.read(True, write(tmp_path, save, pictures)).inputs)
    files = sorted(tmp_path.glob("train/*/*"))
    stored = [{"path": str(files[0]), "bytes": None}]
    stored += [{"path": None, "bytes": file.read_bytes()} for file in files[1:]]
    found = fractions(held(table_of({"image": datasets.Image()}, image=stored)).inputs)
    found = np.broadcast_to(found.reshape(4, 6, 5, -1), (4, 6, 5, 3))
    np.testing.assert_allclose(found, np.moveaxis(right, 1, -1), atol=1e-6)


@pytest.mark.parametrize(
    "packed",
    [
        lambda images: (images, LABELS),
        lambda images: list(zip(images, LABELS, strict=True)),
        lambda images: dict(enumerate(zip(images, LABELS, strict=True))),
        lambda images: table_of(image=images),
        lambda images: table_of(image=images).with_transform(lambda batch: batch),
    ],
    ids=["pair", "list", "on demand", "table", "transformed table"],
)
def test_a_palette_gives_its_colours(packed):
    images = [Image.fromarray(each).quantize(16) for each in COLOUR]
    right = [image.convert("RGB") for image in images]
    np.testing.assert_array_equal(np.asarray(held(packed(images)).inputs), right)


def test_the_test_set_settles_the_form_of_the_pictures():
    def table(pictures):
        return table_of(image=[*map(Image.fromarray, pictures)])

    dim, bright = (table(GREY.astype(np.uint16) * scale) for scale in (8, 257))
    np.testing.assert_allclose(held(dim, bright).inputs, GREY / 255 * 8 / 257, rtol=1e-5)
    assert held(table(GREY), table(COLOUR)).inputs.shape == COLOUR.shape
    with pytest.raises(ValueError, match="all the test pictures are grey"):
        held(table(COLOUR), table(GREY))
    as_grey = table(COLOUR).cast_column("image", datasets.Image(mode="L"))
    assert held(as_grey, table(GREY)).inputs.shape == GREY.shape
    with pytest.raises(ValueError, match=r"'image' in row 3 has the shape \(5, 5\), but \(6, 5\)"):
        held(table([*GREY[:3], GREY[3, :5]]))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("attention_mask", [[1, 0]] * 4),
        ("token_type_ids", [[0, 1]] * 4),
        ("age", [30, 40, 50, 60]),
        ("country", list("abab")),
    ],
)
def test_a_column_that_would_be_dropped_is_refused_by_name(tmp_path, name, values):
    table = table_of(x=[[1.0, 2.0]] * 4, **{name: values})
    for changes in (
        {},
        {"own_folder": tmp_path},
        {"data.split": "iid", "data.samples_per_user": 2},
    ):
        with pytest.raises(ValueError, match=f"no argument for {name}, .*data.inputs"):
            held(table, **changes)
    assert held(table, **{"data.inputs": "x"}).inputs.tolist() == [[1, 2]] * 4


def test_columns_that_are_no_input_are_let_through():
    rest = {"idx": range(4), "sentence": list("abcd"), "coarse_label": LABELS, "user": LABELS}
    table = table_of(pixel_values=[[1, 2]] * 4, site=[7] * 4, **rest)
    by_site = {"data.split": NaturalIdPartitioner("site")}
    assert len(held(table, **by_site)) == 4
    with pytest.raises(ValueError, match="for age, which would not be used"):
        held(table.add_column("age", [1, 2, 3, 4]), **by_site)


def test_halves_that_number_their_classes_differently_are_refused():
    train, test = (
        table_of({"label": datasets.ClassLabel(names=names)}, x=list(GREY))
        for names in (["cat", "dog"], ["dog", "cat"])
    )
    with pytest.raises(ValueError, match=r"label 0 is 'cat' in the train split .*, but 'dog'"):
        held(train, test)
    aligned = train.align_labels_with_mapping({"dog": 0, "cat": 1}, "label")
    assert held(aligned, test).labels.tolist() == [1, 1, 0, 0]


def test_a_table_past_the_limit_is_read_a_batch_at_a_time(monkeypatch):
    monkeypatch.setattr(own, "MAX_BYTES", GREY.nbytes - 1)
    table = table_of(x=list(GREY))
    assert not load_test_set(small({"data.name": lambda train, folder: table})).in_memory
    np.testing.assert_array_equal(held(table).inputs, GREY)


def test_an_image_of_labels_keeps_its_palettes_numbers():
    masks = [Image.fromarray(each).quantize(3) for each in COLOUR]
    pairs = list(zip(map(Image.fromarray, COLOUR), masks, strict=True))
    for data in (pairs, table_of(image=[x for x, _ in pairs], label=masks)):
        labels = load_test_set(small({"data.name": lambda *_, data=data: data})).labels
        np.testing.assert_array_equal(labels, [*map(np.asarray, masks)])


def test_the_hash_of_a_table_covers_the_columns_that_a_split_may_go_by():
    def digest(**changes):
        table = table_of(**{"x": list(GREY), "site_id": list("aabb")} | changes)
        return data_hashes(small({"data.name": lambda train, folder: table}), plan_only=False)

    assert digest() == digest()
    assert digest(site_id=list("abab")) != digest() != digest(x=list(GREY[::-1]))
