"""Splits as parts: functions, Flower's partitioners, and the users that the data already has."""

import json
from unittest import mock

import datasets
import numpy as np
import pandas as pd
import pytest
from flwr_datasets import FederatedDataset
from flwr_datasets import partitioner as flowers
from PIL import Image

import fluidair
from client.holdings import load_holding
from server.preflight import client_settings
from tests.fluidair.study.support import timeless
from tests.support import metrics, run, small

pytestmark = pytest.mark.usefixtures("blank_figures")
USERS = 4


def arrays(train, folder=None):
    """The first input of each sample is its row."""
    count = 400 if train else 60
    rng = np.random.default_rng(int(train))
    inputs = np.c_[np.arange(count), rng.normal(size=(count, 3))].astype(np.float32)
    return inputs, inputs[:, 1:].argmax(axis=1)


def with_ids(train, folder):
    inputs, labels = arrays(train)
    return inputs, labels, np.array(["u10", "u2", "u2", "u1", "u7"] * (len(labels) // 5))


def tables(**more):
    halves = {}
    for name in ("train", "test"):
        inputs, labels = arrays(name == "train")
        columns = {key: make(len(labels)) for key, make in more.items()}
        halves[name] = datasets.Dataset.from_dict({"x": inputs, "label": labels, **columns})
    return datasets.DatasetDict(halves)


def held(changes):
    settings = client_settings(small({"users": USERS, "data.name": arrays} | changes))
    return [load_holding(settings, user, None) for user in range(settings.users)]


def rows_held(changes):
    inputs = [holding.inputs for holding in held(changes)]
    inputs = [each if isinstance(each, np.ndarray) else each.joined() for each in inputs]
    return [each[:, 0].astype(int).tolist() for each in inputs]


PARTITIONERS = {
    "iid": lambda: flowers.IidPartitioner(USERS),
    "dirichlet": lambda: flowers.DirichletPartitioner(USERS, "label", 0.5, seed=3),
    "shard": lambda: flowers.ShardPartitioner(USERS, "label", num_shards_per_partition=2),
    "pathological": lambda: flowers.PathologicalPartitioner(USERS, "label", 2),
    "square": lambda: flowers.SquarePartitioner(USERS),
    "size": lambda: flowers.SizePartitioner([10, 200, 90, 100]),
}


def flowers_own(partitioner, table, **options):
    options["partitioners"] = {"train": partitioner}
    federated = FederatedDataset(dataset="ylecun/mnist", **options)
    with (
        mock.patch("datasets.load_dataset", return_value=datasets.DatasetDict(train=table)),
        mock.patch("flwr_datasets.federated_dataset.event"),
    ):
        parts = [federated.load_partition(user) for user in range(USERS)]
    return [[int(x[0]) for x in part["x"]] for part in parts]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning:(datasets|pyarrow)")
@pytest.mark.parametrize("kind", PARTITIONERS)
@pytest.mark.parametrize("as_table", [False, True])
def test_a_partitioner_gives_exactly_flowers_partitions(kind, as_table):
    ours = PARTITIONERS[kind]()
    found = rows_held({"data.split": ours, "data.name": tables() if as_table else arrays})
    assert found == flowers_own(PARTITIONERS[kind](), tables()["train"])
    assert not ours.is_dataset_assigned()


def test_a_partitioner_may_see_the_rows_in_their_stored_order():
    found = rows_held({"data.split": PARTITIONERS["iid"](), "data.shuffle_rows": False})
    assert found == flowers_own(PARTITIONERS["iid"](), tables()["train"], shuffle=False)
    assert found[0] == list(range(100))


def test_a_config_names_a_partitioner_with_its_options():
    name = "flwr_datasets.partitioner:DirichletPartitioner"
    named = {"data.split": name, "data.partition_by": "label", "data.alpha": 0.5, "data.seed": 3}
    assert rows_held(named) == flowers_own(PARTITIONERS["dirichlet"](), tables()["train"])


@pytest.mark.slow
def test_a_partitioner_sees_the_columns_of_hugging_face_data():
    data = tables(site=lambda count: [f"s{row * 7 % USERS}" for row in range(count)])
    found = rows_held({"data.name": data, "data.split": flowers.NaturalIdPartitioner("site")})
    assert found == flowers_own(flowers.NaturalIdPartitioner("site"), data["train"])


@pytest.mark.processes
def test_hugging_face_data_and_a_partitioner_serve_a_comparison_that_can_be_extended(tmp_path):
    def study(data, out, draws):
        settings = {"users": USERS, "rounds": 2, "data.std": 100, "data.name": data}
        settings["data.split"] = PARTITIONERS["dirichlet"]()
        options = {"out": tmp_path / out, "jobs": 1, "report": False}
        return fluidair.compare(None, settings, ["fpa"], draws, **options)

    study(tables(), "table", 1)
    extended, fresh = study(tables(), "table", 2), study(arrays, "b", 2)
    pd.testing.assert_frame_equal(timeless(extended.results), timeless(fresh.results))


def test_pictures_in_hugging_face_data_are_read_with_their_declared_classes():
    pixels = np.random.default_rng(0).integers(256, size=(8, 5, 5, 3), dtype=np.uint8)
    features = datasets.Features(img=datasets.Image(), kind=datasets.ClassLabel(num_classes=5))
    columns = {"img": [*map(Image.fromarray, pixels)], "kind": [0, 1] * 4}
    table = datasets.Dataset.from_dict(columns, features)
    data = datasets.DatasetDict(train=table, test=table)
    (whole,) = held({"users": 1, "data.name": data, "data.split": lambda y, *_: [range(len(y))]})
    assert len(whole.classes) == 5
    np.testing.assert_array_equal(whole.inputs, pixels)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda: tables()["train"], "train_test_split"),
        (lambda: tables(z=range).rename_column("label", "a"), "which of the columns"),
    ],
)
def test_hugging_face_data_that_is_unclear_is_refused(data, words):
    with pytest.raises(ValueError, match=words):
        held({"data.name": data()})


