"""The recordings in a folder, and the files that belong to each."""

from pathlib import Path


def find_recordings(folder: Path) -> list[Path]:
    """Every recording under `folder`, in order of name."""
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".edf", ".bdf"))


def companions(path: Path) -> list[Path]:
    """The other files that reading `path` depends on."""
    return []
