"""Read continuous data or epochs from a FIF file, with MNE."""

import gzip
import struct
from bisect import bisect_left
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtcx._utils.limits import check_source_size, check_unpacked_size
from rtcx.errors import InputError, warn
from rtcx.files.binary.mne_common import raw_contents, read_raw, translate_mne_errors, with_new_events
from rtcx.files.identify import fif_event_file
from rtcx.files.reader_types import Contents, events_at_samples
from rtcx.files.recording import place_gaps
from rtcx.files.source_options import SourceOptions

_FILE_ID_TAG = b"\0\0\0\x64"
_EPOCH_TAG = 302
# A FIF file is a linked list of records, which are called tags. Each starts with its kind, its data type, the
# size of its data and the position of the next tag.
_TAG_HEADER = struct.Struct(">iiii")


def read(path: Path, _options: SourceOptions) -> Contents:
    is_compressed = path.suffix.lower() == ".gz"
    with translate_mne_errors("Give a file of continuous (raw) data or of epochs, or copy it again."):
        has_end_tag, has_epochs = _check_tags(path, is_compressed)
        if has_epochs:
            return _read_epochs(path)
        raw, has_all_parts = _open(path, is_compressed)
    sfreq = float(raw.info["sfreq"])
    check_source_size(sfreq, n_channels=1)
    n_stored = _readable_samples(raw)
    if n_stored < raw.n_times or not (has_end_tag and has_all_parts):
        warn(f"{path.name} is cut short after {n_stored / sfreq:g} s. Reading what is there.")
    contents = raw_contents(raw, "FIF", path.name, n_stored)
    return with_new_events(
        contents, events_at_samples(_events_from_event_file(path, raw.first_samp), sfreq, gaps=()), path.name
    )


def _read_epochs(path: Path) -> Contents:
    """Concatenate the epochs, and mark each join as a gap of unknown length.

    The event of each epoch is placed at the sample nearest to the epoch's time 0.
    """
    epochs = mne.read_epochs(path, proj=False)
    sfreq, length = float(epochs.info["sfreq"]), len(epochs.times)
    contents = raw_contents(
        mne.io.RawArray(np.hstack(epochs.get_data(copy=False)), epochs.info), "FIF (epochs)", path.name
    )
    starts = range(0, contents.n_samples, length)
    gaps = place_gaps([(start, 0.0) for start in starts[1:]], sfreq, contents.n_samples)
    names = {code: name for name, code in epochs.event_id.items()}
    zero = int(np.abs(epochs.times).argmin())
    markers = [
        (start + zero, 0.0, names.get(code, str(code)))
        for start, code in zip(starts, epochs.events[:, 2].tolist(), strict=True)
    ]
    # Replace any events from a stim channel, which would repeat these as numbers.
    return replace(contents, gaps=gaps, events=events_at_samples(markers, sfreq, gaps))


def _open(path: Path, is_compressed: bool) -> tuple[Any, bool]:
    """Return the `Raw`, and whether all the parts of a split file are present."""
    # Preload a compressed file, or it would be decompressed from its start for every block.
    # allow_maxshield="yes" accepts, without a warning, MEG data that MaxFilter has not processed.
    open_raw = partial(mne.io.read_raw_fif, path, allow_maxshield="yes", preload=is_compressed)
    try:
        return open_raw(on_split_missing="raise"), True
    except ValueError:
        # A part is probably missing. An error with any other cause is raised again by this call.
        return open_raw(on_split_missing="ignore"), False


def _readable_samples(raw: Any) -> int:
    """Return the number of samples that can be read, which is fewer than stated if the file is truncated."""

    def fails(sample: int) -> bool:
        try:
            read_raw(raw, [0], sample, sample + 1)
        except InputError:
            return True
        return False

    n_times = int(raw.n_times)
    return bisect_left(range(n_times), True, key=fails) if fails(n_times - 1) else n_times


def _check_tags(path: Path, is_compressed: bool) -> tuple[bool, bool]:
    """Return whether the chain of tags ends properly, and whether the file has epochs.

    A chain that loops is refused, and a truncated gzip file raises `EOFError`.
    """
    seen: set[int] = set()
    position, has_epochs = 0, False
    with gzip.open(path) if is_compressed else path.open("rb") as file:
        if file.read(len(_FILE_ID_TAG)) != _FILE_ID_TAG:
            raise InputError("It does not begin as a FIF file does. Copy or export it again.")
        while position >= 0:
            if is_compressed:
                check_unpacked_size(position, path.stat().st_size)
            file.seek(position)
            if len(header := file.read(_TAG_HEADER.size)) < _TAG_HEADER.size:
                return False, has_epochs
            kind, _, size, following = _TAG_HEADER.unpack(header)
            has_epochs |= kind == _EPOCH_TAG
            if size < 0 or position in seen:
                raise InputError(f"It is damaged at byte {position}. Copy or export it again.")
            seen.add(position)
            # The next position is 0 if that tag follows directly, and -1 after the last tag.
            position = following or position + _TAG_HEADER.size + size
    return True, has_epochs


def _events_from_event_file(path: Path, first_sample: int) -> list[tuple[float, float, str]]:
    if (event_path := fif_event_file(path)) is None:
        return []
    with translate_mne_errors(f"Fix or remove its event file, {event_path.name}."):
        rows = mne.read_events(event_path).tolist()
    return [(sample - first_sample, 0.0, str(code)) for sample, _, code in rows if code]
