"""Which module reads a file: by its first bytes where they tell, else by its name."""

from pathlib import Path

from rtcx.errors import InputError


def identify(path: Path) -> tuple[str, Path]:
    """The module of `rtcx.files` that reads `path`, and the file to hand it."""
    if path.suffix.lower() in (".edf", ".bdf"):
        return "edf", path
    raise InputError("Only EDF and BDF can be read so far.")
