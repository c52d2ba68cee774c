"""A user's own data set, which `factory(train, folder, **options)` makes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL.Image import Image

from client.datasets import huggingface
from client.datasets.dataset import (
    MAX_BYTES,
    MAX_CLASSES,
    Dataset,
    Indices,
    InputsOnDemand,
    Owners,
    numbered,
)
from client.datasets.hashing import hash_of
from client.datasets.images.in_samples import PictureForm
from client.datasets.images.pictures import Picture, read_picture
from client.datasets.search import some_of
from client.factories import call_factory, running_user_code
from client.seeding import client_stream, seeded_globals

# What the test set settles for all nodes comes among the options. No argument has such a name.
_FORM_KEY, _CLASSES_KEY = "form of the pictures", "declared classes"


def read(name: str, train: bool, folder: Path | None, /, **options: Any) -> Dataset:
    """Call the factory, which returns (inputs, labels), or a Dataset of torch or Hugging Face.

    A third array, or a third part of each sample, holds user ids.
    """
    from torch.utils.data import TensorDataset

    form, classes = options.pop(_FORM_KEY, None), options.pop(_CLASSES_KEY, [])
    # Both halves get one seed, so that a factory that splits at random splits the same way twice.
    with seeded_globals(client_stream(0, "data")):
        made = call_factory(name, train, folder, **options)
        made = huggingface.half_of(made, train) if huggingface.has_tables(made) else made
        if isinstance(made, tuple):
            if not _begins_with_pictures(made):
                return _checked(name, made)
            with running_user_code(f"pairing the pictures of {name} with their labels"):
                made = list(zip(*made, strict=True))
        if not hasattr(made, "__getitem__") or not hasattr(made, "__len__") or not len(made):
            raise ValueError(
                f"{name} must return (inputs, labels), or a Dataset that has samples, __len__ "
                f"and __getitem__. It returned a {type(made).__name__}"
            )
        if huggingface.is_table(made):
            return _from_table(name, made, form, classes)
        # Only these are known to give the same sample each time, and to be in memory already.
        return _from_samples(name, made, type(made) in (list, TensorDataset), form)


def _begins_with_pictures(parts: tuple[Any, ...]) -> bool:
    is_listed = bool(parts) and isinstance(parts[0], list | tuple)
    return is_listed and any(isinstance(each, Image) for each in parts[0][:1])


def _from_table(name: str, table: Any, test_form: Any, test_classes: list[str]) -> Dataset:
    with running_user_code(f"reading {name}"):
        rows = huggingface.Rows(table)
    for number, (own, other) in enumerate(zip(rows.classes, test_classes, strict=False)):
        if own != other:
            raise ValueError(
                f"in {name}, the label {number} is {own!r} in the training data, but {other!r} in "
                "the test set. Number them alike, with the Dataset's align_labels_with_mapping"
            )
    first = _sample(name, rows, 0)[0]
    size = len(rows) * (first.values if isinstance(first, Picture) else first).nbytes
    dataset = _from_samples(name, rows, rows.is_fixed and size <= MAX_BYTES, test_form)
    if rows.classes and not dataset.classes:
        raise ValueError(f"{name} has samples with no class, as a competition's test set does")
    return replace(
        dataset,
        classes=max(dataset.classes, numbered(len(rows.classes)), key=len),
        choices=dataset.choices | ({_CLASSES_KEY: rows.classes} if rows.classes else {}),
        table=table,
        unused_columns=rows.unused,
    )


def _from_samples(name: str, made: Any, hold: bool, test_form: Any) -> Dataset:
    """Read a sequence of samples. Unless it is to `hold` them, they are read for each batch."""
    from client.fresh.reach import generators_in

    generators = () if hold else tuple(generators_in(made))
    kept: list[list[Any]] = []
    hashes: list[str] = []
    has_pictures = False

    def pictures() -> Iterator[Picture]:
        """Go through the samples once. Unless they are held, only the first keeps its input."""
        nonlocal has_pictures
        for row in range(len(made)):
            inputs, *rest = _sample(name, made, row)
            kept.append([inputs if hold or not row else None, *rest])
            if not hold:
                hashes.append(hash_of(*inputs) if isinstance(inputs, Picture) else hash_of(inputs))
            if isinstance(inputs, Picture):
                has_pictures = True
                yield inputs

    with seeded_globals(client_stream(0, "samples"), others=generators):
        form = PictureForm.settled(pictures(), test_form)
    choices = {_FORM_KEY: form} if has_pictures else {}
    if hold:
        return replace(_gathered(name, kept, form), choices=choices)

    def read_rows(rows: Indices) -> Dataset:
        return _gathered(name, [_sample(name, made, int(row)) for row in rows], form)

    example = _gathered(name, kept[:1], form).inputs[0]
    inputs = InputsOnDemand(read_rows, np.arange(len(made)), example, generators)
    _, labels, *users = zip(*kept, strict=True)
    dataset = _with_owners(name, _with_labels(name, inputs, np.array(labels)), users)
    return replace(dataset, choices=choices, inputs_hash=hash_of(hashes))


def _sample(name: str, made: Any, row: int) -> list[Any]:
    """The parts of one sample as arrays, but for an input that is a picture."""
    with running_user_code(f"reading sample {row} of {name} as (input, label)"):
        if isinstance(sample := made[row], Mapping):
            raise TypeError(f"it is a mapping of {some_of(map(str, sample))}")
        inputs, label, *user = sample
        inputs = read_picture(inputs) if isinstance(inputs, Image) else inputs
        # They are copied, since a Dataset may fill the same array again for its next sample.
        parts = inputs, label, *user
        return [each if isinstance(each, Picture) else np.asarray(each).copy() for each in parts]


def _gathered(name: str, samples: list[list[Any]], form: PictureForm) -> Dataset:
    inputs, *rest = zip(*samples, strict=True)
    with running_user_code(f"reading a picture of {name}"):
        arrays = [form.array(each) if isinstance(each, Picture) else each for each in inputs]
    if len(shapes := {each.shape for each in arrays}) > 1:
        raise ValueError(
            f"the inputs of {name} have several shapes: {some_of(map(str, sorted(shapes)), 3)}. "
            "Resize or pad them to one"
        )
    # Bytes stand for values from 0 to 1, also among floats.
    if any(each.dtype.kind == "f" for each in arrays):
        arrays = [each / np.float32(255) if each.dtype == np.uint8 else each for each in arrays]
    return _checked(name, (arrays, *rest))


def _with_owners(name: str, dataset: Dataset, further: Sequence[Any]) -> Dataset:
    """The data set with its users, if the one array that is `further` holds their ids."""
    if not further:
        return dataset
    ids = np.asarray(further[0]).ravel()
    is_float = ids.dtype.kind == "f"
    is_missing = any(each is None or each != each for each in ids.tolist())
    if further[1:] or len(ids) != len(dataset) or is_missing or (is_float and (ids % 1).any()):
        raise ValueError(
            f"after the inputs and labels, {name} may return only user ids: a whole number or a "
            f"name for each of its {len(dataset):,} samples"
        )
    return replace(dataset, owners=Owners.named((ids.astype(int) if is_float else ids).tolist()))


def _checked(name: str, parts: tuple[Any, ...]) -> Dataset:
    try:
        inputs, labels = (np.asarray(part) for part in parts[:2])
        if np.iscomplexobj(inputs) or np.iscomplexobj(labels):
            raise ValueError("complex numbers need their real and imaginary parts side by side")
        inputs = inputs if inputs.dtype.kind in "iu" else inputs.astype(np.float32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return (inputs, labels) or a Dataset: {error}") from error
    if inputs.ndim < 2 or labels.shape[:1] != inputs.shape[:1] or not labels.size:
        raise ValueError(f"{name} returned inputs of shape {inputs.shape}, labels {labels.shape}")
    if not np.isfinite(inputs).all():
        raise ValueError(f"{name} returned inputs with NaN or infinite values")
    return _with_owners(name, _with_labels(name, inputs, labels), parts[2:])


def _with_labels(name: str, inputs: Any, labels: NDArray[Any]) -> Dataset:
    labels = labels.ravel() if labels.size == len(labels) else labels
    if labels.dtype.hasobject:
        labels = np.array(labels.tolist())
    kind = labels.dtype.kind
    if labels.ndim == 1 and kind in "US":
        classes, numbers = np.unique(labels.astype(str), return_inverse=True)
        return Dataset(inputs, numbers.astype(np.int64), tuple(classes.tolist()))
    if kind not in "biuf":
        raise ValueError(f"{name} must return labels that are numbers or names, not {labels.dtype}")
    if labels.ndim == 1 and kind != "f" and 0 <= labels.min() <= labels.max() < MAX_CLASSES:
        return Dataset(inputs, labels.astype(np.int64), numbered(int(labels.max()) + 1))
    if not (np.abs(labels) <= np.finfo(np.float32).max).all():
        raise ValueError(f"{name} returned labels with NaN or infinite values")
    return Dataset(inputs, labels.astype(np.float32), ())
