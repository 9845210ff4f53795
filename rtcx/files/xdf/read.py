"""Read XDF: choose the EEG stream, and place every marker among its samples."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx.channels.montage import choose_channels, electrode
from rtcx.errors import InputError, listed, warn
from rtcx.files.reader_types import Contents, FileSignal, classify
from rtcx.files.recording import Event, Gap, place_gaps
from rtcx.files.source_options import SourceOptions
from rtcx.files.timestamps import Timeline, parse_start
from rtcx.files.triggers import trigger_channel_events
from rtcx.files.xdf.index import DescribedChannel, XdfStream, read_index
from rtcx.files.xdf.run_log import LOG_TYPE, Log, LoggedSource, parse_log
from rtcx.files.xdf.samples import XdfSamples, load
from rtcx.markers import FROM_CHOSEN_STREAM, is_marker_type, value_channel, without_running_number

_EEG_TYPES = ("eeg", "exg")
_MAX_OUTSIDE_S = 3600.0


def read(path: Path, options: SourceOptions) -> Contents:
    streams, skipped_bytes = read_index(path)
    log = _read_log(path, streams)
    stream = _find_stream(streams, options.stream) if options.stream else _default_stream(path, streams, log)
    source = log.sources.get(stream.id)
    if not (source or options.choice()):
        check_source_size(sfreq=1, n_channels=stream.n_channels)
    samples, stamps, _ = load(path, stream, is_ours=bool(log.start))
    if not len(samples):
        raise InputError(f"Its stream {stream} holds no samples. Check that the amplifier was sending.")
    speed = source.speed if source else 1.0
    stamps *= speed
    timeline = Timeline(stamps)
    sfreq = options.sfreq or (source.sfreq if source else stream.sfreq)
    if not sfreq:
        measured = timeline.measured_sfreq()[0]
        raise InputError(f"Its stream {stream} averages {measured:.4g} samples a second. Give --sfreq.")
    check_source_size(sfreq, n_channels=1)
    # The log refers to samples by index, so it is valid only if none is missing from the file.
    is_whole = not (skipped_bytes or log.n_unreadable) and len(samples) == stream.n_samples
    follows_log = source is not None and is_whole and not options.retime
    # In recordings of format 1, every gap restarted the engine.
    hard_gaps = follows_log and log.start.get("format_version", 1) < 2
    breaks = logged = log.breaks.get(stream.id, [])
    if not hard_gaps:
        found = timeline.find_losses(sfreq) if follows_log else timeline.breaks(sfreq, path.name)
        timeline.check_rate(sfreq, found, path.name)
        breaks = logged if follows_log and source and sfreq == source.sfreq else found
    gaps = place_gaps(breaks, sfreq, len(samples))
    order, signals = _signals(stream, source, options)
    read_values = partial(_read_in_order, samples, order)
    events = trigger_channel_events(signals, read_values, len(samples), sfreq, gaps)
    for markers in _marker_streams(streams, stream):
        stream_events = _events(markers, samples, timeline, sfreq, gaps, speed, is_ours=bool(log.start))
        prefix = FROM_CHOSEN_STREAM if markers.name == options.chosen_stream else ""
        events += [event._replace(label=prefix + event.label) for event in stream_events]
    return Contents(
        format="XDF",
        sfreq=sfreq,
        signals=signals,
        n_samples=len(samples),
        read=read_values,
        events=events,
        gaps=gaps,
        stored=log.start,
        controls=log.controls if source else (),
        hard_gaps=hard_gaps,
        behind_s=timeline.behind_s,
        started=parse_start(log.start.get("started")) or _date_in_header(path),
    )


def _date_in_header(path: Path) -> datetime | None:
    """Return the time that LabRecorder writes in the file's header."""
    with path.open("rb") as file:
        found = re.search(rb"<datetime>([ -;]*T[ -;Z]*)</datetime>", file.read(512))
    return parse_start(found[1].decode()) if found else None


def _read_log(path: Path, streams: Sequence[XdfStream]) -> Log:
    logs = [stream for stream in streams if stream.type == LOG_TYPE and stream.n_channels == 1]
    log = parse_log(values[0] for stream in logs for values in load(path, stream, is_ours=True)[2])
    if log.n_unreadable:
        warn(f"{path.name} is damaged: {log.n_unreadable} entries of its log are unreadable.")
    return log


