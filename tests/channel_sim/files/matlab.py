"""MATLAB's files, written from the layout of its v7.3 format and with SciPy."""

import h5py
import numpy as np
from scipy.io import savemat


def cell(parts):
    held = np.empty((1, len(parts)), object)
    for place, part in enumerate(parts):
        held[0, place] = part
    return held


def save_v7(path, variables):
    savemat(path, variables, do_compression=True)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _put(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, inner in value.items():
            _put(node, field, inner)
    elif (value := np.atleast_2d(value).T).dtype == object:
        store = group.file.require_group("#refs#")
        references = [[_put(store, str(len(store)), part).ref for part in row] for row in value]
        node, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    else:
        if np.iscomplexobj(value):
            value = np.ascontiguousarray(value).view([("real", float), ("imag", float)])
        node, kind = group.create_dataset(name, data=value, compression="gzip"), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
