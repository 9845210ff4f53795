"""Run a job on its own thread, so that the start window stays responsive."""

import logging
import threading
import traceback
from collections import deque

from rtcx.errors import InputError
from rtcx.live.live import Live
from rtcx.sessions.jobs import Job


class Worker(logging.Handler):
    """A thread that runs one job, and collects its log messages in `lines`.

    Once `is_done`, the result is in `error` or `live`.
    """

    def __init__(self, job: Job) -> None:
        super().__init__(logging.INFO)
        self.job = job
        self.live: Live | None = None
        """The job's run or session, once it has been created."""
        self.error = ""
        self.lines: deque[str] = deque(maxlen=1000)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="job")
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return not self._thread.is_alive()

    def stop(self) -> None:
        self._stopping.set()
        if self.live:
            self.live.stop()

    def join(self) -> None:
        self._thread.join()

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())

    def _work(self) -> None:
        logger = logging.getLogger("rtcx")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        try:
            self.live = self.job.make()
            if self._stopping.is_set():
                self.live.stop()
            with self.live as live:
                live.wait()
        except (InputError, OSError) as error:
            self.error = str(error)
        except Exception:
            self.error = f"rtcx itself failed; please report this.\n{traceback.format_exc()}"
        finally:
            logger.removeHandler(self)
