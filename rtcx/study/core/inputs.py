"""Find and open the input files of a study, and make sure that its outputs do not overwrite them."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, TypeGuard

from rtcx._utils.storage import write_remedy
from rtcx.config import Config
from rtcx.errors import InputError
from rtcx.files.find import companions, find_recordings
from rtcx.files.identify import FOLDER_SUFFIXES
from rtcx.files.read import MneRaw, open_recording
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.study.core.in_memory import content_digest

Source = str | Path | Recording | MneRaw


def open_source(source: Source, config: Config, options: SourceOptions | None = None) -> Recording:
    """Open a file or an MNE Raw. A `Recording` is already open, and is returned as it is."""
    if isinstance(source, Recording):
        return source
    return open_recording(source, (options or SourceOptions()).with_config(config))


def open_sources(sources: Sequence[Source], config: Config, options: SourceOptions) -> list[Recording]:
    """Open several sources.

    Files that share a name are called `folder/name`, in their recordings and in warnings and errors.
    """
    paths = [source_path(source) for source in sources]
    recordings = []
    for source, path, name in zip(sources, paths, distinct_names(paths), strict=True):
        if name == path.name:
            recordings.append(open_source(source, config, options))
            continue
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                recordings.append(replace(open_source(source, config, options), _name=name))
        except InputError as error:
            raise InputError(with_file_name(name, str(error))) from None
        for warning in caught:
            warnings.warn(with_file_name(name, str(warning.message)), warning.category, stacklevel=2)
    return recordings


def source_path(source: Source) -> Path:
    """Return the file that a source was read from, or the path "raw" for an MNE Raw that has no file."""
    if isinstance(source, Recording):
        return source.path
    return Path(source if is_path(source) else next(filter(None, getattr(source, "filenames", ())), "raw"))


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Return each file's name, preceded by as many parent folders as are needed to make it unique."""
    paths_by_name: dict[str, set[tuple[str, ...]]] = {}
    for path in paths:
        paths_by_name.setdefault(path.name, set()).add(absolute(path).parts)
    depths = {
        name: next(n for n in count(1) if len({parts[-n:] for parts in files}) == len(files))
        for name, files in paths_by_name.items()
    }
    return [Path(*absolute(path).parts[-depths[path.name] :]).as_posix() for path in paths]


def is_path(source: object) -> TypeGuard[str | Path]:
    return isinstance(source, str | os.PathLike)


def expand_sources(sources: Source | Iterable[Source]) -> list[Source]:
    """Return one or several sources as a list, with each folder replaced by the recordings in it."""
    # A Raw and an array of samples are iterable, but are single inputs. A 1-D array may hold paths. Invalid
    # sources are refused later, when they are opened.
    is_one = is_path(sources) or hasattr(sources, "ch_names") or getattr(sources, "ndim", 0) > 1
    given: Iterable[Any] = sources if isinstance(sources, Iterable) and not is_one else [sources]
    return [
        each
        for source in given
        for each in (recordings_in(expand_home(source)) if is_path(source) else [source])
    ]


def expand_home(path: str | Path) -> Path:
    """Return the path with a leading ~ expanded. Unlike `Path.expanduser`, it accepts a name like ~a.edf."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def absolute(path: str | Path) -> Path:
    """Return the absolute path, with ~ expanded.

    Symbolic links are not resolved, because in a DataLad dataset they lead to files named by checksum.
    """
    return Path(os.path.abspath(expand_home(path)))  # noqa: PTH100


def recordings_in(path: Path) -> list[Path]:
    """Return the recordings under a folder. If the path is itself a recording, return only that."""
    is_folder = os.path.isdir(path)  # noqa: PTH112 (unlike Path.is_dir, it does not raise on a long name)
    if not is_folder or path.suffix.lower() in FOLDER_SUFFIXES:
        return [path]
    if found := find_recordings(path):
        return found
    raise InputError(f"There is no recording under {path}. Name the files, or another folder.")


def with_companions(path: Path) -> list[Path]:
    """Return a recording's path, and those of the files that belong to it, such as a .vmrk or a sidecar.

    Errors are ignored here, because opening the recording reports them later.
    """
    try:
        return [path, *companions(path)]
    except (OSError, InputError):
        return [path]


def make_folder(folder: Path) -> None:
    """Create an output folder if needed, and check that it is writable."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        remedy = write_remedy(error, "Choose another --out.")
        raise InputError(f"Cannot make the folder {folder} ({error.strerror}). {remedy}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in {folder}. Choose another --out.")


def refuse_overwriting_inputs(inputs: Iterable[Path], outputs: Sequence[Path]) -> None:
    """Raise `InputError` if an output is the same file as an input, even through a link."""
    existing = {_identity(path) for path in outputs} - {None}
    for path in inputs:
        if _identity(path) in existing:
            raise InputError(f"A result would replace the input {path}. Choose another --out.")


def stem_of(path: Path) -> str:
    """Return the file name without its suffix, and without a final .gz."""
    return Path(path.name.removesuffix(".gz")).stem


def result_paths(source: Path, folder: Path, *endings: str) -> list[Path]:
    """Create the folder, and return an output path for each ending. Refuse to overwrite the source."""
    make_folder(folder)
    paths = [folder / (stem_of(source) + ending) for ending in endings]
    refuse_overwriting_inputs(with_companions(source), paths)
    return paths


def with_file_name(name: str, message: str) -> str:
    """Return the message, prefixed with the name of the file that it concerns."""
    short = Path(name).name
    if message.startswith(short):
        return name + message.removeprefix(short)
    return f"{name}: {message}"


def _identity(path: Path) -> tuple[int, int] | None:
    """Return the device and inode numbers of a file, or None if it cannot be accessed."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def digest(source: Path | Recording) -> str:
    """Return the SHA-256 of the files that belong to a path, or of the content of a `Recording`."""
    if isinstance(source, Recording):
        return content_digest(source)
    checksum = hashlib.sha256()
    for part in (part for part in with_companions(source) if not part.is_dir()):
        with part.open("rb") as file:
            # Passing the same hash object each time accumulates all the files in it.
            hashlib.file_digest(file, lambda: checksum)
    return checksum.hexdigest()
