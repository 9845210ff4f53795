"""The layouts in which labs publish MATLAB files.

Each function in `LAYOUTS` takes a file's variables, and returns None if they are not in its layout.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress, zip_longest
from typing import Any

import numpy as np

from rtcx.channels.units import microvolts_per
from rtcx.errors import InputError
from rtcx.files.binary.gdf import NEW_SEGMENT, UNITS
from rtcx.files.matlab.runs import Dataset, Marker, MatlabRun, shared_value, time_first
from rtcx.files.matlab.values import Struct, as_list, column, field, is_matrix, number, numbers, texts
from rtcx.files.triggers import trigger_markers

_EOG = ("EOG1", "EOG2", "EOG3")
_GRAZ_22 = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
_HANDS = ("left hand", "right hand")
# These files have no channel names, and mark only the start of each trial. They are recognised by (rate,
# number of channels, classes). The values come from each set's description: its name, its channels, and the
# seconds from a trial's start to its cue.
_BNCI_SETS = {
    (250.0, 25, (*_HANDS, "feet", "tongue")): ("001-2014", (*_GRAZ_22.split(), *_EOG), 2.0),
    (250.0, 6, _HANDS): ("004-2014", ("C3", "Cz", "C4", *_EOG), 3.0),
    (512.0, 15, ("right hand", "feet")): ("002-2014", (), 3.0),
}


def markers_at(positions: Any, labels: Sequence[str], lengths: Any = None) -> list[Marker]:
    """Make markers from MATLAB's sample numbers, which count from 1. Without labels, each is `event`."""
    samples = (numbers(positions) - 1).tolist()
    if labels and len(labels) != len(samples):
        raise InputError(f"It has {len(samples)} events and {len(labels)} labels for them. Save it again.")
    spans = np.nan_to_num(numbers(lengths), posinf=0).clip(0, 1e12).tolist()
    spans = spans if len(spans) == len(samples) else [0.0] * len(samples)
    names = [label or "unknown" for label in labels] or ["event"] * len(samples)
    return list(zip(samples, spans, names, strict=True))


def class_names(codes: Any, classes: Any) -> list[str]:
    """Return each trial's class name, from its number (1, 2... or -1 and 1) or a row of flags per class."""
    names = texts(classes)
    if is_matrix(codes):
        codes = np.where(codes.any(axis=0), codes.argmax(axis=0) + 1, np.nan)
    values = numbers(codes)
    if len(names) == 2 and (values == -1).any():
        # Map -1 and 1 to the class numbers 1 and 2.
        values = np.where(np.abs(values) == 1, (values + 3) / 2, np.nan)
    by_code = {str(code): name for code, name in enumerate(names, 1) if name}
    return [by_code.get(code, code) for code in texts(values)]


def biosig(variables: Struct) -> Dataset | None:
    """Read the result of BioSig's `[s, HDR] = sload(...)` under any names, or a list of such runs."""
    for group in (variables, *variables.values()):
        parts = [_biosig_parts(struct) for struct in as_list(group)]
        if parts and all(parts):
            found = [part for part in parts if part]
            header = found[0][1]
            labels = texts(field(header, "Label"))
            codes = numbers(field(header, "PhysDimCode")).tolist()
            units = [UNITS.get(code, "") for code in codes] if any(code in UNITS for code in codes) else []
            runs = [_biosig_run(*part) for part in found]
            # The header may still list a status channel that was removed from the samples.
            labels = labels[:-1] if len(labels) == runs[0].samples.shape[1] + 1 else labels
            sfreq = number(field(header, "SampleRate"))
            return Dataset("BioSig", runs, sfreq, labels, units or texts(field(header, "PhysDim")) or [""])
    return None


def _biosig_parts(struct: Any) -> tuple[Any, Struct] | None:
    """Return the samples and the header in a struct, or None if it does not hold exactly one of each."""
    values = list(struct.values()) if isinstance(struct, dict) else []
    headers = [
        value
        for value in values
        if field(value, "SampleRate") is not None and field(value, "EVENT", "TRIG", "NS", "Label") is not None
    ]
    matrices = [value for value in values if is_matrix(value)]
    named = field(struct, "s", "signal", "eeg")
    samples = named if is_matrix(named, (1, 2)) else matrices[0] if len(matrices) == 1 else None
    return (samples, headers[0]) if len(headers) == 1 and samples is not None else None