def _find_stream(streams: Sequence[XdfStream], wanted: str) -> XdfStream:
    """Return the numeric stream with this name or id."""
    numeric = [stream for stream in streams if stream.dtype is not None]
    by_name = [stream for stream in numeric if stream.name == wanted]
    found = (
        [stream for stream in by_name if stream.n_samples]
        or by_name
        or [stream for stream in numeric if str(stream.id) == wanted]
        or [stream for stream in numeric if stream.name.casefold() == wanted.casefold()]
    )
    if len(found) > 1:
        raise InputError(
            f"Several streams have that name: {_describe_streams(found)}. Give --stream the id of one."
        )
    if not found:
        raise InputError(
            f"It has no numeric stream {wanted!r}. "
            f"Give --stream a name or id from: {_describe_streams(streams)}."
        )
    return found[0]


def _default_stream(path: Path, streams: Sequence[XdfStream], log: Log) -> XdfStream:
    """Return the stream that the live run read, or else the file's only EEG stream."""
    numeric = [stream for stream in streams if stream.dtype is not None and stream.n_samples]
    eeg = [stream for stream in numeric if stream.type.lower() in _EEG_TYPES]
    eeg = eeg or [stream for stream in numeric if any(electrode(label) for label, *_ in stream.described)]
    if logged := [stream for stream in numeric if stream.id in log.sources]:
        first = logged[0]
        if later := [s for s in numeric if s is not first and (s in eeg or s.name == first.name)]:
            warn(
                f"In {path.name} the amplifier came back with other channels or another rate. "
                f"Reading {first}; give --stream the id of {_describe_streams(later)} to read that instead."
            )
        return first
    if len(eeg) == 1:
        return eeg[0]
    if eeg:
        raise InputError(
            f"It holds several EEG streams: {_describe_streams(eeg)}. Choose one with --stream NAME or ID."
        )
    if numeric:
        raise InputError(
            f"It holds no EEG stream, only {_describe_streams(streams)}. If one is EEG, give it to --stream."
        )
    only = f", only {_describe_streams(streams)}" if streams else ""
    raise InputError(f"It holds no EEG samples{only}. It is empty, or was cut before the first sample.")


def _describe_streams(streams: Sequence[XdfStream]) -> str:
    return listed(map(str, streams))


def _classify(channels: Sequence[DescribedChannel]) -> list[FileSignal]:
    """Describe a stream's channels, deciding from label, unit and type which are EEG."""
    signals = [classify(channel.label, channel.unit) for channel in channels]
    # Use the types only if some channel has the type EEG. Even then, an electrode may be typed as AUX.
    if not any(channel.type.lower() in _EEG_TYPES for channel in channels):
        return signals
    return [
        signal if kind.lower() in ("", *_EEG_TYPES) or electrode(label) else signal._replace(is_eeg=False)
        for signal, (label, _, kind) in zip(signals, channels, strict=True)
    ]


def _signals(
    stream: XdfStream, source: LoggedSource | None, options: SourceOptions
) -> tuple[list[int], list[FileSignal]]:
    """Return each signal's index in the stream, and the signals.

    In rtcx's own recordings, they have the order, names and scales that the live run used.
    """
    signals = _classify(stream.channels)
    as_stored = list(range(len(signals)))
    if source is None:
        return as_stored, signals
    if not all(0 <= pick < len(signals) for pick in source.picks):
        raise InputError("Its log names channels that its stream lacks. It is damaged; copy it again.")
    live = [
        FileSignal(label, number < source.n_eeg, scale_uv)
        for number, (label, scale_uv) in enumerate(zip(source.channels, source.scale_uv, strict=True))
    ]
    if _refers_to_raw_stream(options.choice(source.channels[: source.n_eeg]), signals, source):
        scales_uv = dict(zip(source.picks, source.scale_uv, strict=True))
        return as_stored, [
            FileSignal(signal.label, True, scales_uv.get(index) or signal.scale_uv or source.scale_uv[0])
            for index, signal in enumerate(signals)
        ]
    rest = [index for index in as_stored if index not in source.picks]
    return source.picks + rest, live + [signals[index]._replace(is_eeg=False) for index in rest]


