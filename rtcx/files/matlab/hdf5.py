"""Read MATLAB's format 7.3, which is HDF5, with h5py. Call this only through `child`.

Not with pymatreader, which leaves a cell within a cell unread, and follows links into any other file.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rtcx.files.matlab.values import Budget, Struct, as_text, damaged

_MAX_DEPTH = 50
_VALUE_BYTES = 512
"""About what one value takes in memory, besides its numbers."""
_NUMERIC_CLASSES = ("", "double", "single", "logical", "int", "uint", "canonical empty")


def load(path: Path) -> Struct:
    with h5py.File(path, "r", locking=False) as file:
        variables: Struct = _value(file, Budget(path), 0)
    return variables


def _value(node: Any, budget: Budget, depth: int) -> Any:
    budget.spend(_VALUE_BYTES)
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if depth > _MAX_DEPTH:
        raise damaged("its values hold each other in a circle")
    if "MATLAB_sparse" in node.attrs or "MATLAB_object_decode" in node.attrs:
        return None
    if not isinstance(node, h5py.Dataset):
        return _struct(node, budget, depth + 1)
    if "MATLAB_empty" in node.attrs:
        return "" if kind == "char" else []
    if node.external or node.is_virtual or node.shape is None:
        return None
    budget.spend(node.size * (_VALUE_BYTES if node.dtype.kind == "O" else node.dtype.itemsize))
    stored = np.asarray(node[()])
    if stored.dtype.kind == "O":
        items = [_value(node.file[reference], budget, depth + 1) for reference in stored.ravel()]
        return items[0] if len(items) == 1 and kind else items
    if stored.dtype.kind not in "iuf":
        return None
    # HDF5 has the axes in the other order.
    if kind == "char":
        return as_text(np.atleast_2d(stored.T))
    return stored.T.squeeze() if kind.rstrip("123468") in _NUMERIC_CLASSES else None


def _struct(group: Any, budget: Budget, depth: int) -> Any:
    # A link, like a dataset that is stored elsewhere, could lead to any other file.
    names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    nodes = {name: group[name] for name in names if not name.startswith("#")}
    fields = {name: _value(node, budget, depth) for name, node in nodes.items()}
    # An array of structs is kept as a list of references for each field, and only those have no class.
    is_array = depth > 1 and fields and not any("MATLAB_class" in node.attrs for node in nodes.values())
    if is_array and all(isinstance(column, list) for column in fields.values()):
        items = [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
        return items[0] if len(items) == 1 else items
    return fields
