"""Read the BIDS sidecars of a recording: its events, and its channels' types and status."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtcx._utils.storage import read_small_file
from rtcx._utils.text import counted
from rtcx.channels.montage import looks_like_trigger
from rtcx.errors import warn
from rtcx.files.identify import first_sibling
from rtcx.files.reader_types import Contents, events_at_samples
from rtcx.files.recording import Event
from rtcx.files.text.dialect import Dialect
from rtcx.files.text.labels import Labels
from rtcx.files.text.lines import read_lines
from rtcx.files.triggers import channel_blocks, trigger_events
from rtcx.files.write import FORMULA_START
from rtcx.markers import cue_task, meaning

_MAX_BYTES = 10**8
_LABEL_COLUMNS = ("trial_type", "value", "event_type", "label")
_GENERIC_TYPES = ("status", "stimulus", "stim", "response", "trigger", "event", "marker", "comment", "cue")
_BREAKS = ("boundary", "New Segment", "New Segment/")
_EEG_TYPES = ("", "eeg", "ecog", "seeg", "dbs")
_SAME_EVENT_S = 0.05
_FORMATS_WITHOUT_FILLER = ("BrainVision", "EEGLAB")
"""The formats that store nothing for a gap, so that a sidecar's onsets do not include the gaps."""

Row = dict[str, str]


def bids_sidecar(path: Path, kind: str) -> Path | None:
    """Find a recording's `events` or `channels` table: its own, or else one that it inherits."""
    stem = re.sub(r"(?i)(?:\.fif)?\.\w+$", "", path.name)
    bids_stem = re.sub(r"(?:_split-\d+)?_(?:i?eeg|meg)$", "", stem)
    # If STEM_hops.tsv exists, STEM_events.tsv holds detections by `rtcx analyze`, not cues.
    stems = (name for name in (bids_stem, stem) if not first_sibling(path, [f"{name}_hops.tsv"]))
    own = first_sibling(path, [f"{name}_{kind}.tsv" for name in stems])
    return own or (
        _find_inherited(path, set(bids_stem.split("_")), kind) if stem.startswith("sub-") else None
    )


def _find_inherited(path: Path, entities: set[str], kind: str) -> Path | None:
    """Find the nearest table, up to the dataset's root, whose name has only entities of the recording."""
    folders = path.absolute().parents[:4]
    roots = [index for index, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()]
    for folder in folders[: roots[0] + 1] if roots else ():
        tables = [
            table for table in folder.glob(f"*{kind}.tsv") if set(table.stem.split("_")) < {*entities, kind}
        ]
        if tables:
            return max(tables, key=lambda table: len(table.name))
    return None


def with_sidecars(contents: Contents, path: Path) -> Contents:
    """Add the events and the channel information from the sidecars of the recording at `path`."""
    if events_path := bids_sidecar(path, "events"):
        in_sidecar = read_events(events_path)
        if contents.gaps and contents.format in _FORMATS_WITHOUT_FILLER:
            sfreq = contents.sfreq
            markers = [(round(onset * sfreq, 3), span * sfreq, label) for onset, span, label in in_sidecar]
            in_sidecar = events_at_samples(markers, sfreq, contents.gaps)
            in_sidecar = [event for event in in_sidecar if event.label not in _BREAKS]
        # An event that is in both the file and the sidecar counts once. The sidecar's version is kept, unless
        # the file spells the label differently.
        in_file = _not_duplicated(contents.events, in_sidecar, by_meaning=False)
        in_sidecar = _not_duplicated(in_sidecar, in_file, by_meaning=True)
        contents = replace(contents, events=in_file).with_events(in_sidecar, events_path.name)
    channels_path = bids_sidecar(path, "channels")
    return _with_channels(contents, channels_path) if channels_path else contents