def test_a_function_splits_with_the_seeds_generator_and_its_options():
    def split(labels, users, rng, keep: int = 400):
        return np.array_split(rng.permutation(len(labels))[:keep], users)

    first, again, other = (
        rows_held({"data.split": split, "data.keep": 10, "seed": seed}) for seed in (0, 0, 1)
    )
    assert first == again != other
    assert [*map(len, first)] == [3, 3, 2, 2]


@pytest.mark.parametrize(
    ("split", "words"),
    [
        (lambda y, users, rng: [[0]] * 3, "makes 3 parts, but users is 4"),
        (lambda y, users, rng: [[0], [], [1], [2]], "user 1 no samples"),
        (lambda y, users, rng: [[0], [-1], [1], [2]], "from 0 to 399"),
        (lambda y, users, rng: [[400]] * 4, "from 0 to 399"),
        (lambda y, users, rng: [y == 0] * 4, "integers"),
        (lambda y, users, rng: 1 / 0, "ZeroDivisionError"),
        (flowers.IidPartitioner(5), "makes 5 parts"),
        ("natural", "does not say whose"),
    ],
)
def test_a_split_that_cannot_serve_is_refused(split, words):
    with pytest.raises(ValueError, match=words):
        held({"data.split": split})


@pytest.mark.slow
def test_ids_from_a_factory_are_the_users_in_natural_order(tmp_path):
    changes = {"data.name": with_ids, "data.split": "natural", "users": USERS, "data.std": 100}
    ids = with_ids(True, None)[2]
    right = [np.flatnonzero(ids == name).tolist() for name in ("u1", "u2", "u7", "u10")]
    assert rows_held(changes) == right
    folder = run(tmp_path / "run", changes)
    assert pd.read_csv(folder.users)["samples"].tolist() == [80, 160, 80, 80]
    options = {"out": tmp_path / "plans", "plan_only": True, "report": False}
    planned = fluidair.compare(None, changes | {"array.antennas": 4}, ["pdd"], 1, **options)
    assert planned.results["objective"][0] == metrics(folder)["objective"][1]


