"""MATLAB's files, written from the layout of its v7.3 format and with SciPy."""

import h5py
import numpy as np
from scipy.io import savemat


def cell(parts):
    held = np.empty((1, len(parts)), object)
    for place, part in enumerate(parts):
        held[0, place] = part
    return held


def structs(elements):
    held = np.empty((1, len(elements)), [(field, object) for field in elements[0]])
    for place, element in enumerate(elements):
        held[0, place] = tuple(element.values())
    return held


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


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
        node, kind = _references(group, name, value), "cell"
    elif value.dtype.names:
        node, kind = group.create_group(name), "struct"
        for field in value.dtype.names:
            _references(node, field, value[field])
    else:
        if np.iscomplexobj(value):
            value = np.ascontiguousarray(value).view([("real", float), ("imag", float)])
        node, kind = group.create_dataset(name, data=value, compression="gzip"), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _references(group, name, parts):
    store = group.file.require_group("#refs#")
    references = [[_put(store, str(len(store)), part).ref for part in row] for row in parts]
    return group.create_dataset(name, data=references, dtype=h5py.ref_dtype)
