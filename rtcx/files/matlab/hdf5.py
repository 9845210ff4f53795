"""Read MATLAB's format 7.3, which is HDF5, with h5py. Call this only through `child`.

pymatreader 1.3 is not used: it follows links into other files, and leaves a 1×1 cell of cells unread.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rtcx.files.matlab.values import MemoryBudget, Struct, as_text, damaged

_MAX_DEPTH = 50
_VALUE_BYTES = 512
"""The approximate memory of one value, not counting its numbers."""
_NUMERIC_CLASSES = ("", "double", "single", "logical", "int", "uint", "canonical empty")


def load(path: Path) -> Struct:
    """Return the variables of a file, in the form that `values` describes."""
    with h5py.File(path, "r", locking=False) as file:
        variables: Struct = _convert(file, MemoryBudget(path), 0)
    return variables


def _convert(node: Any, budget: MemoryBudget, depth: int) -> Any:
    """Convert an HDF5 group or dataset to plain Python, or to None if its type is not supported."""
    budget.spend(_VALUE_BYTES)
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if depth > _MAX_DEPTH:
        raise damaged("its values hold each other in a circle")
    if "MATLAB_sparse" in node.attrs or "MATLAB_object_decode" in node.attrs:
        return None
    if not isinstance(node, h5py.Dataset):
        return _convert_struct(node, budget, depth + 1)
    if "MATLAB_empty" in node.attrs:
        return "" if kind == "char" else []
    if node.external or node.is_virtual or node.shape is None:
        return None
    budget.spend(node.size * (_VALUE_BYTES if node.dtype.kind == "O" else node.dtype.itemsize))
    stored = np.asarray(node[()])
    if stored.dtype.kind == "O":
        items = [_convert(node.file[reference], budget, depth + 1) for reference in stored.ravel()]
        return items[0] if len(items) == 1 and kind else items
    if stored.dtype.kind not in "iuf":
        return None
    # MATLAB stores the axes in reverse order.
    if kind == "char":
        return as_text(np.atleast_2d(stored.T))
    # Strip the bit count from a class such as int16.
    return stored.T.squeeze() if kind.rstrip("123468") in _NUMERIC_CLASSES else None


def _convert_struct(group: Any, budget: MemoryBudget, depth: int) -> Any:
    """Convert an HDF5 group to a dict, or to a list of dicts if it is an array of structs."""
    # Skip links, which could lead to any other file, as an external dataset could.
    names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    nodes = {name: group[name] for name in names if not name.startswith("#")}
    fields = {name: _convert(node, budget, depth) for name, node in nodes.items()}
    # An array of structs is stored as a list of references per field. Only such lists have no class.
    is_array = depth > 1 and fields and not any("MATLAB_class" in node.attrs for node in nodes.values())
    if is_array and all(isinstance(column, list) for column in fields.values()):
        items = [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
        return items[0] if len(items) == 1 else items
    return fields
