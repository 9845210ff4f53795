"""Open a recording in any format: identify the format, read it, and apply the user's options."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx._utils.progress import Progress
from rtcx.channels.units import amplitude_warning, unit_option
from rtcx.errors import InputError, warn
from rtcx.files.bids import with_sidecars
from rtcx.files.channel_choice import choose_signals
from rtcx.files.find import companions
from rtcx.files.identify import identify
from rtcx.files.reader_types import Contents, ReadValues
from rtcx.files.recording import Event, Recording, place_gaps
from rtcx.files.screening import screen_channels
from rtcx.files.skips import with_skips_as_gaps
from rtcx.files.source_options import SourceOptions
from rtcx.files.unchanged import OpenedFiles


class MneRaw(Protocol):
    """The parts of `mne.io.BaseRaw` that are used here, since MNE is slow to import."""

    preload: bool

    @property
    def filenames(self) -> Sequence[Any]: ...
    def copy(self) -> Self: ...


def read_recording(
    path: str | Path | MneRaw,
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    channels: Sequence[str] = (),
    stream: str | None = None,
    auxiliary: Sequence[str] = (),
    progress: Progress | None = None,
    retime: bool = False,
    variables: Sequence[str] = (),
) -> Recording:
    """Open a recording in any supported format, or an MNE `Raw`, and return its EEG in microvolts.

    A bad or an ambiguous file raises `InputError`.

    Parameters
    ----------
    path : path or mne.io.Raw
        The recording.
    sfreq : float, optional
        The sampling rate in Hz. Like `unit`, it overrides the file's own value.
    unit : str, optional
        "V", "mV", "uV", "nV", or a step such as "0.02235uV".
    channels : sequence of str, optional
        Picks channels by name, or by number from 1 (`["C3=3"]`), or names them all in order.
    stream : str, optional
        The name or id of an XDF stream.
    auxiliary : sequence of str, optional
        Other channels to keep after the EEG, where the file has them.
    progress : callable, optional
        Called with the fraction done while a long text file is parsed.
    retime : bool, default False
        For a recording made by rtcx: find the gaps from the timestamps, instead of from the live run's log.
    variables : sequence of str, optional
        The parts of a `.mat` or `.npz` file, as in `["data=eeg", "sfreq=fs", "events=trig"]`.

    Returns
    -------
    Recording
        With `data`, (n_channels, n_samples) in microvolts, and `sfreq`, `channels`, `events` and `gaps`.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> np.save("eeg.npy", np.random.default_rng(0).normal(0, 20e-6, (2, 2500)))
    >>> recording = rtcx.read_recording("eeg.npy", sfreq=250, unit="V", channels=["C3", "C4"])
    >>> recording.data.shape, recording.duration, round(recording.data.std())
    ((2, 2500), 10.0, 20)
    """
    options = SourceOptions(channels, sfreq, unit, stream, variables, retime, auxiliary, progress=progress)
    return open_recording(path, options)


def open_recording(source: str | Path | MneRaw, options: SourceOptions) -> Recording:
    """Open a recording as `read_recording` does, with the options given as one object."""
    sfreq = options.sfreq
    forced_scale_uv = None if options.unit is None else unit_option(options.unit)
    path = Path(source) if isinstance(source, str | os.PathLike) else _path_of_raw(source)
    try:
        # A damaged file can cause overflows and NaNs. The results are checked later.
        with np.errstate(all="ignore"):
            if isinstance(source, str | os.PathLike):
                # Samples are read later, by when the working directory may have changed.
                contents, files = _read_file(full_path := path.absolute(), options)
            else:
                (contents, files), full_path = _read_raw(source, path.name), None
            if sfreq is not None and sfreq != contents.sfreq:
                contents = _with_sfreq(contents, sfreq, path)
            contents = screen_channels(
                with_skips_as_gaps(with_sidecars(contents, full_path) if full_path else contents)
            )
        contents = replace(contents, read=partial(_read_unchanged, OpenedFiles(files), contents.read))
        return _make_recording(path, contents, choose_signals(contents, options, path.name), forced_scale_uv)
    except InputError as error:
        raise InputError(f"{path.name or path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None


def _read_file(path: Path, options: SourceOptions) -> tuple[Contents, list[Path]]:
    """Return a file's contents, and the files from which its samples will be read later."""
    module, source = identify(path)
    contents: Contents = importlib.import_module(f"rtcx.files.{module}").read(source, options)
    if options.stream and module != "xdf.read":
        warn(f"{path.name} has no streams to choose from, so --stream is ignored.")
    if options.variables and module != "matlab.read":
        warn(f"{path.name} holds no named arrays, so --variables is ignored.")
    # Text tables and sidecars are parsed at once, so later changes to them do not matter.
    files = [] if module == "text.read" else [source, *companions(source)]
    return contents, [
        file for file in files if file.suffix.lower() not in (".tsv", ".vmrk") and file.is_file()
    ]


