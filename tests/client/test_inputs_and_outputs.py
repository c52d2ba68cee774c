"""Samples with several inputs, outputs of several parts and token labels, against plain PyTorch."""

import collections
import dataclasses

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch import nn
from torch.nn import functional
from torch.utils.data import DataLoader, default_collate

from server.parts import check_simulation
from server.preflight import load_test_set
from tests.support import metrics, run, small

RNG = np.random.default_rng(0)
IDS = torch.tensor(RNG.integers(1, 20, (60, 6)))
LENGTHS = torch.arange(60) % 5 + 2
FEATURES = torch.tensor(RNG.normal(size=(60, 3)), dtype=torch.float32)
TWO = torch.arange(60) % 2
ROUNDS, RATE = 2, 0.3
Output = collections.namedtuple("Output", "logits hidden")


def settings(data, build=None, loss=None, **changes):
    """Three users who hold all the data, with no radio: a round is a step of gradient descent."""
    usual = {"users": 3, "rounds": ROUNDS, "planner": "ideal", "training.learning_rate": RATE}
    usual |= {"data.split": "iid", "data.samples_per_user": 20, "training.loss": loss}
    usual["data.name"] = data if isinstance(data, datasets.DatasetDict) else lambda *_: data
    if build:
        usual["model.name"] = lambda shape, outputs: seeded(build)
    return usual | {key.replace("__", "."): value for key, value in changes.items()}


def seeded(build):
    torch.manual_seed(0)
    return build()


def descended(build, loss_of):
    """The model after plain gradient descent, and its loss."""
    model = seeded(build)
    optimizer = torch.optim.SGD([p for p in model.parameters() if p.requires_grad], RATE)
    for _ in range(ROUNDS):
        optimizer.zero_grad()
        loss_of(model.train()).backward()
        optimizer.step()
    return model.eval(), loss_of(model).item()


def last_row(folder, changes):
    return metrics(run(folder, changes)).iloc[-1]


def halves(columns, **others):
    table = datasets.Dataset.from_dict(columns)
    return datasets.DatasetDict({"train": table, "test": table} | others)


class Packed(nn.Module):
    """It fails on a length of 0, and so cannot be tried on zeros."""

    def __init__(self):
        super().__init__()
        self.words, self.recurrent = nn.Embedding(20, 3), nn.GRU(3, 2)

    def forward(self, ids, lengths):
        packed = nn.utils.rnn.pack_padded_sequence(self.words(ids), lengths, True, False)
        return self.recurrent(packed)[1][0]


class TakesThePair(Packed):
    def forward(self, batch):
        return super().forward(*(batch.values() if isinstance(batch, dict) else batch))


class OnDemand(torch.utils.data.Dataset):
    def __init__(self, samples):
        self.samples = samples

    def __len__(self):
        return len(self.samples)

    def __getitem__(self, row):
        return self.samples[row]


PAIRS = [((ids, int(n)), int(y)) for ids, n, y in zip(IDS, LENGTHS, TWO, strict=True)]
DICTS = [({"ids": ids, "lengths": n}, y) for (ids, n), y in PAIRS]
COLUMNS = {"lengths": LENGTHS, "ids": IDS, "label": TWO}
SEVERAL = {
    "tuples": PAIRS,
    "tuples on demand": OnDemand(PAIRS),
    "lists": [(list(x), y) for x, y in PAIRS],
    "dicts": DICTS,
    "flat dicts on demand": OnDemand([x | {"labels": y} for x, y in DICTS]),
    "a tuple of arrays": ((IDS, LENGTHS), TWO),
    "a dict of arrays": ({"lengths": LENGTHS.tolist(), "ids": IDS}, TWO),
    "a list of dicts": ([x for x, _ in DICTS], TWO),
    "columns": COLUMNS,
    "a table": halves(COLUMNS | {"idx": range(60)}),
    "a transformed table": halves(COLUMNS).with_transform(lambda batch: batch),
}


