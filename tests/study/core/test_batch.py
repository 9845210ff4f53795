import os
import signal
import socket
import subprocess
import warnings

import psutil
import pytest
from joblib.externals.loky import get_reusable_executor

from rtcx import Config, InputError, InputWarning
from rtcx.kernels import compiling
from rtcx.study import analyze
from rtcx.study.core import batch
from tests.commands import RTCX, wait_until
from tests.study.recordings import contents, write_noise

CONFIG = Config(montage=("C3", "C4"))


@pytest.fixture(autouse=True)
def _no_worker_outlives_a_test():
    yield
    if pool_workers():
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    for seed in range(3):
        write_noise(folder / f"{seed}.edf", seed)
    return folder


@pytest.fixture(scope="module")
def tables(folder, tmp_path_factory):
    """What one process writes."""
    out = tmp_path_factory.mktemp("serial")
    analyze(folder, out, CONFIG, jobs=1)
    assert len(contents(out)) == 6
    return contents(out)


def pool_workers(parent=None):
    return [each for each in (parent or psutil.Process()).children() if "popen_loky" in command_line(each)]


def command_line(process):
    try:
        return " ".join(process.cmdline())
    except psutil.NoSuchProcess:
        return ""


def test_several_processes_give_the_tables_of_one_though_a_worker_is_killed_midway(folder, tables, tmp_path):
    def kill_workers(_result, n_done, _n_files):
        for worker in pool_workers() if n_done == 1 else ():
            worker.kill()

    with pytest.warns(InputWarning, match="A worker process died"):
        analyze(folder, tmp_path, CONFIG, jobs=2, on_result=kill_workers)
    assert contents(tmp_path) == tables
    assert len(list(tmp_path.iterdir())) == 12


def test_a_dask_cluster_gives_the_tables_of_one_process_though_a_worker_is_killed_midway(
    folder, tables, tmp_path
):
    distributed = pytest.importorskip("distributed")
    killed = []

    def kill_worker(_result, n_done, _n_files):
        if n_done == 1:
            wait_until(lambda: any(worker.processing for worker in list(cluster.scheduler.workers.values())))
            killed.append(cluster.workers[0].pid)
            psutil.Process(killed[0]).kill()

    on_loopback = {"host": "127.0.0.1", "dashboard_address": None}
    # Without its dashboard the scheduler still opens an HTTP port, by default a fixed one.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs=http, **on_loopback
    ) as cluster:
        analyze(folder, tmp_path, CONFIG, scheduler=cluster.scheduler_address, on_result=kill_worker)
        assert cluster.workers[0].pid not in killed
    assert killed
    assert contents(tmp_path) == tables


def test_an_item_that_kills_its_worker_fails_alone_and_errors_and_warnings_come_back():
    def work(item, _progress):
        if item == "fatal":
            os._exit(1)
        if item == "faulty":
            raise InputError("At fault.")
        warnings.warn(f"Beware of {item}.", InputWarning, stacklevel=1)
        return 1 / item

    with pytest.warns(InputWarning, match="A worker process died"):
        outcomes = sorted(
            batch.run_batch(work, ["fatal", 2, "faulty", 0], jobs=2), key=lambda each: each.index
        )
    assert [(each.value, each.input_at_fault) for each in outcomes] == [
        *((None, False), (0.5, False), (None, True), (None, False))
    ]
    assert "died on every attempt" in outcomes[0].error
    assert outcomes[1].warnings == ("Beware of 2.",)
    assert "ZeroDivisionError" in outcomes[3].error


def test_one_item_runs_in_this_process_and_reports_its_progress():
    seen = []
    (outcome,) = batch.run_batch(lambda _, tell: tell(0.5) or os.getpid(), [None], progress=seen.append)
    assert (outcome.value, seen) == (os.getpid(), [0.5])


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_leaves_no_worker_no_traceback_and_no_partial_file(folder, tmp_path):
    arguments = [*RTCX, "analyze", folder, "--out", tmp_path, "--jobs", "2"]
    with psutil.Popen(arguments, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        wait_until(lambda: len(pool_workers(process)) == 2)
        workers = pool_workers(process)
        wait_until(lambda: sum(workers[0].cpu_times()[:2]) > 0.3)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert not any(worker.is_running() for worker in workers)
    assert not list(tmp_path.iterdir())


def test_a_scheduler_that_does_not_answer_is_the_inputs_fault(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(batch, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            list(batch.run_batch(print, [1], scheduler=address))


def test_a_cold_start_is_announced_though_only_the_workers_compile(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "_in_pool", lambda calls, _: (call() for call in calls))
    (tmp_path / "warm").mkdir()
    (tmp_path / "warm" / "kernel.nbi").touch()
    for cache, expected in (
        (tmp_path / "warm", []),
        (tmp_path, [compiling.NOTICE]),
        (None, [compiling.UNCACHED_NOTICE]),
    ):
        monkeypatch.setattr(compiling, "cache_folder", lambda cache=cache: cache)
        notices = []
        with compiling.announcing_compilation(notices.append):
            assert len(list(batch.run_batch(lambda item, _: item, [1, 2], jobs=2))) == 2
        assert notices == expected
