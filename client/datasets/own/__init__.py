"""A user's own data set, which `factory(train, folder, **options)` makes.

Whatever that returns is seen as named columns, which get their `Roles` and are then gathered.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Image

from client.datasets.dataset import MAX_BYTES, Dataset, Indices, InputsOnDemand, numbered
from client.datasets.hashing import hash_of, single_columns
from client.datasets.images.pictures import Picture
from client.datasets.images.rendering import PictureForm
from client.datasets.own import tables
from client.datasets.own.gathering import Gathering
from client.datasets.own.pairs import as_columns, copied, lists_samples
from client.datasets.own.roles import INPUT, TOKENS, Roles, table_roles
from client.datasets.own.several import SeveralInputs, arrays_in
from client.datasets.search import some_of
from client.factories import call_factory, running_user_code, takes_argument
from client.seeding import client_stream, seeded_globals

# The options that name a table's columns, unless the factory has arguments of these names.
COLUMN_OPTIONS = ("inputs", "target")
# What the test set settles for all nodes comes among the options. No argument has such a name.
FORM_KEY, CLASSES_KEY, INPUTS_KEY = "form of the pictures", "declared classes", "input columns"


def read(name: str, train: bool, folder: Path | None, /, **options: Any) -> Dataset:
    """Call the factory, which returns (inputs, labels), a table, or a Dataset of torch.

    A third array, or a third part of each sample, holds user ids.
    """
    told = {key: options.pop(key, None) for key in (FORM_KEY, CLASSES_KEY, INPUTS_KEY)}
    ours = [key for key in COLUMN_OPTIONS if key in options and not takes_argument(name, key)]
    named = {key: value for key in ours if (value := options.pop(key)) is not None}
    # Both halves get one seed, so that a factory that splits at random splits the same way twice.
    with seeded_globals(client_stream(0, "data")):
        made = call_factory(name, train, folder, **options)
        made = tables.half_of(made, train) if tables.has_tables(made) else made
        return _Reader(f"the {'train' if train else 'test'} split of {name}", named, told).of(made)


class _Reader:
    """Reads one half, with the columns that are `named` and what the test set has `told`."""

    def __init__(self, source: str, named: dict[str, Any], told: dict[str, Any]) -> None:
        self._source, self._named, self._told = source, named, told

    def of(self, made: Any) -> Dataset:
        from torch.utils.data import TensorDataset

        roles = None
        if isinstance(made, tuple) and len(made) > 1:
            with running_user_code(f"reading {self._source} as (inputs, labels)"):
                if lists_samples(made[0]):
                    made = list(zip(*made, strict=True))
                else:
                    made, roles = as_columns(made, len(made[1]))
        if not hasattr(made, "__getitem__") or not hasattr(made, "__len__") or not len(made):
            raise ValueError(
                f"{self._source} must be (inputs, labels), a table, or a Dataset that has samples, "
                f"__len__ and __getitem__. It is an empty or other {type(made).__name__}"
            )
        if tables.is_a(made, "datasets", "Dataset"):
            return self._of_table(made)
        if tables.is_table(made) or (isinstance(made, Mapping) and 0 not in made):
            return self._of_whole_columns(made, roles)
        with self._reading(0), seeded_globals(client_stream(0, "samples")):
            roles = None if isinstance(first := made[0], Mapping) else as_columns(first)[1]
        gathering = self._with_roles(roles or self._roles(first), len(made))
        # Only these are known to give the same sample each time, and to be in memory already.
        return self._of_samples(made, gathering, hold=type(made) in (list, TensorDataset))

    def _roles(self, first: Mapping[str, Any], declared: Sequence[str] = ()) -> Roles:
        named, self._named = self._named, {}
        try:
            return table_roles(first, declared, named)
        except ValueError as error:
            raise ValueError(f"in {self._source}, {error}") from None

    def _with_roles(self, roles: Roles, count: int) -> Gathering:
        """The gathering of all rows. The test set settles which columns are joined, and how."""
        if self._named:
            raise ValueError(
                f"data.{min(self._named)} names columns, but {self._source} is no table. If it is "
                "meant for your function, give that an argument of this name"
            )
        inputs, joined, extras = self._told[INPUTS_KEY] or (
            roles.inputs,
            roles.joined,
            roles.extras,
        )
        roles = roles._replace(extras=tuple(name for name in roles.extras if name in extras))
        if len(inputs) > 1 or set(inputs) <= set(roles.inputs):
            if missing := [name for name in inputs if name not in roles.inputs]:
                raise ValueError(
                    f"{self._source} lacks the test set's inputs {some_of(missing)}. To leave a "
                    "column out, name the others as data.inputs"
                )
            inputs = tuple(dict.fromkeys([*inputs, *roles.inputs]))
            roles = roles._replace(inputs=inputs, joined=tuple(joined))
        return Gathering(self._source, roles, range(count))

    def _of_table(self, table: Any) -> Dataset:
        declared = tables.declared_classes(table)
        with self._reading(0):
            first = tables.first_row(table)
        gathering = self._with_roles(self._roles(first, [*declared]), len(table))
        rows, target = tables.Rows(table, gathering.roles), gathering.roles.targets[0]
        classes = declared.get(target, []) if len(gathering.roles.targets) == 1 else []
        for number, pair in enumerate(zip(classes, self._told[CLASSES_KEY] or [], strict=False)):
            if pair[0] != pair[1]:
                raise ValueError(
                    f"the label {number} is {pair[0]!r} in {self._source}, but {pair[1]!r} in the "
                    "test set. Number them alike, with the Dataset's align_labels_with_mapping"
                )
        size = sum(each.nbytes for each in arrays_in(self._sample(rows, 0, gathering)))
        hold = rows.is_fixed and len(rows) * size <= MAX_BYTES
        # The hash of a table has these apart from its inputs.
        singles = [*single_columns(table.select([0])).keys() - {gathering.roles.inputs[0]}]
        if hold and rows.has_arrays:
            dataset = self._of_columns(rows.columns(slice(None)), gathering, singles)
        else:
            dataset = self._of_samples(rows, gathering, hold, singles)
        if classes and dataset.labels.ndim == 1 and (dataset.labels == -1).any():
            what = "has no class. Filter out such rows, or add a split validation with labels"
            raise gathering.fault(int(np.argmax(dataset.labels == -1)), target, what)
        return replace(
            dataset,
            classes=dataset.classes and max(dataset.classes, numbered(len(classes)), key=len),
            choices=dataset.choices | ({CLASSES_KEY: classes} if classes else {}),
            table=table,
        )

    def _of_whole_columns(self, given: Any, roles: Roles | None) -> Dataset:
        # In a list or an array, unlike a Series, a row is found by its number.
        columns = {
            str(name): values if isinstance(values, list | tuple) else np.atleast_1d(values)
            for name, values in given.items()
        }
        counts = {name: len(values) for name, values in columns.items()}
        if min(counts.values()) < max(count := max(counts.values()), 1):
            raise ValueError(f"{self._source} needs equally many rows of each, but has {counts}")
        first = {name: values[0] for name, values in columns.items()}
        gathering = self._with_roles(roles or self._roles(first), count)
        if not any(isinstance(value, Image) for value in first.values()):
            return self._of_columns(columns, gathering)
        samples = [{name: values[row] for name, values in columns.items()} for row in range(count)]
        return self._of_samples(samples, gathering, hold=True)

    def _of_columns(
        self, columns: Mapping[str, Any], gathering: Gathering, unhashed: Sequence[str] = ()
    ) -> Dataset:
        dataset, roles = gathering.dataset(columns), gathering.roles
        if isinstance(dataset.inputs, SeveralInputs):
            hashed = [v for name, v in dataset.inputs.columns.items() if name not in unhashed]
            dataset = replace(dataset, inputs_hash=hash_of(*arrays_in(hashed)))
        return _with_choices(dataset, roles)

    def _of_samples(
        self, made: Any, gathering: Gathering, hold: bool, unhashed: Sequence[str] = ()
    ) -> Dataset:
        """Read a sequence of samples. Unless it is to `hold` them, they are read for each batch."""
        from torch.utils._pytree import tree_leaves

        from client.fresh.reach import generators_in

        roles, generators = gathering.roles, () if hold else tuple(generators_in(made))
        inputs = [name for name in (*roles.inputs, *roles.extras) if name not in unhashed]
        needed = {*roles.targets, roles.user, *(roles.inputs if TOKENS in roles.targets else ())}
        kept: list[dict[str, Any]] = []
        hashes: list[str] = []

        def pictures() -> Iterator[Picture]:
            """Go through the samples once. Unless they are held, only the first keeps its input."""
            for row in gathering.rows:
                sample = self._sample(made, row, gathering)
                kept.append({k: v for k, v in sample.items() if hold or not row or k in needed})
                values = [sample[name] for name in inputs]
                if not hold:
                    hashes.append(hash_of(*tree_leaves(values)))
                yield from (value for value in values if isinstance(value, Picture))

        with seeded_globals(client_stream(0, "samples"), others=generators):
            form = PictureForm.settled(pictures(), self._told[FORM_KEY])
        gathering = gathering._replace(form=form)

        def read_rows(rows: Indices) -> Dataset:
            samples = [self._sample(made, row, gathering) for row in rows.tolist()]
            return gathering._replace(rows=rows.tolist()).dataset(_transposed(samples))

        if hold:
            dataset = self._of_columns(_transposed(kept), gathering, unhashed)
        else:
            example = gathering._replace(rows=[0]).inputs(_transposed(kept[:1]))
            on_demand = InputsOnDemand(read_rows, np.arange(len(made)), example, generators)
            dataset = _with_choices(gathering.labelled(on_demand, _transposed(kept)), roles)
            dataset = replace(dataset, inputs_hash=hash_of(hashes))
        has_pictures = any(isinstance(value, Picture) for value in kept[0].values())
        return replace(
            dataset, choices=dataset.choices | ({FORM_KEY: form} if has_pictures else {})
        )

    def _sample(self, made: Any, row: int, gathering: Gathering) -> dict[str, Any]:
        with self._reading(row):
            sample = made[row]
            columns = sample if isinstance(sample, Mapping) else as_columns(sample)[0]
            roles = gathering.roles
            return {name: copied(columns[name], name in roles.inputs) for name in roles.columns}

    def _reading(self, row: int) -> contextlib.AbstractContextManager[None]:
        return running_user_code(f"reading row {row} of {self._source}")


def _with_choices(dataset: Dataset, roles: Roles) -> Dataset:
    columns = roles.inputs, roles.joined, roles.extras
    choices = {} if roles.inputs == (INPUT,) else {INPUTS_KEY: columns}
    return replace(dataset, choices=choices, predicts_tokens=roles.targets == (TOKENS,))


def _transposed(samples: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [sample[name] for sample in samples] for name in samples[-1]}