@pytest.mark.parametrize(
    ("form", "model"),
    [*((form, Packed) for form in SEVERAL), ("tuples", TakesThePair), ("dicts", TakesThePair)],
)
def test_several_inputs_reach_the_model_as_pytorch_collates_them(tmp_path, form, model):
    inputs, labels = default_collate(PAIRS)
    trained, loss = descended(Packed, lambda m: functional.cross_entropy(m(*inputs), labels))
    row = last_row(tmp_path, settings(SEVERAL[form], model))
    assert row["test_loss"] == pytest.approx(loss, abs=1e-6) == row["train_loss"]
    assert row["test_accuracy"] == (trained(*inputs).argmax(1) == labels).double().mean().item()


class Mixed(nn.Module):
    def __init__(self):
        super().__init__()
        self.picture, self.rest = nn.Conv2d(3, 2, 2), nn.Linear(3, 2)

    def forward(self, image, about, word):
        sign = torch.tensor([[1.0 if each == "up" else -1.0] for each in word])
        return self.picture(image).flatten(1) + sign * self.rest(about["features"])


def test_pictures_text_and_nested_inputs_go_together(tmp_path):
    pixels = RNG.integers(256, size=(60, 2, 2, 3), dtype=np.uint8)
    words = ["up", "down", "up"] * 20
    parts = zip(map(Image.fromarray, pixels), FEATURES, words, TWO, strict=True)
    samples = [((image, {"features": x}, word), y) for image, x, word, y in parts]
    inputs = (torch.tensor(pixels).permute(0, 3, 1, 2) / 255 - 0.5), {"features": FEATURES}, words
    _, loss = descended(Mixed, lambda model: functional.cross_entropy(model(*inputs), TWO))
    found = last_row(tmp_path, settings(samples, Mixed, data__mean=0.5))["test_loss"]
    assert found == pytest.approx(loss, abs=1e-6)


X, Y, Z = FEATURES.T.numpy()
XYZ = {"x": X, "y": Y, "z": Z}
STACKED = {
    "named": (halves({"noise": Z, **XYZ, "kind": TWO}), {"inputs": [*XYZ], "target": "kind"}),
    "with commas": (halves({**XYZ, "label": TWO}), {"inputs": "x, y, z"}),
    "all of them": (halves({"id": range(60), **XYZ, "label": TWO}), {}),
    "a vector and a number": (halves({"x": FEATURES[:, :2], "z": Z, "y": TWO}), {"inputs": "x,z"}),
    "a frame": (pd.DataFrame({**XYZ, "label": TWO}, index=range(60, 0, -1)), {}),
    "a tuple of numbers": (
        [(tuple(x.tolist()), y) for x, y in zip(FEATURES, TWO, strict=True)],
        {},
    ),
    "in another order": (
        halves({"z": Z, "x": X, "y": Y, "label": TWO}, test=halves({**XYZ, "label": TWO})["test"]),
        {},
    ),
}


class Linear(nn.Linear):
    def __init__(self, shape, outputs):
        super().__init__(shape[0], outputs)

    def forward(self, x, **options):
        return super().forward(x)


@pytest.mark.parametrize("model", ["softmax", Linear])
@pytest.mark.parametrize("form", STACKED)
def test_numeric_columns_are_stacked(tmp_path, form, model):
    data, named = STACKED[form]
    named = {f"data.{key}": value for key, value in named.items()}
    right, found = (
        last_row(tmp_path / name, settings(each, model__name=model) | more)["test_loss"]
        for name, each, more in (("a", (FEATURES, TWO), {}), ("b", data, named))
    )
    assert found == pytest.approx(right, abs=1e-7)


def test_several_target_columns_are_stacked(tmp_path):
    table = settings(halves(XYZ), data__target=["z", "x"])
    arrays = settings((Y[:, None], np.c_[Z, X]))
    right = last_row(tmp_path / "a", arrays)["test_loss"]
    assert last_row(tmp_path / "b", table)["test_loss"] == right


def test_a_function_with_an_argument_target_gets_it():
    def data(train, folder, target="none"):
        return FEATURES, {"two": TWO, "three": LENGTHS % 3}[target]

    parts = check_simulation(small(settings(None, data__name=data, data__target="three")))
    assert parts.evaluator.client_settings.outputs == 3


