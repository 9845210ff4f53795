"""The recording's writer on a disk that fails or hangs."""

import errno
import os
import threading

import pytest

from rtcx._utils.storage import write_atomically
from rtcx.live.recording import background_writer
from rtcx.live.recording.background_writer import BackgroundWriter
from tests.commands import wait_until


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    monkeypatch.setattr(background_writer, "FLUSH_INTERVAL_S", 0.01)
    monkeypatch.setattr(background_writer, "WRITE_TIMEOUT_S", 0.3)


def test_what_a_failed_fsync_discarded_is_written_again(tmp_path, monkeypatch):
    path, recovered = tmp_path / "a.xdf", threading.Event()
    writer = BackgroundWriter(path, b"head ")
    wait_until(lambda: writer._n_synced)

    def fsync(descriptor):
        if not recovered.is_set():
            os.ftruncate(descriptor, len(b"head "))
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fsync)
    writer.write(b"lost once ")
    wait_until(lambda: "Input/output error" in writer.problem)
    recovered.set()
    writer.write(b"tail")
    writer.close()
    assert (path.read_bytes(), writer.problem) == (b"head lost once tail", "")


def test_a_disk_that_hangs_is_reported_fills_no_memory_and_does_not_block_the_stop(tmp_path, monkeypatch):
    answered = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: answered.wait())
    monkeypatch.setattr(background_writer, "MAX_PENDING_BYTES", 1000)
    writer = BackgroundWriter(tmp_path / "a.xdf", b"head")
    try:
        wait_until(lambda: "does not answer" in writer.problem)
        for _ in range(100):
            writer.write(bytes(100))
        assert sum(map(len, writer._pending)) <= 1000
        writer.close()
        assert "It holds only what came before" in writer.problem
    finally:
        answered.set()


def test_a_small_file_is_on_the_disk_before_it_replaces_the_old_one(tmp_path, monkeypatch):
    path, seen = tmp_path / "model.json", []
    path.write_text("old")
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: seen.append((os.fstat(descriptor).st_size, path.read_text()))
    )
    write_atomically(path, "newer")
    assert seen[0] == (5, "old")
