"""Load the Python files that the user names with --plugin. Nothing else makes rtcx run a file."""

import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

from rtcx.errors import InputError

loaded: dict[str, ModuleType] = {}
"""The plug-ins that have been loaded, by module name."""


def load_plugin(path: Path) -> ModuleType:
    """Import a Python file as a module of the same name, which stored models use to find its classes."""
    import cloudpickle

    name = path.stem
    if not (path.is_file() and path.suffix == ".py"):
        raise InputError(f"--plugin {path} is not a Python file. Give the path of a file that ends in .py.")
    if not name.isidentifier():
        name = "".join(each if each.isalnum() else "_" for each in f"plugin_{name}")
    if name in loaded and Path(loaded[name].__file__ or "").resolve() == path.resolve():
        return loaded[name]
    other = None if name in sys.modules else importlib.util.find_spec(name)
    if name in sys.modules or (other and other.origin and Path(other.origin).resolve() != path.resolve()):
        raise InputError(f"--plugin {path} has the name of another Python module, {name}. Rename the file.")
    spec = importlib.util.spec_from_file_location(name, path.absolute())
    assert spec and spec.loader  # noqa: PT018
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        del sys.modules[name]
        raise InputError(f"The plug-in {path} failed: {describe_failure(error, spec.origin)}") from error
    # Worker processes cannot import the module, so its code is sent to them.
    cloudpickle.register_pickle_by_value(module)
    loaded[name] = module
    return module


def loaded_files() -> list[Path]:
    """Return the files of the plug-ins that have been loaded."""
    return [Path(module.__file__ or "") for module in loaded.values()]


def load_again(files: list[Path]) -> None:
    """Load a parent process's plug-ins in a worker, so that the classes of stored models can be found.

    Missing files are skipped, since a worker on a cluster may not have them.
    """
    for path in filter(Path.is_file, files):
        load_plugin(path)


def describe_failure(error: BaseException, file: str | None = None) -> str:
    """Describe an error in a user's code, with its line in `file`, or else the line that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((each for each in reversed(frames) if file in (None, each.filename)), None)
    place = f" ({Path(frame.filename).name}, line {frame.lineno})" if frame else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400].rstrip('.')}{place}."
