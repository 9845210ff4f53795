"""Load a MATLAB file in a child process, so that a damaged file cannot crash the main process.

scipy and the HDF5 library trust the sizes and types in a file: one wrong byte can make them crash, hang or
fill the memory. The child writes a line of JSON, followed by the arrays to which the JSON refers.
"""

import contextlib
import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

import numpy as np
import psutil
from numpy.typing import NDArray

from rtcx._utils.limits import check_unpacked_size
from rtcx.errors import InputError
from rtcx.files.matlab.values import Struct, damaged

_START_UP_S = 60.0
_MIN_BYTES_PER_S = 1e5
_POLL_S = 0.02
_WRITE_FAILED_STATUS = 74


def load(reader: str, path: Path) -> Struct:
    """Return the variables that `reader`, a module of this package, finds in a file."""
    with tempfile.TemporaryFile() as output:
        _run(reader, path, output)
        output.seek(0)
        answer = json.loads(output.readline())
        if "refusal" in answer:
            raise InputError(answer["refusal"])
        arrays = [np.load(output, allow_pickle=False) for _ in range(answer["n_arrays"])]
    variables: Struct = _with_arrays(answer["variables"], arrays)
    return variables


def _run(reader: str, path: Path, output: IO[bytes]) -> None:
    """Run the child, and stop it if it takes more time or memory than the file's size allows."""
    file_bytes = path.stat().st_size
    deadline = time.monotonic() + _START_UP_S + file_bytes / _MIN_BYTES_PER_S
    command = [sys.executable, "-P", "-m", __name__, reader, str(path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.DEVNULL, env=environment
    ) as child:
        try:
            latest_bytes = 0
            while child.poll() is None:
                # Two readings must agree, since one taken while the process exits can be wrong.
                earlier_bytes, latest_bytes = latest_bytes, _resident_bytes(child.pid)
                # The libraries hold a second copy of an array while they convert it.
                check_unpacked_size(min(earlier_bytes, latest_bytes) // 2, file_bytes)
                if time.monotonic() > deadline:
                    raise damaged("reading it did not end")
                time.sleep(_POLL_S)
        finally:
            child.kill()
    if child.returncode == _WRITE_FAILED_STATUS:
        raise InputError(f"Reading it needs more free space in {tempfile.gettempdir()}. Free some there.")
    if child.returncode:
        raise damaged("the library that reads it crashed")


def _resident_bytes(pid: int) -> int:
    """Return the memory that a process uses, or 0 if it has ended."""
    with contextlib.suppress(psutil.Error, OSError):
        process = psutil.Process(pid)
        # On Windows, a virtual environment's python.exe only starts the real one.
        processes = [process, *(process.children() if os.name == "nt" else ())]
        return sum(int(member.memory_info().rss) for member in processes)
    return 0


def _with_arrays(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """Undo the encoding of `convert`: replace each index with its array, and each float with a 0-d array."""
    if isinstance(value, dict):
        return {name: _with_arrays(item, arrays) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_arrays(item, arrays) for item in value]
    return arrays[value] if isinstance(value, int) else np.array(value) if isinstance(value, float) else value


def convert(reader: str, path: Path, output: IO[bytes]) -> None:
    """Load a file and write its variables to `output`. This runs in the child process.

    In the JSON, a scalar is a float, and an array is an integer index among the arrays that follow.
    """
    arrays: list[NDArray[Any]] = []

    def encode(array: NDArray[Any]) -> float | int:
        if array.size == 1:
            return float(array.item())
        arrays.append(array)
        return len(arrays) - 1

    try:
        variables = json.dumps(
            importlib.import_module(f"rtcx.files.matlab.{reader}").load(path), default=encode
        )
    except MemoryError:
        refusal = InputError("It does not fit in this computer's memory. Save one run to a file.")
    except Exception as error:
        refusal = error if isinstance(error, InputError) else damaged(error)
    else:
        output.write(f'{{"variables": {variables}, "n_arrays": {len(arrays)}}}\n'.encode())
        for array in arrays:
            np.save(output, array, allow_pickle=False)
        return
    output.write(json.dumps({"refusal": str(refusal)}).encode())


if __name__ == "__main__":
    try:
        convert(sys.argv[1], Path(sys.argv[2]), sys.stdout.buffer)
        sys.stdout.flush()
    except OSError:
        # `sys.exit` would flush again, and replace the status when that fails.
        os._exit(_WRITE_FAILED_STATUS)