def _biosig_run(samples: Any, header: Struct) -> MatlabRun:
    table = field(header, "EVENT")
    markers = markers_at(field(table, "POS"), texts(field(table, "TYP")), field(table, "DUR"))
    ratio = number(field(header, "SampleRate")) / np.float64(number(field(table, "SampleRate")))
    if 1e-6 < ratio < 1e6:
        markers = [(sample * ratio, length * ratio, label) for sample, length, label in markers]
    classes, starts = texts(field(header, "Classlabel")), field(header, "TRIG")
    # These are GDF's codes for the cues of the left hand, the right hand, the feet and the tongue.
    has_cues = any(label in ("769", "770", "771", "772") for _, _, label in markers)
    # If the event table has no cues, the classes are in `Classlabel`, one for each trial start in `TRIG`.
    if not has_cues and len(classes) == len(numbers(starts)) and (any(classes) or not markers):
        markers += markers_at(starts, classes)
    breaks = [round(sample) for sample, _, label in markers if label == NEW_SEGMENT and np.isfinite(sample)]
    return MatlabRun(time_first(samples), markers, breaks)


def bnci(variables: Struct) -> Dataset | None:
    """Read BNCI Horizon 2020: `data` is a list of runs, each with `X`, `trial`, `y`, `fs` and `classes`."""
    stored = as_list(field(variables, "data"))
    if not (
        stored and all(is_matrix(field(run, "X")) and field(run, "trial", "y") is not None for run in stored)
    ):
        return None
    labels = texts(field(stored[0], "channels", "clab"))
    runs = [_bnci_run(run, len(labels)) for run in stored]
    sfreq = number(shared_value(column(stored, "fs"), "rate"))
    classes = texts(field(stored[-1], "classes"))
    dataset = Dataset("BNCI Horizon", runs, sfreq, labels, ["uV"])
    if labels or not (known := _BNCI_SETS.get((sfreq, runs[0].samples.shape[1], tuple(classes)))):
        return dataset
    name, channels, cue_s = known
    cued = [
        run._replace(markers=[(start + cue_s * sfreq, length, label) for start, length, label in run.markers])
        for run in runs
    ]
    return replace(dataset, layout=f"BNCI Horizon {name}", runs=cued, labels=channels)


def _bnci_run(run: Struct, n_channels: int) -> MatlabRun:
    """Read one run, whose `y` has either a class for each trial or a code for each sample."""
    samples, codes, classes = time_first(field(run, "X"), n_channels), field(run, "y"), field(run, "classes")
    if len(numbers(codes)) != len(samples):
        return MatlabRun(samples, markers_at(field(run, "trial"), class_names(codes, classes)))
    markers = trigger_markers([numbers(codes)])
    names = class_names(np.array([float(label) for _, _, label in markers]), classes)
    return MatlabRun(
        samples, [(sample, length, name) for (sample, length, _), name in zip(markers, names, strict=True)]
    )


def berlin(variables: Struct) -> Dataset | None:
    """Read BCI Competition III (IVa to IVc) and IV (1), or the BBCI toolbox's `cnt.x` for one run or many."""
    stored, marks = as_list(field(variables, "cnt")), as_list(field(variables, "mrk"))
    if (
        len(stored) == 1
        and isinstance(info := field(variables, "nfo", "info"), dict)
        and is_matrix(stored[0])
    ):
        stored = [info | {"x": stored[0]}]
    if not (stored and all(map(is_matrix, column(stored, "x")))):
        return None
    if len(stored) == 1:
        marks = [field(variables, "mrk")]
    elif marks and len(marks) != len(stored):
        return None
    labels = texts(shared_value(column(stored, "clab"), "channels"))
    sfreq = number(shared_value(column(stored, "fs"), "rate"))
    runs = []
    for run, table in zip_longest(stored, marks):
        if (positions := field(table, "pos")) is None:
            positions = numbers(field(table, "time")) * sfreq / 1000
        classes = texts(field(table, "className")) or field(run, "classes", "className")
        markers = markers_at(positions, class_names(field(table, "y"), classes))
        runs.append(MatlabRun(time_first(field(run, "x"), len(labels)), markers))
    # The competition's integer samples are in steps of 0.1 µV.
    step = 0.1 if runs[0].samples.dtype.kind == "i" else 1.0
    return Dataset("BCI Competition", runs, sfreq, labels, ["uV"], step)


def idiap(variables: Struct) -> Dataset | None:
    """Read BCI Competition III (V): the samples in `X`, a class for each sample in `Y`, and `nfo`."""
    samples, info = field(variables, "X"), field(variables, "nfo")
    labels = texts(field(info, "clab"))
    if not (is_matrix(samples) and len(labels) in samples.shape):
        return None
    run = MatlabRun(time_first(samples, len(labels)), trigger_markers([numbers(field(variables, "Y"))]))
    return Dataset("BCI Competition", [run], number(field(info, "fs")), labels, [""])


