"""Our encoding and decoding of arrays agree with Flower's own."""

import numpy as np
import pytest
from flwr.app import Array

from client.encoding import decoded, encoded, encoded_end_to_end

TABLE = np.arange(24).reshape(4, 6)


@pytest.mark.parametrize("dtype", ["f4", "f2", ">f4", "i8", "u1", "c8", "?", "U2"])
@pytest.mark.parametrize("view", [(), (0, 0, ...), (0,), np.s_[:, ::2], np.s_[:0]])
@pytest.mark.parametrize("order", ["C", "F"])
def test_each_side_reads_what_the_other_writes(dtype, view, order):
    array = TABLE.astype(dtype, order=order)[view]
    ours, theirs = encoded(array), Array(array)
    assert (ours.dtype, ours.shape, ours.stype) == (theirs.dtype, theirs.shape, theirs.stype)
    for found in (ours.numpy(), decoded(theirs), decoded(ours)):
        np.testing.assert_array_equal(found, array, strict=True)


def test_vectors_are_laid_end_to_end():
    parts = [row[::step] for row, step in zip(TABLE.astype("f4"), (1, 2, 3, 7), strict=True)]
    assert encoded_end_to_end(parts) == Array(np.concatenate(parts))


def test_the_bytes_decide_where_the_description_differs():
    array = Array(TABLE)
    array.dtype, array.shape = "float64", (6, 4)
    np.testing.assert_array_equal(decoded(array), TABLE, strict=True)