@pytest.mark.parametrize("blank", [-1, None, "dropped"])
def test_a_test_split_with_no_labels_gives_way_to_validation(tmp_path, blank):
    labelled = halves({"x": FEATURES, "label": TWO})
    columns = {"x": -FEATURES} | ({} if blank == "dropped" else {"label": [blank] * 60})
    data = datasets.DatasetDict(labelled, test=halves(columns)["test"], validation=labelled["test"])
    right = last_row(tmp_path / "a", settings(labelled))["test_loss"]
    assert last_row(tmp_path / "b", settings(data))["test_loss"] == right


def test_a_test_split_whose_first_labels_are_minus_one_stays(tmp_path):
    signs = halves({"x": np.zeros((1200, 1)), "label": [-1] * 1100 + [1] * 100})
    data = datasets.DatasetDict(signs, validation=signs["test"].select([0, 1199]))
    assert len(load_test_set(small(settings(data, loss="mse")))) == 1200
    data["test"] = signs["test"].select(range(10))
    assert len(load_test_set(small(settings(data, loss="mse")))) == 2


def spoilt(value, column="x", split="train"):
    columns = {"x": FEATURES.tolist(), "age": X.tolist(), "label": TWO.tolist()}
    whole = datasets.Dataset.from_dict(columns)
    columns[column][7] = value
    return datasets.DatasetDict({"train": whole, "test": whole, split: halves(columns)[split]})


BOTH = {"data__inputs": ["x", "age"]}
WITH_NO_CLASS = spoilt(-1, "label", "test").cast_column("label", datasets.ClassLabel(num_classes=2))


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (spoilt([1.0]), BOTH, r"train split .*'x' in row 7 has the shape \(1,\), but \(3,\)"),
        (spoilt([1.0, None, 2.0], split="test"), BOTH, "test split .*'x' in row 7 is missing"),
        (spoilt(None), BOTH, "train split .*'x' in row 7 is missing"),
        (spoilt(None, "age"), BOTH, "train split .*'age' in row 7 is missing"),
        (spoilt(None, "label"), BOTH, "train split .*'label' in row 7 is missing"),
        (WITH_NO_CLASS, BOTH, "test split .*'label' in row 7 has no class.*validation"),
        (([[1, 2], [1, 2], [3]], [0, 1, 0]), {}, r"test split .*the input in row 2 has the shape"),
        ([([[1], [2, 3]], 0)], {}, "the input in row 0 has parts of unequal lengths"),
        (([["1"], ["a"]], [0, 1]), {}, "the input in row 1 is not a number"),
        ((FEATURES, TWO[1:]), {}, "equally many rows of each, but has .*60.*59"),
        (spoilt(0.0, "age"), {"data__inputs": "Age"}, "'Age', but there are only x, age, label"),
        (spoilt(0.0, "age"), {}, "no argument for age"),
        (halves(XYZ | {"kind": TWO}), {}, "holds the labels: name it as data.target"),
        (halves({"a": X, "uv_index": Y, "label": TWO}), {}, "no argument for uv_index"),
        (halves({"a": X, "b": ["n"] * 60, "label": TWO}), {"data__inputs": "a,b"}, "text into"),
        (halves({"sentence": ["n"] * 60, "idx": TWO, "label": TWO}), {}, "text into"),
        ((FEATURES, TWO), {"data__target": "y"}, "data.target names columns, but .* is no table"),
        (halves({"input_ids": IDS, "attention_mask": IDS[:, 1:]}), {}, "not as long as input_ids"),
    ],
)
def test_a_refusal_says_where_the_fault_is(data, changes, words):
    with pytest.raises(ValueError, match=words):
        check_simulation(small(settings(data, **changes)))


def test_a_mask_is_left_out_only_for_a_model_with_no_place_for_it():
    class Words(nn.EmbeddingBag):
        def forward(self, ids, mask=None):
            return super().forward(ids)

    data = halves({"input_ids": IDS, "attention_mask": IDS > 0, "label": TWO})
    check_simulation(small(settings(data, lambda: nn.Sequential(Words(20, 2)))))
    with pytest.raises(ValueError, match="no argument for attention_mask"):
        check_simulation(small(settings(data, lambda: Words(20, 2))))


@dataclasses.dataclass
class Plain:
    logits: torch.Tensor
    hidden: torch.Tensor


class Finished(nn.Module):
    def __init__(self, finish, outputs=2):
        super().__init__()
        self.words, self.finish = nn.Embedding(20, outputs), finish

    def forward(self, ids):
        return self.finish(self.words(ids))