def gtec(variables: Struct) -> Dataset | None:
    """Read g.tec's recordings: the samples in `y`, a code for each sample in `trig`, and `fs`."""
    samples, codes = field(variables, "y"), field(variables, "trig")
    if not (is_matrix(samples, (1, 2)) and is_matrix(codes, (1,)) and len(codes) in samples.shape):
        return None
    run = MatlabRun(time_first(samples, samples.size // len(codes)), trigger_markers([codes]))
    return Dataset("g.tec", [run], number(field(variables, "fs")), units=[""])


def gtec_trials(variables: Struct) -> Dataset | None:
    """Read g.BSanalyze's `P_C_S`: trials × samples × channels, and a row of flags for each attribute."""
    struct = field(variables, "P_C_S")
    samples, n_channels = field(struct, "data"), number(field(struct, "numberchannels"))
    if not is_matrix(samples, (2, 3)):
        return None
    if samples.ndim == 2:
        samples = samples[..., None] if n_channels == 1 else samples[None]
    if samples.shape[2] != n_channels:
        return None
    names, flags = texts(field(struct, "attributename")), numbers(field(struct, "attribute"))
    if len(flags) != len(names) * len(samples):
        return None
    trigger = float(np.nan_to_num(number(field(struct, "pretrigger"))))
    runs = [
        MatlabRun(trial, [(trigger, 0.0, name) for name in compress(names, row)])
        for trial, row in zip(samples, flags.reshape(len(samples), len(names)), strict=True)
    ]
    sfreq = number(field(struct, "samplingfrequency"))
    return Dataset("g.BSanalyze", runs, sfreq, texts(field(struct, "channelname")), [""])


def fieldtrip(variables: Struct) -> Dataset | None:
    """Read FieldTrip's raw or time-locked data: a struct with `trial`, `label` and `fsample` or `time`."""
    candidates = ((struct, _fieldtrip_trials(struct)) for struct in (variables, *variables.values()))
    if len(found := [(struct, trials) for struct, trials in candidates if trials]) != 1:
        return None
    struct, trials = found[0]
    labels, sfreq = texts(field(struct, "label")), number(field(struct, "fsample"))
    times = [numbers(axis) for axis in as_list(field(struct, "time"))] or [np.empty(0)]
    if not sfreq > 0 and len(times[0]) > 1:
        sfreq = float(np.round((len(times[0]) - 1) / (times[0][-1] - times[0][0]), 6))
    codes, spans = field(struct, "trialinfo"), field(struct, "sampleinfo")
    classes = texts(codes[:, 0] if is_matrix(codes) else codes)
    has_spans = is_matrix(spans) and spans.shape == (len(trials), 2)
    runs = []
    for index, trial in enumerate(trials):
        axis = times[index] if len(times) == len(trials) else times[0]
        has_class = len(classes) == len(trials) and len(axis)
        markers = [(float(np.abs(axis).argmin()), 0.0, classes[index] or "unknown")] if has_class else []
        is_continuation = bool(has_spans and index and spans[index, 0] == spans[index - 1, 1] + 1)
        # FieldTrip stores channels × samples. Transposing first keeps a square trial the right way round.
        runs.append(MatlabRun(time_first(trial.T, len(labels)), markers, is_continuation=is_continuation))
    return Dataset("FieldTrip", runs, sfreq, labels, _fieldtrip_units(field(struct, "hdr"), labels))


def _fieldtrip_trials(struct: Any) -> list[Any]:
    """Return the matrix of each trial, or an empty list if this is not a FieldTrip struct."""
    stored, labels = field(struct, "trial"), field(struct, "label")
    if labels is None or field(struct, "fsample", "time") is None:
        return []
    if is_matrix(stored, (2, 3)) and texts(field(struct, "dimord")) == ["rpt_chan_time"]:
        shape = len(texts(labels)), stored.shape[-1]
        return list(stored.reshape(-1, *shape)) if shape[0] in (1, stored.shape[-2]) else []
    return as_list(stored) if all(is_matrix(trial, (1, 2)) for trial in as_list(stored)) else []


def _fieldtrip_units(header: Any, labels: list[str]) -> list[str]:
    """Look up each channel's unit in the header, which still lists the channels of the original recording."""
    units = texts(field(header, "chanunit"))
    names = texts(field(header, "label")) or labels
    by_label = dict(zip(names, units, strict=True)) if len(names) == len(units) else {}
    # A renamed or derived channel gets the unit that the other channels share.
    usual = set(filter(microvolts_per, units)) or set(units)
    fallback = usual.pop() if len(usual) == 1 else ""
    return [by_label.get(label, fallback) for label in labels] or [""]


LAYOUTS: Sequence[Callable[[Struct], Dataset | None]] = (
    bnci,
    berlin,
    idiap,
    gtec,
    gtec_trials,
    biosig,
    fieldtrip,
)