def _path_of_raw(raw: MneRaw) -> Path:
    mne = sys.modules.get("mne")
    if not (mne and isinstance(raw, mne.io.BaseRaw)):
        raise InputError(
            f"Give a path or an MNE Raw, not {type(raw).__name__}. rtcx.Recording.from_array takes an array, "
            "and rtcx.ComplexityFeatures takes Epochs."
        )
    return Path(next(filter(None, raw.filenames), "raw"))


def _read_raw(raw: MneRaw, name: str) -> tuple[Contents, list[Path]]:
    """Return the contents of a `Raw`, and the files from which its samples will be read later."""
    from rtcx.files.binary.mne_common import raw_contents

    # Copy the Raw, since MNE's methods work in place and the samples are read later.
    contents = raw_contents(raw.copy(), "MNE Raw", name)
    return contents, [] if raw.preload else [Path(file) for file in raw.filenames]


def _read_unchanged(
    files: OpenedFiles, read: ReadValues, picks: Sequence[int], start: int, stop: int
) -> Floats:
    """Read samples, after checking that their files have not changed since they were opened."""
    files.check()
    try:
        return read(picks, start, stop)
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} has gone since it was opened. Open it at its new path.") from None


def typical_sd_uv(recording: Recording) -> Floats:
    """Return each channel's median standard deviation in up to five seconds spread over the recording."""
    length = max(round(recording.sfreq), 16)
    starts = np.unique(np.linspace(0, max(recording.n_samples - length, 0), 5).astype(int))
    with np.errstate(all="ignore"):
        deviations = [recording.read(start, start + length).std(axis=1) for start in starts.tolist()]
    typical: Floats = np.median(np.nan_to_num(deviations, posinf=1e300), axis=0)
    return typical


def _with_sfreq(contents: Contents, sfreq: float, path: Path) -> Contents:
    """Return the same samples with another sampling rate, keeping each event on its sample."""
    stretch = contents.sfreq / sfreq
    if abs(stretch - 1) > 1e-4:
        warn(f"{path.name} says {contents.sfreq:g} Hz; reading it at {sfreq:g} Hz as asked.")
    events = [Event(onset * stretch, duration * stretch, label) for onset, duration, label in contents.events]
    breaks = [(gap.sample, gap.duration * stretch) for gap in contents.gaps]
    return replace(contents, sfreq=sfreq, events=events, gaps=place_gaps(breaks, sfreq, contents.n_samples))


def _make_recording(
    path: Path, contents: Contents, chosen: list[tuple[int, str]], forced_scale_uv: float | None
) -> Recording:
    """Build a `Recording` of the `chosen` (index, label) channels, scaled to microvolts."""
    check_source_size(contents.sfreq, len(chosen))
    if not contents.n_samples:
        raise InputError("It holds no samples. Check that the recording was started, or export it again.")
    picks = [index for index, _ in chosen]
    scales_uv = [forced_scale_uv or contents.signals[pick].scale_uv for pick in picks]
    others = [
        signal.label or f"column {index + 1}"
        for index, signal in enumerate(contents.signals)
        if index not in picks
    ]
    recording = Recording(
        path=path,
        format=contents.format,
        sfreq=float(contents.sfreq),
        channels=tuple(label for _, label in chosen),
        n_samples=contents.n_samples,
        events=tuple(sorted(contents.events, key=lambda event: event.onset)),
        gaps=tuple(contents.gaps),
        stored=contents.stored,
        controls=tuple(contents.controls),
        hard_gaps=contents.hard_gaps,
        behind_s=contents.behind_s,
        started=contents.started,
        left_out=(*others, *contents.unread),
        _read_uv=partial(_read_uv, contents, picks, np.array([[scale or 1.0] for scale in scales_uv])),
    )
    if forced_scale_uv is None and (unit := contents.signals[picks[0]].other_unit):
        warn(f"{path.name} gives its EEG in {unit!r}, which is read as µV. Give the true size with --unit.")
    else:
        _check_amplitude(recording, scales_uv[0])
    return recording


def _check_amplitude(recording: Recording, scale_uv: float | None) -> None:
    """Warn if the amplitude is implausible for EEG, and suggest the unit that would correct it."""
    deviations_uv = typical_sd_uv(recording)
    sd_uv = float(np.median(deviations_uv[deviations_uv > 0])) if deviations_uv.any() else 0.0
    if warning := amplitude_warning(sd_uv, stated=scale_uv is not None):
        in_unit = {unit: sd_uv / (scale_uv or 1.0) * unit_option(unit) for unit in ("V", "mV", "uV", "nV")}
        hints = [
            f" With --unit {unit} it would be {sd:.3g} µV." for unit, sd in in_unit.items() if 2 < sd < 200
        ]
        warn(f"{recording.path.name}: {warning}{''.join(hints)}")


def _read_uv(contents: Contents, picks: list[int], scales_uv: Floats, start: int, stop: int) -> Floats:
    with np.errstate(all="ignore"):
        samples = contents.read(picks, start, stop)
        samples *= scales_uv
    return samples