def _refers_to_raw_stream(choice: Sequence[str], signals: Sequence[FileSignal], source: LoggedSource) -> bool:
    """Return whether --channels refers to the stream's channels, rather than to the live run's picks.

    It does if it repeats the live run's choice, or if it fits only the stream.
    """
    try:
        of_stream = choose_channels(choice, [signal.label for signal in signals])
    except InputError:
        return False
    try:
        choose_channels(choice, source.channels[: source.n_eeg])
    except InputError:
        return True
    return of_stream == list(zip(source.picks, source.channels[: source.n_eeg], strict=False))


def _read_in_order(
    samples: XdfSamples, order: list[int], picks: Sequence[int], start: int, stop: int
) -> Floats:
    return samples.read([order[pick] for pick in picks], start, stop)


def _marker_streams(streams: Sequence[XdfStream], eeg: XdfStream) -> Iterator[XdfStream]:
    """Yield the streams that hold markers."""
    names = {stream.name for stream in streams}
    for stream in streams:
        # rtcx's `-codes` stream repeats its `-markers` stream as numbers.
        repeats = stream.name.endswith("-codes") and f"{stream.name.removesuffix('-codes')}-markers" in names
        if (
            stream is eeg
            or repeats
            or stream.type == LOG_TYPE
            or not (stream.n_samples and stream.n_channels)
        ):
            continue
        untyped_codes = not (stream.sfreq or stream.type) and stream.n_channels == 1
        if stream.dtype is None or untyped_codes or is_marker_type(stream.type):
            yield stream


def _events(
    stream: XdfStream,
    eeg: XdfSamples,
    timeline: Timeline,
    sfreq: float,
    gaps: Sequence[Gap],
    speed: float,
    *,
    is_ours: bool,
) -> list[Event]:
    """Convert a marker stream to events, with onsets measured from the first EEG sample."""
    markers, times, strings = load(eeg.path, stream, is_ours=is_ours)
    if stream.dtype is None:
        columns = _value_columns(stream)
        texts = ((index, values[column]) for index, values in enumerate(strings) for column in columns)
        found = [(index, without_running_number(text)) for index, text in texts if text]
    else:
        found = _numeric_markers(markers, times) if len(markers) else []
    indices = np.array([index for index, _ in found], dtype=np.int64)
    near = np.repeat(eeg.written_before(markers.chunks[:, 0]), markers.chunks[:, 2])[indices]
    onsets = timeline.onsets(times[indices] * speed, near, sfreq, gaps)
    duration_s = len(eeg) / sfreq + sum(gap.duration for gap in gaps)
    is_stray = np.abs(onsets - np.clip(onsets, 0, duration_s)) > (np.inf if is_ours else _MAX_OUTSIDE_S)
    if is_stray.any():
        warn(
            f"In {eeg.path.name}, {is_stray.sum()} markers of {stream.name!r} are over an hour outside the "
            "EEG, so they must be on another clock. They are left out."
        )
    return [
        Event(float(onsets[row]), 0.0, label) for row, (_, label) in enumerate(found) if not is_stray[row]
    ]


def _value_columns(stream: XdfStream) -> Sequence[int]:
    """Return the channels of a marker stream that hold its labels or codes."""
    column = value_channel([channel.label for channel in stream.channels])
    return range(stream.n_channels) if column is None else [column]


def _numeric_markers(markers: XdfSamples, times: Floats) -> list[tuple[int, str]]:
    """Return (sample, label) of each marker in a numeric stream."""
    stream = markers.stream
    values = np.nan_to_num(markers.read(_value_columns(stream), 0, len(markers)), posinf=0, neginf=0).T
    # A regularly sampled stream holds each code for several samples, with 0 in between.
    is_sampled = len(times) > 1 and 0 < np.ptp(times) * stream.sfreq < 2 * len(times) and not values.all()
    is_marker = (values != 0) | (values.shape[1] == 1 and not is_sampled)
    if is_sampled:
        is_marker[1:] &= values[1:] != values[:-1]
    # mne-lsl has a channel for each kind of annotation.
    names = [label if stream.type.lower() == "annotations" else "" for label, *_ in stream.channels]
    return [
        (row, names[column] or f"{values[row, column]:.15g}")
        for row, column in np.argwhere(is_marker).tolist()
    ]