def read_events(path: Path) -> list[Event]:
    """Read a BIDS events table. Rows with no onset are left out with a warning."""
    events, untimed = [], []
    rows, words = _read_rows(path, "onset", "events"), Labels()
    for row in rows:
        row |= {name: words.spelling(_unescaped(row[name])) for name in _LABEL_COLUMNS if name in row}
    words.warn_if_garbled(path.name)
    kinds, values = ({row[name] for row in rows if row.get(name)} for name in ("trial_type", "value"))
    for row in rows:
        onset, duration = (
            Dialect("\t").number(row.get(name, "").replace(",", ".")) for name in ("onset", "duration")
        )
        labels = [row[name] for name in _LABEL_COLUMNS if row.get(name)]
        kind = row.get("trial_type", "")
        # Many converters write the marker's category as `trial_type`, and its content as `value`.
        is_generic = kind.lower() in _GENERIC_TYPES or (len(kinds) == 1 < len(values) and not cue_task(kind))
        label = row["value"] if is_generic and row.get("value") else [*labels, "event"][0]
        if onset is not None and math.isfinite(onset):
            events.append(Event(onset, duration if duration and 0 < duration < 1e11 else 0.0, label))
        elif any(row.values()):
            untimed.append(" ".join(row.values()).strip())
    if untimed:
        count = counted(len(untimed), "row")
        warn(f"{path.name} has {count} with no onset, left out; the first is {untimed[0]!r:.120}.")
    return events


def _unescaped(cell: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a label as a formula."""
    return re.sub(f"^'(?={FORMULA_START})", "", cell)


def _not_duplicated(events: Sequence[Event], others: Sequence[Event], *, by_meaning: bool) -> list[Event]:
    """Return the events that `others` lacks at about the same time, by label or by the label's meaning."""
    name_of = meaning if by_meaning else _comment_text
    keys = sorted((name_of(other.label), other.onset) for other in others)
    return [
        event
        for event in events
        if bisect_left(keys, (name := name_of(event.label), event.onset - _SAME_EVENT_S))
        == bisect_right(keys, (name, event.onset + _SAME_EVENT_S))
    ]


def _comment_text(label: str) -> str:
    """Return a label without the marker type that BrainVision adds to it."""
    return label.removeprefix("Comment/").removesuffix("/")


def _with_channels(contents: Contents, path: Path) -> Contents:
    """Apply a channels table: mark non-EEG and bad channels, and add the events of trigger channels."""
    rows = {row.get("name", "").casefold(): row for row in _read_rows(path, "name", "channels")}
    signals, events = [], list(contents.events)
    for index, signal in enumerate(contents.signals):
        row = rows.get(signal.label.casefold(), {})
        kind = row.get("type", "").lower()
        if kind == "trig" and not (signal.has_events or looks_like_trigger(signal.label)):
            blocks = channel_blocks(contents.read, index, len(contents.signals), contents.n_samples)
            found = trigger_events(blocks, contents.sfreq, contents.gaps)
            events += _not_duplicated(found, events, by_meaning=True)
            signal = signal._replace(has_events=True)
        is_bad = signal.is_bad or row.get("status", "").lower() == "bad"
        signals.append(signal._replace(is_eeg=signal.is_eeg and kind in _EEG_TYPES, is_bad=is_bad))
    # If no channel is left as EEG, the converter did not know the types, so ignore them.
    if not any(signal.is_eeg for signal in signals):
        signals = [
            new._replace(is_eeg=old.is_eeg) for new, old in zip(signals, contents.signals, strict=True)
        ]
    return replace(contents, signals=signals, events=events)


def _read_rows(path: Path, key: str, what: str) -> list[Row]:
    """Return the rows below the header line that has the column `key`, with `n/a` as an empty string."""
    read_small_file(path, _MAX_BYTES, f"Shorten or remove {path.name}.")
    lines = [text.replace("\0", "").rstrip("\n") for _, text in read_lines(path) if text.strip("` \t\n")]
    for index, line in enumerate(lines[:100]):
        dialect = Dialect(next((mark for mark in "\t;,|" if mark in line), None))
        names = [name.strip().lower().replace(" ", "_") for name in dialect.split(line)]
        if key in names and (dialect.separator or names[0] == key):
            rows = (map(str.strip, dialect.split(line)) for line in lines[index + 1 :])
            return [
                {name: "" if cell.lower() == "n/a" else cell for name, cell in zip(names, row, strict=False)}
                for row in rows
            ]
    warn(f"{path.name} has no {key} column, so its {what} are ignored.")
    return []
