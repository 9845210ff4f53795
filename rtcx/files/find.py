"""Find the recordings in a folder, and the other files that belong to each."""

import os
import re
from pathlib import Path

from rtcx._utils.text import open_text
from rtcx.files.bids import bids_sidecar
from rtcx.files.binary import brainvision
from rtcx.files.identify import (
    FOLDER_SUFFIXES,
    MODULE_BY_SUFFIX,
    fif_event_file,
    find_sibling,
    first_sibling,
    module_by_header,
)

_MIN_MAT_BYTES = 4096
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype", "__MACOSX", "__pycache__")
_NOT_A_RECORDING = re.compile(
    r"(?:.*_)?(?:events|channels|electrodes|scans|sessions|beh|hops|surrogates|embedding|sources)\.tsv"
    r"|(?:participants|samples|subject-info|values|anova|differences|missing|blocks|trials|benchmark_\w+)\.[ct]sv"
    r"|(?:readme|licen[cs]e|changes|changelog|notes|records|requirements|sha\d+sums|md5sums)\b.*\.txt"
    r"|.*[-_](?:eve|ave|ica|cov|annot|proj|trans|fwd|inv|src|bem)\.fif(?:\.gz)?"
    r"|.*_split-0*(?:[2-9]|[1-9]\d+)_\w+\.fif"
    r"|.*-hypnogram\.edf",
    re.IGNORECASE,
)
_OFTEN_DERIVED = re.compile(r".*(?:[-_]epo\.fif(?:\.gz)?|\.npz)", re.IGNORECASE)
_LIST_HEADER = re.compile(
    r'(?:^|[,;\t])[ "]*(?:file(?:name)?|path|participant_id|onset)[ "]*(?:[,;\t]|$)', re.IGNORECASE
)


def find_recordings(folder: Path) -> list[Path]:
    """Return the sorted recordings under `folder`, without companions, sidecars, derivatives or results."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and name not in _SKIPPED_FOLDERS]
        found += [Path(parent, name) for name in folders if name.lower().endswith(FOLDER_SUFFIXES)]
        folders[:] = [name for name in folders if not name.lower().endswith(FOLDER_SUFFIXES)]
        found += [path for name in names if _is_recording(path := Path(parent, name))]
    # Epochs and `.npz` files were probably made from any other recordings there, and would count twice.
    return sorted([path for path in found if not _OFTEN_DERIVED.fullmatch(path.name)] or found)


def _is_recording(path: Path) -> bool:
    name = path.name
    if name.startswith((".", "~$")) or _NOT_A_RECORDING.fullmatch(name):
        return False
    if (part := re.fullmatch(r"(.*)-\d+(\.fif)", name)) and path.with_name(part[1] + part[2]).exists():
        return False
    module = "binary.fif" if name.lower().endswith(".fif.gz") else MODULE_BY_SUFFIX.get(path.suffix.lower())
    if path.suffix.lower() == ".mat" and _is_matlab_sidecar(path):
        return False
    module = module or module_by_header(path)
    return module is not None and not (module == "text.read" and _is_metadata_table(path))


def _is_matlab_sidecar(path: Path) -> bool:
    """Return whether a `.mat` file seems to hold only labels: it is tiny, or named after a recording."""
    namesakes = [
        path.stem + suffix for suffix in MODULE_BY_SUFFIX if suffix not in (".mat", ".txt", ".csv", ".tsv")
    ]
    return bool(first_sibling(path, namesakes)) or (path.is_file() and path.stat().st_size < _MIN_MAT_BYTES)


def _is_metadata_table(path: Path) -> bool:
    """Return whether a table's header shows that it lists files, people or events."""
    if not path.is_file():
        return False
    try:
        with open_text(path) as file:
            return _LIST_HEADER.search(file.readline(4096)) is not None
    except OSError:
        return False


def companions(path: Path) -> list[Path]:
    """Return the other files that reading `path` may depend on."""
    found = [bids_sidecar(path, "events"), bids_sidecar(path, "channels")]
    suffix = path.suffix.lower()
    if suffix == ".vhdr" and path.is_file():
        found += brainvision.companions(path)
    elif suffix == ".set":
        found.append(find_sibling(path, f"{path.stem}.fdt"))
    elif suffix == ".easy":
        found.append(find_sibling(path, f"{path.stem}.info"))
    elif suffix in FOLDER_SUFFIXES and path.is_dir():
        found += sorted(other for other in path.rglob("*") if other.is_file())
    elif suffix in (".fif", ".gz"):
        found += [fif_event_file(path), *_later_parts(path)]
    return [other for other in found if other]


def _later_parts(path: Path) -> list[Path]:
    """Return the later parts of a split FIF file, named in the style of MNE or of BIDS."""
    parts: list[Path] = []
    while True:
        number = len(parts) + 1
        name = path.name.replace("_split-01_", f"_split-{number + 1:02}_")
        part = path.with_name(f"{path.stem}-{number}{path.suffix}" if name == path.name else name)
        if not part.is_file():
            return parts
        parts.append(part)
