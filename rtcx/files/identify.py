"""Choose the module that reads a file, by the file's first bytes if possible, and otherwise by its name."""

import os
import re
from pathlib import Path

from rtcx.errors import InputError

# For each suffix: the format's name, and the NAME of its reader `mne.io.read_raw_NAME`.
MNE_FORMATS = {
    ".cnt": ("Neuroscan", "cnt"),
    ".cdt": ("Curry", "curry"),
    ".mff": ("EGI", "egi"),
    ".nedf": ("Neuroelectrics NEDF", "nedf"),
    ".lay": ("Persyst", "persyst"),
    ".nxe": ("Nexstim eXimia", "eximia"),
    ".ns3": ("Blackrock NSx", "nsx"),
    ".mefd": ("MEF 3", "mef"),
    ".ds": ("CTF", "ctf"),
    ".sqd": ("KIT", "kit"),
    ".con": ("KIT", "kit"),
    ".raw": ("EGI", "egi"),
    ".dat": ("Curry", "curry"),
    ".data": ("Nicolet", "nicolet"),
    ".eeg": ("Nihon Kohden", "nihon"),
}
FOLDER_SUFFIXES = (".mff", ".mefd", ".ds")
"""The suffixes of the formats in which a recording is a folder."""
_SHARED_SUFFIXES = (".raw", ".dat", ".data", ".eeg")
MODULE_BY_SUFFIX = {
    **{suffix: "binary.mne_common" for suffix in MNE_FORMATS if suffix not in _SHARED_SUFFIXES},
    ".xdf": "xdf.read",
    ".edf": "binary.edf",
    ".bdf": "binary.edf",
    ".gdf": "binary.gdf",
    ".fif": "binary.fif",
    ".vhdr": "binary.brainvision",
    ".ahdr": "binary.brainvision",
    ".set": "matlab.read",
    ".mat": "matlab.read",
    ".npy": "binary.npy",
    ".npz": "matlab.read",
    ".csv": "text.read",
    ".tsv": "text.read",
    ".txt": "text.read",
    ".easy": "text.read",
}
HEADER_BY_SUFFIX = {".eeg": ".vhdr", ".dat": ".vhdr", ".seg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_CURRY_SIDECARS = {".dap": ".dat", ".rs3": ".dat", ".dpa": "", ".dpo": "", ".cef": "", ".ceo": ""}

_BCI2000_START = rb"BCI2000V=|HeaderLen="
_NIHON_KOHDEN_START = rb"(?:EEG|QI|DAE)-\d{3}"
_EGI_START = rb"\0\0\0[\2-\7]\x07"
_PICKLE_START = rb"(?s)\x80[\2\3][]}(cX)]|\x80[\4\5]\x95.{4}\0{4}|\([dl]p\d\n|c(?:numpy|copy_reg)[\w.]*\n_"
_PICKLE_REMEDY = (
    "It is a Python pickle, which rtcx never loads, since loading one can run any code. If you trust it, "
    "load it yourself and save its samples with numpy.save(NAME, samples), or a Raw with raw.save(NAME)."
)
_MODULE_BY_START = {
    _BCI2000_START: "binary.bci2000",
    rb"MATLAB \d": "matlab.read",
    rb"XDF:": "xdf.read",
    rb"(?:0 {7}|\xffBIOSEMI)[^\n]{160}.\d\D.\d\D.\d.\d\D.\d\D.\d": "binary.edf",
    # Trials: three axes, not counting those of length 1.
    rb"(?s)\x93NUMPY.*'shape': \((?:(?:1, )*(?!1\D)\d++(?:, )?){3}(?:1(?:, )?)*\)": "matlab.read",
    rb"\x93NUMPY": "binary.npy",
    rb"(?s)PK\x03\x04.{26}[^\0/]{1,200}\.npy": "matlab.read",
    rb"(?:\xef\xbb\xbf)?Brain ?Vision[^\n]{0,40}Header File": "binary.brainvision",
}
_REMEDY_BY_START = {
    _PICKLE_START: _PICKLE_REMEDY,
    rb"\x1f\x8b|BZh\d1AY|7z\xbc\xaf|\xfd7zXZ|Rar!": "It is compressed. Unpack it first.",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "It is a workbook or an archive. Save the sheet as CSV, or unpack it.",
    rb"version https://git-lfs|\.?\.?/.{0,200}annex/objects": (
        "It is only a Git LFS or git-annex pointer. Fetch the file itself with git lfs pull or datalad get."
    ),
}


def identify(path: Path) -> tuple[str, Path]:
    """Return the module of `rtcx.files` that reads `path`, and the file to pass to that module."""
    suffix = path.suffix.lower()
    if path.is_dir():
        if suffix in FOLDER_SUFFIXES:
            return "binary.mne_common", path
        raise InputError("It is a folder. Give one of the recordings in it.")
    if path.exists() and not path.is_file():
        raise InputError("It is a pipe or a device. Save the recording to a file, and give that.")
    with path.open("rb") as file:
        head = file.read(256)
    if suffix in (".pkl", ".pickle", ".joblib"):
        raise InputError(_PICKLE_REMEDY)
    if module := module_by_header(path):
        return module, path
    if suffix in _CURRY_SIDECARS and (found := find_sibling(path, path.stem + _CURRY_SIDECARS[suffix])):
        return identify(found)
    if suffix in HEADER_BY_SUFFIX and (header := find_sibling(path, path.stem + HEADER_BY_SUFFIX[suffix])):
        return MODULE_BY_SUFFIX[header.suffix.lower()], header
    if not head:
        raise InputError("It is empty (0 bytes). Record, copy or export it again.")
    if path.name.lower().endswith(".fif.gz"):
        return "binary.fif", path
    for start, module in _MODULE_BY_START.items():
        if re.match(start, head):
            return module, path
    for start, remedy in _REMEDY_BY_START.items():
        if re.match(start, head):
            raise InputError(remedy)
    if suffix in (".json", ".toml", ".html"):
        raise InputError("It is not a recording. Give the EEG file; a config or a model has its own option.")
    if suffix in (".eeg", ".vmrk", ".fdt"):
        raise InputError(
            f"Its header, {path.stem}{HEADER_BY_SUFFIX[suffix]}, is missing. Put that beside it."
        )
    return MODULE_BY_SUFFIX.get(suffix, "text.read"), path


def module_by_header(path: Path) -> str | None:
    """Return the module for a suffix that several formats share, from the first bytes or a header file."""
    suffix = path.suffix.lower()
    if suffix not in _SHARED_SUFFIXES or not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError:
        return None
    if re.match(_BCI2000_START, head):
        return "binary.bci2000"
    start = {".eeg": _NIHON_KOHDEN_START, ".raw": _EGI_START}.get(suffix)
    header = {".dat": ".dap", ".data": ".head"}.get(suffix)
    is_for_mne = re.match(start, head) if start else find_sibling(path, f"{path.stem}{header}")
    return "binary.mne_common" if is_for_mne else None


def find_sibling(path: Path, name: str) -> Path | None:
    """Find the file called `name` in the folder of `path`, ignoring letter case as Windows does."""
    try:
        if (exact := path.parent / name).is_file():
            return exact
        return next((other for other in path.parent.iterdir() if other.name.lower() == name.lower()), None)
    except (OSError, ValueError):
        return None


def fif_event_file(path: Path) -> Path | None:
    """Find the `-eve.fif` file that belongs to a FIF recording."""
    stem = re.sub(r"(?i)\.fif(?:\.gz)?$", "", path.name)
    stems = stem, re.sub(r"[-_]?(?:raw|eeg)$", "", stem)
    return first_sibling(path, [f"{name}{mark}eve.fif" for name in stems for mark in "-_"])


def first_sibling(path: Path, names: list[str]) -> Path | None:
    """Return the first of the named files that exists in the folder of `path`."""
    # For a name that is too long, os.path returns False where pathlib raises an error.
    return next(filter(os.path.isfile, map(path.with_name, names)), None)
