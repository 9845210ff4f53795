"""The pieces of a test against real LSL."""

import contextlib
import logging
import signal
import subprocess
import sys
import uuid

import numpy as np
import psutil
import pylsl

from rtcx import Config
from rtcx.files.source_options import SourceOptions
from rtcx.live.discovery import StreamResolver
from rtcx.live.run import Run
from rtcx.live.run_plan import RunPlan
from tests.commands import PATIENCE_S, RTCX, wait_until
from tests.windows_console import press_ctrl_c

LABELS = ["C3", "Cz", "C4"]


def noise(seconds, n_channels=3, sfreq=125, seed=0):
    return np.random.default_rng(seed).normal(0, 20, (n_channels, round(seconds * sfreq)))


def subscribe(name):
    (info,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE_S)
    inlet = pylsl.StreamInlet(info)
    inlet.open_stream(30)
    return inlet


def gather(inlet, enough):
    """Pull until `enough(samples)`, and give the samples and their stamps."""
    samples, stamps = [], []

    def pull():
        for whole, part in zip((samples, stamps), inlet.pull_chunk(), strict=True):
            whole += part
        return enough(samples)

    wait_until(pull)
    return samples, np.array(stamps)


class Lab(logging.Handler):
    """A run stepped by hand, and all that it has told its operator."""

    def __init__(self, name, sender, config=None, source=None, **plan):
        super().__init__()
        self.name, self.sender = name, sender
        self.states, self.markers, self.notices, self.hops, self.stamps = [], [], [], [], []
        self.config = (config or Config()).replace(lsl={"prefix": name})
        source = SourceOptions(**{"stream": name} | (source or {}))
        self.run = Run(RunPlan(self.config, source=source, **plan), StreamResolver(), self)
        self.is_closed = False
        logging.getLogger("rtcx").setLevel(logging.INFO)
        logging.getLogger("rtcx").addHandler(self)
        send = self.run.publisher.hop

        def overhear(engine, hop, stamp):
            self.hops.append(hop)
            self.stamps.append(stamp)
            send(engine, hop, stamp)

        self.run.publisher.hop = overhear

    def show(self, status):
        self.status = status
        self.states.append(status.state)

    def marker(self, label):
        self.markers.append(label)

    def emit(self, record):
        self.notices.append(record.getMessage())

    def said(self, words):
        return any(words in notice for notice in self.notices)

    def connect(self):
        assert self.run.connect(lambda: False)
        self.sender.wait_for_consumer(self.name)
        self.clock = pylsl.local_clock()
        return self

    def until(self, condition):
        wait_until(lambda: self.run.step() or condition(), pause_s=0)

    def send(self, samples, sfreq=125, stamps=None, sender=None):
        """Push at once, stamped as following on, and step until the engine has had it all."""
        if stamps is None:
            stamps = self.clock + np.arange(samples.shape[1]) / sfreq
        self.clock = stamps[-1] + 1 / sfreq
        total = self.run.feed.backlog.added + len(stamps)
        (sender or self.sender).push(self.name, samples, stamps)
        self.until(lambda: self.run.feed.backlog.added >= total and not self.run.feed.backlog.ready)

    @property
    def omega(self):
        return np.array([hop.values["omega"] for hop in self.hops])

    def close(self):
        if not getattr(self, "is_closed", True):
            self.is_closed = True
            self.run.finish()
            self.run.close()
            # The run refers to this lab, so only the collector would free its resolver's ports.
            vars(self.run).clear()
            logging.getLogger("rtcx").removeHandler(self)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Process(psutil.Popen):
    """`rtcx` in the background, with its output in a file."""

    def __init__(self, folder, *arguments, **options):
        self.log = folder / f"{uuid.uuid4().hex}.log"
        with self.log.open("w") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | options
            if sys.platform == "win32":
                # Ctrl-C reaches every process of a console, so this one needs its own.
                options["creationflags"] = subprocess.CREATE_NEW_CONSOLE
            super().__init__([*RTCX, *map(str, arguments)], **options)

    def terminate(self):
        """Ask it to stop. Windows has no SIGTERM, and would kill it."""
        self.send_signal(signal.SIGINT if sys.platform == "win32" else signal.SIGTERM)

    def send_signal(self, number):
        if sys.platform == "win32" and number == signal.SIGINT:
            press_ctrl_c(self.pid)
        else:
            super().send_signal(number)

    @property
    def output(self):
        return self.log.read_text(encoding="utf-8", errors="replace")

    def says(self, words):
        wait_until(lambda: words in self.output or self.poll() is not None)
        assert words in self.output, self.output

    def __exit__(self, *details):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.kill()
        super().__exit__(*details)
