"""MATLAB files in both generations: scipy writes 5 to 7, and 7.3 is written here from its description."""

import h5py
import numpy as np
from scipy.io import savemat

from rtcx.files.matlab import child
from tests.files.samples import patched, saved

_CLASSES = {"float64": "double", "float32": "single"}


class Structs(list):
    """An array of structs, as opposed to a cell array."""


def load_in_this_process(monkeypatch):
    """Save the start of a child process for each file, in a test whose files cannot crash the reader."""
    monkeypatch.setattr(child, "_run", child.convert)


def level5(path, variables, **options):
    def plain(value):
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        if isinstance(value, Structs):
            rows = [tuple(map(plain, item.values())) for item in value]
            return np.array(rows, [(name, "O") for name in value[0]])
        if isinstance(value, list):
            cells = np.empty(len(value), object)
            for at, item in enumerate(value):
                cells[at] = plain(item)
            return cells
        return value

    savemat(path, plain(variables), **{"do_compression": True, "appendmat": False} | options)
    return path


def hdf5(path, variables):
    """Arrays are transposed, text is UTF-16, and cells and the fields of arrays of structs are references."""

    def refer(group, name, items):
        cells = group.file.require_group("#refs#")
        references = [
            [store(cells, f"{group.name}{name}{at}".replace("/", "."), item).ref]
            for at, item in enumerate(items)
        ]
        return group.create_dataset(name, data=references, dtype=h5py.ref_dtype)

    def store(group, name, value):
        if isinstance(value, Structs):
            node, kind = group.create_group(name), "struct"
            for field in value[0]:
                refer(node, field, [item[field] for item in value])
        elif isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                store(node, field, item)
        elif isinstance(value, list):
            node, kind = refer(group, name, value), "cell"
        elif not np.size(value):
            node, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
            node.attrs["MATLAB_empty"] = 1
        else:
            array = (
                np.frombuffer(value.encode("utf-16-le"), "<u2") if isinstance(value, str) else np.array(value)
            )
            kind = "char" if isinstance(value, str) else _CLASSES.get(array.dtype.name, array.dtype.name)
            node = group.create_dataset(name, data=np.atleast_2d(array).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    return saved(path, patched(path.read_bytes(), 0, b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"))
