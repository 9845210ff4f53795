"""The same work on many files: in this process, on every core through joblib, or on a Dask cluster."""

import os
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from rtcx import __version__
from rtcx._utils import plugins
from rtcx._utils.progress import Progress, no_progress
from rtcx.errors import InputError, InputWarning, warn
from rtcx.kernels.compiling import announce_for_workers
from rtcx.measures import registry

Item = TypeVar("Item")
Value = TypeVar("Value")

CONNECT_TIMEOUT_S = 10
_DIED = "Its worker process died on every attempt. If memory ran out, use fewer workers."
# Python's warning filters belong to the process, and a Dask worker may have several threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """What came of one item: a value or an error, and the warnings on the way."""

    index: int
    value: Value | None = None
    error: str | None = None
    input_at_fault: bool = False
    warnings: tuple[str, ...] = ()


def run_batch(
    work: Callable[[Item, Progress], Value],
    items: Sequence[Item],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Generator[Outcome[Value], None, None]:
    """One outcome for each item, as it finishes. A failure, even of a whole worker, stops no other item.

    `work` and the items are pickled for other processes. Closing the generator stops the workers.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}; give 1 or more, or leave it out to use every core.")
    if not items:
        return
    if scheduler is None and (jobs == 1 or len(items) == 1):
        for index, item in enumerate(items):
            yield _attempt(work, index, item, __version__, partial(_scaled, progress, index, len(items)))
        return
    work = partial(_with_own_code, OwnCode.of_this_process(), work)
    calls = [partial(_attempt, work, index, item, __version__) for index, item in enumerate(items)]
    with closing(_on_cores(calls, jobs) if scheduler is None else _on_cluster(calls, scheduler)) as outcomes:
        for n_done, outcome in enumerate(outcomes, 1):
            progress(n_done / len(items))
            yield outcome


class OwnCode(NamedTuple):
    """The user's plug-ins and measures, which another process needs before it can do their work."""

    plugin_files: list[Path]
    measures: dict[str, Callable[..., Any]]

    @classmethod
    def of_this_process(cls) -> "OwnCode":
        return cls(plugins.loaded_files(), {name: each.function for name, each in registry.CUSTOM.items()})

    def install(self) -> None:
        plugins.load_again(self.plugin_files)
        for name, function in self.measures.items():
            registry.register(name, function)


def _with_own_code(
    code: OwnCode, work: Callable[[Item, Progress], Value], item: Item, progress: Progress
) -> Value:
    code.install()
    return work(item, progress)


def _scaled(progress: Progress, index: int, n_items: int, fraction: float) -> None:
    progress((index + fraction) / n_items)


def _attempt(
    work: Callable[[Item, Progress], Value],
    index: int,
    item: Item,
    version: str,
    progress: Progress = no_progress,
) -> Outcome[Value]:
    from threadpoolctl import threadpool_limits

    if version != __version__:
        return Outcome(index, error=f"The worker has rtcx {__version__}; install {version} there, as here.")
    value, error, input_at_fault = None, None, False
    # One BLAS thread everywhere: the order of a sum, and so its last digit, depends on the count.
    with _one_at_a_time, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            value = work(item, progress)
        except InputError as fault:
            error, input_at_fault = str(fault), True
        except (OSError, MemoryError) as fault:
            error = str(fault) or "Out of memory."
        except Exception:
            error = f"rtcx itself failed; please report this.\n{traceback.format_exc().rstrip()}"
    messages = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    return Outcome(index, value, error, input_at_fault, messages)


def _on_cores(
    calls: Sequence[Callable[[], Outcome[Value]]], jobs: int | None
) -> Generator[Outcome[Value], None, None]:
    import joblib

    announce_for_workers()
    n_workers = min(jobs or joblib.cpu_count(), len(calls))
    waiting = dict(enumerate(calls))
    while waiting:
        try:
            with closing(_in_pool(list(waiting.values()), n_workers)) as outcomes:
                for outcome in outcomes:
                    del waiting[outcome.index]
                    yield outcome
        except BrokenExecutor:
            warn("A worker process died. The files that were under way are started again.")
            # Work is handed out in order, so these were under way. Alone, a culprit can harm no other.
            for index in list(waiting)[:n_workers]:
                call = waiting.pop(index)
                try:
                    yield from _in_pool([call], n_workers)
                except BrokenExecutor:
                    yield Outcome(index, error=_DIED)


def _in_pool(calls: Sequence[Callable[[], Value]], n_workers: int) -> Generator[Value, None, None]:
    import joblib

    pool = joblib.Parallel(
        n_workers,
        backend="loky",
        return_as="generator_unordered",
        batch_size=1,
        initializer=_start_worker,
        initargs=(os.getpid(),),
    )
    with _interrupts_ignored():
        results = pool(joblib.delayed(call)() for call in calls)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it outside the filter below)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib's remark on the tasks that it cancels
            results.close()


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Workers inherit this, so that a Ctrl-C while they start up is for their parent alone."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start_worker(parent: int) -> None:
    def exit_when_orphaned() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=exit_when_orphaned, daemon=True).start()


def _on_cluster(
    calls: Sequence[Callable[[], Outcome[Value]]], address: str
) -> Generator[Outcome[Value], None, None]:
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers yet. Waiting for one; Ctrl-C gives up.")
        indices = {client.submit(call, pure=False, priority=-i): i for i, call in enumerate(calls)}
        for future in as_completed(list(indices), loop=client.loop):
            index = indices.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(index, error=_DIED)
            except Exception as fault:
                outcome = Outcome(index, error=f"The cluster could not run it: {fault!r}")
            future.release()
            yield outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is rtcx's extra `cluster`. Run `pip install distributed`."
        ) from None
    remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.strip():
        raise InputError(f"--scheduler is empty. {remedy}")
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as fault:
        raise InputError(f"No Dask scheduler answers at {address} ({fault}). {remedy}") from None