def test_of_too_many_clients_the_seed_draws_some_and_too_few_are_refused(tmp_path):
    changes = {"data.name": with_ids, "data.split": "natural", "data.std": 100}
    drawn = {str(rows_held(changes | {"users": 2, "seed": seed})) for seed in range(6)}
    assert len(drawn) > 1
    notes = run(tmp_path, changes | {"users": 2}).read_summary()["notes"]
    assert any("Of the data's 4 clients, 2 take part" in note for note in notes)
    with pytest.raises(ValueError, match="set users to 4 or fewer"):
        held(changes | {"users": 5})


@pytest.mark.parametrize("route", ["{half}/{client}/{kind}", "{client}/{half}/{kind}"])
def test_a_folder_for_each_client_keeps_them_apart_and_an_empty_one_is_named(tmp_path, route):
    sizes = {"client2": 3, "client10": 1, "client3": 0, "client1": 2}
    for half in ("train", "test"):
        for client, size in sizes.items():
            for kind in ("cat", "dog"):
                place = tmp_path / "data" / route.format(half=half, client=client, kind=kind)
                place.mkdir(parents=True)
                for number in range(size):
                    Image.new("RGB", (4, 4), (size, 0, 0)).save(place / f"{number}.png")
    changes = {"data.name": "folder", "data.dir": tmp_path / "data", "users": 3}
    changes["data.split"] = "natural"
    holdings = held(changes)
    assert [(len(each), each.inputs.max()) for each in holdings] == [(4, 2), (6, 3), (2, 1)]
    assert holdings[0].classes == ("cat", "dog")
    notes = run(tmp_path / "a", changes).read_summary()["notes"]
    assert any("left out: client3" in note for note in notes)
    pooled = run(tmp_path / "b", changes | {"data.split": "iid", "data.samples_per_user": 2})
    assert any("set data.split to natural" in note for note in pooled.read_summary()["notes"])


def write_leaf(folder, encoding="utf-8", **changes):
    for half, files in {"train": [{"f2": 3, "f0": 0}, {"f1": 2}], "test": [{"f1": 1}]}.items():
        (folder / half).mkdir(parents=True)
        for number, sizes in enumerate(files):
            data = {
                user: {"x": [[size / 10] * 784] * size, "y": [61, 0, 5][-size:] if size else []}
                for user, size in sizes.items()
            }
            content = {"users": [*sizes], "num_samples": [*sizes.values()], "user_data": data}
            text = json.dumps(content | (changes if half == "train" else {}))
            (folder / half / f"all_data_{number}.json").write_text(text, encoding)
    return {"data.name": "femnist", "data.dir": folder, "data.split": "natural", "users": 2}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_leafs_files_give_their_writers(tmp_path, encoding):
    changes = write_leaf(tmp_path / "femnist" / "data", encoding) | {"data.dir": tmp_path}
    first, second = held(changes)
    assert (first.labels.tolist(), second.labels.tolist()) == ([0, 5], [61, 0, 5])
    np.testing.assert_array_equal(second.inputs, np.full((3, 1, 28, 28), np.float32(0.3)))
    with np.load(
        run(tmp_path / "run", changes | {"model": "cnn", "planner": "ideal"}).model
    ) as model:
        assert len([*model.values()][-1]) == 62


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"users": ["nobody"], "num_samples": [1]}, "lacks 'nobody'"),
        ({"num_samples": [7, 7]}, "num_samples is 7"),
        (
            {"users": ["a"], "num_samples": [1], "user_data": {"a": {"x": ["to be"], "y": ["o"]}}},
            "texts",
        ),
    ],
)
def test_a_faulty_leaf_file_is_named(tmp_path, changes, words):
    with pytest.raises(ValueError, match=rf"all_data_0\.json.*{words}"):
        held(write_leaf(tmp_path, **changes))
