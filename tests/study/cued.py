"""Simulated sessions, and helpers that corrupt a recording."""

import dataclasses

import numpy as np

from rtcx import Config, Recording, markers
from rtcx.simulation.subject import CHANNELS, SFREQ, Subject
from tests.sessions.rehearsal import resolved, steps_by_block

QUICK = Config(measures=("omega",))


def simulated_session(seed, kind="cued", n_cues=18):
    """Simulate one block of a built-in protocol, with a cue every 15 s."""
    subject, pieces = Subject(seed), []
    (steps,) = steps_by_block(resolved(kind, blocks=1, cues_per_block=n_cues, jitter_s=0), seed)
    for time_s, label in steps:
        if n_samples := round((time_s - subject.time_s) * SFREQ):
            pieces.append(subject.read(n_samples))
        if kind == "cued" and (side := markers.cue_side(label)):
            subject.imagine(side)
    steps = [(0.0, f"session/{kind}"), *steps, (time_s, "session/end")]
    events = [(time_s, 0.0, label) for time_s, label in steps]
    recording = Recording.from_array(
        np.hstack(pieces), SFREQ, CHANNELS, events=events, path=f"{kind}{seed}.xdf"
    )
    return dataclasses.replace(recording, stored={"simulated": True, "protocol": kind})


def altered(recording, data=None, **changes):
    parts = {"channels": recording.channels, "events": recording.events, "path": recording.path} | changes
    return Recording.from_array(recording.data if data is None else data, recording.sfreq, **parts)


def flattened(recording, names, span=slice(None)):
    data = recording.data.copy()
    data[[recording.channels.index(name) for name in names], span] = 0
    return altered(recording, data)
