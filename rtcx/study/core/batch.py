"""Run one function on many files: in this process, on all cores with joblib, or on a Dask cluster."""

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
_WORKER_DIED = "Its worker process died on every attempt. If memory ran out, use fewer workers."
# Python's warning filters are global, so the threads of a Dask worker must run their items one at a time.
_warnings_lock = threading.Lock()


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """The result of one item: a value or an error message, and any warnings."""

    index: int
    value: Value | None = None
    error: str | None = None
    input_at_fault: bool = False
    """Whether the error was an `InputError`, rather than a failure of rtcx or of the machine."""
    warnings: tuple[str, ...] = ()


def run_batch(
    work: Callable[[Item, Progress], Value],
    items: Sequence[Item],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Generator[Outcome[Value], None, None]:
    """Run `work` on each item, and yield the outcomes in the order in which they finish.

    A failure of one item, or even of a whole worker, does not stop the others. `work` and the items are
    pickled for other processes. Closing the generator stops the workers.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}; give 1 or more, or leave it out to use every core.")
    if not items:
        return
    if scheduler is None and (jobs == 1 or len(items) == 1):
        for index, item in enumerate(items):
            yield _attempt(
                work, index, item, __version__, partial(_report_batch_progress, progress, index, len(items))
            )
        return
    work = partial(_call_with_user_code, UserCode.of_this_process(), work)
    calls = [partial(_attempt, work, index, item, __version__) for index, item in enumerate(items)]
    with closing(
        _run_on_cores(calls, jobs) if scheduler is None else _run_on_cluster(calls, scheduler)
    ) as outcomes:
        for n_done, outcome in enumerate(outcomes, 1):
            progress(n_done / len(items))
            yield outcome


class UserCode(NamedTuple):
    """The user's plug-in files and custom measures, which a worker process must load before it starts."""

    plugin_files: list[Path]
    measures: dict[str, Callable[..., Any]]

    @classmethod
    def of_this_process(cls) -> "UserCode":
        """Collect the plug-ins and measures that are loaded in this process."""
        return cls(plugins.loaded_files(), {name: each.function for name, each in registry.CUSTOM.items()})

    def install(self) -> None:
        """Load the plug-ins and register the measures in the current process."""
        plugins.load_again(self.plugin_files)
        for name, function in self.measures.items():
            registry.register(name, function)


def _call_with_user_code(
    code: UserCode, work: Callable[[Item, Progress], Value], item: Item, progress: Progress
) -> Value:
    code.install()
    return work(item, progress)


def _report_batch_progress(progress: Progress, index: int, n_items: int, fraction: float) -> None:
    progress((index + fraction) / n_items)


def _attempt(
    work: Callable[[Item, Progress], Value],
    index: int,
    item: Item,
    version: str,
    progress: Progress = no_progress,
) -> Outcome[Value]:
    """Run one item, and capture its error and warnings. `version` is that of rtcx in the parent process."""
    from threadpoolctl import threadpool_limits

    if version != __version__:
        return Outcome(index, error=f"The worker has rtcx {__version__}; install {version} there, as here.")
    value, error, input_at_fault = None, None, False
    # Always use one BLAS thread: the number of threads changes the order of sums, and so their last digits.
    with _warnings_lock, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            value = work(item, progress)
        except InputError as failure:
            error, input_at_fault = str(failure), True
        except (OSError, MemoryError) as failure:
            error = str(failure) or "Out of memory."
        except Exception:
            error = f"rtcx itself failed; please report this.\n{traceback.format_exc().rstrip()}"
    messages = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    return Outcome(index, value, error, input_at_fault, messages)


def _run_on_cores(
    calls: Sequence[Callable[[], Outcome[Value]]], jobs: int | None
) -> Generator[Outcome[Value], None, None]:
    """Run the calls in local worker processes, and retry those that were running when a worker died."""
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
            # Work is handed out in order, so the first waiting items were running. Retry each alone, so
            # that an item that kills its worker again cannot take others with it.
            for index in list(waiting)[:n_workers]:
                call = waiting.pop(index)
                try:
                    yield from _in_pool([call], n_workers)
                except BrokenExecutor:
                    yield Outcome(index, error=_WORKER_DIED)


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
        with warnings.catch_warnings(action="ignore"):  # joblib warns about the tasks that it cancels
            results.close()


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Ignore Ctrl-C in this block. Workers started here ignore it too, even while they start up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start_worker(parent: int) -> None:
    """Make a worker ignore Ctrl-C, and exit when the process with the id `parent` ends."""

    def exit_when_orphaned() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=exit_when_orphaned, daemon=True).start()


def _run_on_cluster(
    calls: Sequence[Callable[[], Outcome[Value]]], address: str
) -> Generator[Outcome[Value], None, None]:
    """Run the calls on the Dask cluster whose scheduler is at `address`."""
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers yet. Waiting for one; press Ctrl-C to stop.")
        indices = {client.submit(call, pure=False, priority=-i): i for i, call in enumerate(calls)}
        for future in as_completed(list(indices), loop=client.loop):
            index = indices.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(index, error=_WORKER_DIED)
            except Exception as failure:
                outcome = Outcome(index, error=f"The cluster could not run it: {failure!r}")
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
    except (OSError, ValueError, RuntimeError) as failure:
        raise InputError(f"No Dask scheduler answers at {address} ({failure}). {remedy}") from None