def penalised(logits, hidden, labels):
    return functional.cross_entropy(logits, labels) + 0.1 * hidden.square().mean()


OUTPUTS = {
    "named": (lambda h: Output(h.mean(1), h), lambda out, y: penalised(*out, y)),
    "tuple": (lambda h: (h.transpose(0, 1), h.mean(1)), lambda out, y: penalised(*out[::-1], y)),
    "dict": (
        lambda h: {"a": h.mean(1), "b": h.mean()},
        lambda o, y: penalised(o["a"], 0 * o["b"], y),
    ),
    "object": (lambda h: Plain(h.mean(1), h), lambda o, y: penalised(o.logits, o.hidden, y)),
}


@pytest.mark.parametrize("kind", OUTPUTS)
def test_the_loss_gets_outputs_of_several_parts(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("client.learner._MOST", 25)
    finish, loss = OUTPUTS[kind]
    trained, right = descended(lambda: Finished(finish), lambda model: loss(model(IDS), TWO))
    changes = settings((IDS, TWO), lambda: Finished(finish), loss)
    row = last_row(tmp_path, changes | {"evaluation.metrics": {"again": loss}})
    assert row["test_loss"] == pytest.approx(right, abs=1e-6) == row["again"]
    guesses = trained.words(IDS).mean(1).argmax(1)
    assert row["test_accuracy"] == (guesses == TWO).double().mean().item()


def test_a_column_of_targets_stays_a_column_beside_outputs_of_several_parts(tmp_path):
    def build():
        return Finished(lambda h: torch.distributions.Normal(h.mean(1), 1.0), 1)

    def loss(normal, targets):
        return -normal.log_prob(targets)

    targets = FEATURES[:, :1]
    _, right = descended(build, lambda model: loss(model(IDS), targets).mean())
    found = last_row(tmp_path, settings((IDS, targets), build, loss))["test_loss"]
    assert found == pytest.approx(right, abs=1e-6)


def next_token(scores, labels):
    assert labels.dtype == torch.int64
    return functional.cross_entropy(scores[:, :-1].mT, labels[:, 1:])


def each_token(scores, labels):
    return functional.cross_entropy(scores.mT, labels)


@pytest.mark.parametrize("ignored", [0, 2])
@pytest.mark.parametrize(
    ("loss", "given", "shift"),
    [(next_token, next_token, 1), (each_token, each_token, 0), (each_token, None, 0)],
)
def test_tokens_have_a_loss_and_an_accuracy_without_those_left_out(
    tmp_path, loss, given, shift, ignored
):
    labels = torch.where(torch.arange(6) < 6 - ignored, IDS.roll(shift, 1), -100)
    trained, right = descended(lambda: Finished(lambda h: h, 20), lambda m: loss(m(IDS), labels))
    changes = settings((IDS, labels), lambda: Finished(lambda h: h, 20), given)
    outputs = check_simulation(small(changes)).evaluator.client_settings.outputs
    assert outputs == (20 if ignored or not given else 6)
    row = last_row(tmp_path, changes)
    guesses, answers = trained(IDS).argmax(2)[:, : 6 - shift], labels[:, shift:]
    assert row["test_loss"] == pytest.approx(right, abs=1e-6)
    assert row["test_accuracy"] == (guesses == answers)[answers >= 0].double().mean().item()


def test_a_mask_of_classes_for_a_picture_needs_no_loss(tmp_path):
    pictures = FEATURES.repeat(1, 16).reshape(60, 3, 4, 4) + torch.arange(4.0).roll(1)
    masks = pictures.argmax(1)
    trained, right = descended(
        lambda: nn.Conv2d(3, 3, 1), lambda model: functional.cross_entropy(model(pictures), masks)
    )
    row = last_row(tmp_path, settings((pictures, masks), lambda: nn.Conv2d(3, 3, 1)))
    assert row["test_loss"] == pytest.approx(right, abs=1e-6)
    assert row["test_accuracy"] == (trained(pictures).argmax(1) == masks).double().mean().item()


@pytest.mark.parametrize("dtype", [torch.int64, torch.bool, torch.float32])
@pytest.mark.parametrize(
    ("last", "loss"),
    [
        (nn.Identity, nn.BCEWithLogitsLoss(pos_weight=torch.tensor(5.0))),
        (nn.Sigmoid, nn.BCELoss()),
        (nn.Sigmoid, nn.MSELoss()),
    ],
)
def test_one_score_for_two_classes_has_an_accuracy(tmp_path, last, loss, dtype):
    def build():
        return nn.Sequential(nn.Linear(3, 1), last())

    labels = FEATURES[:, :1] > 0
    trained, right = descended(build, lambda model: loss(model(FEATURES), labels.float()))
    row = last_row(tmp_path, settings((FEATURES, labels[:, 0].to(dtype)), build, loss))
    assert row["test_loss"] == pytest.approx(right, abs=1e-6)
    assert row["test_accuracy"] == ((trained[0](FEATURES) > 0) == labels).double().mean().item()


def test_counts_that_a_model_predicts_have_no_accuracy(tmp_path):
    def loss(outputs, counts):
        return functional.gaussian_nll_loss(outputs[..., 0], counts, outputs[..., 1].exp())

    changes = settings((IDS, IDS % 5), lambda: Finished(lambda h: h), loss, rounds=1)
    assert np.isnan(last_row(tmp_path, changes)["test_accuracy"])


@pytest.mark.parametrize("drop_last", [False, True])
def test_a_users_batches_have_the_sizes_of_a_data_loaders(tmp_path, drop_last):
    seen = []

    class Watching(nn.Linear):
        def forward(self, x):
            seen.extend([len(x)] * self.training)
            return super().forward(x)

    sizes = [33, 22, 5]
    changes = settings((FEATURES, TWO), lambda: Watching(3, 2), rounds=1)
    changes |= {"data.split": lambda *_: np.split(np.arange(60), np.cumsum(sizes)[:2])}
    changes |= {"training.local_epochs": 2, "training.batch_size": 16}
    run(tmp_path, changes | {"training.drop_last": drop_last})
    loaders = [DataLoader(range(size), 16, drop_last=drop_last) for size in sizes]
    right = [len(batch) for loader in loaders for _ in range(2) for batch in loader]
    assert seen[-len(right) :] == right


def test_a_user_with_no_batch_changes_nothing_and_a_run_with_none_is_refused():
    changes = {"training.drop_last": True, "training.batch_size": 15, "training.weight_decay": 0.1}
    evaluator = check_simulation(small(settings((FEATURES, TWO)) | changes)).evaluator
    learner, weights = evaluator.learner, evaluator.learner.initial_weights
    update = learner.train(weights, evaluator.samples.batch(np.arange(5)), 1, 0)
    np.testing.assert_allclose(update.gradient + 0.1 * weights, 0, atol=1e-8)
    with pytest.raises(ValueError, match="no user has more than 20 samples"):
        check_simulation(small(settings((FEATURES, TWO)) | changes | {"training.batch_size": 21}))


class Unpacks(Packed):
    """The same model for one array, whose last column holds the lengths."""

    def forward(self, packed):
        return super().forward(packed[:, :-1], packed[:, -1].clamp(min=1))


OPTIONS = {
    "data.split": ["iid", "stratified", "shards", "dirichlet"],
    "data.size_spread": [0, 0.3],
    "evaluation.validation": [0, 0.3],
    "training.batch_size": [None, 4],
    "training.local_epochs": [None, 2],
    "training.drop_last": [False, True],
    "training.weight_decay": [0, 0.1],
    "planner": ["ideal", "mrt"],
    "transmission": ["inversion", "sparse", "balanced"],
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_several_inputs_train_as_one_array_of_them_does_under_any_settings(tmp_path, seed):
    rng = np.random.default_rng(seed)
    changes = {key: values[rng.integers(len(values))] for key, values in OPTIONS.items()}
    changes |= {"data.samples_per_user": 12, "channel.noise_dbm": -90}
    one = settings((torch.column_stack([IDS, LENGTHS]), TWO), Unpacks) | changes
    several = settings([*SEVERAL.values()][rng.integers(len(SEVERAL))], Packed) | changes
    run(tmp_path / "several", several | {"rounds": 1})
    found = metrics(run(tmp_path / "several", several, True))
    pd.testing.assert_frame_equal(found, metrics(run(tmp_path / "one", one)), rtol=1e-5)
