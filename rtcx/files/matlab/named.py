"""Read arrays that are in no known layout, using the variables that the user names or their usual names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx.channels.montage import are_unlabelled, electrode
from rtcx.errors import InputError, listed, suggest, warn
from rtcx.files.matlab.layouts import class_names, markers_at
from rtcx.files.matlab.runs import Dataset, Marker, MatlabRun, shared_value, time_first, trial_runs
from rtcx.files.matlab.values import (
    Struct,
    as_list,
    describe,
    field,
    is_matrix,
    number,
    numbers,
    select,
    texts,
    walk,
)
from rtcx.files.source_options import SourceOptions
from rtcx.files.triggers import trigger_markers

_ROLES = ("data", "sfreq", "channels", "events", "labels", "axes")
_USUAL_NAMES = {
    "sfreq": "fs srate sfreq fsample samplerate samplingrate sampfreq samplingfrequency",
    "channels": "clab channels chan chans chnames channelnames channellabels electrodes",
    "events": "trig trigger triggers marker markers stim events",
    "labels": "yclass labels label classlabel y",
}
_AXES = ("trials", "samples", "channels")
_GIVE_AXES = (
    "give the order of the axes: --variables data=NAME,axes=ORDER, where ORDER is the words trials, "
    "channels and samples with hyphens between them."
)
_MIN_SAMPLES = 100
_MIN_TRIAL_SAMPLES = 32
_MAX_CAP_CHANNELS = 257
_MAX_CLASSES = 16
_MAX_LISTED = 30


@dataclass(frozen=True)
class NamedArrays:
    """The variables of a file, with a method for each way of making a dataset from them."""

    variables: Struct
    name: str
    options: SourceOptions
    first_sample: int
    """The number of the first sample: 1 in MATLAB, and 0 in NumPy."""

    def as_named(self) -> Dataset:
        """Read the variables given by --variables, whose items are ROLE=PATH, or just a path for the data."""
        parts = {}
        for item in self.options.variables:
            role, _, path = (part.strip() for part in item.rpartition("="))
            if role and role not in _ROLES:
                raise InputError(f"In --variables, {role!r} is not a role. {suggest(role, _ROLES)}")
            if (value := path if role == "axes" else select(self.variables, path)) is None:
                raise InputError(f"It has no readable variable {path!r}. It holds {self._listing()}.")
            parts[role or "data"] = value
        if not _are_matrices(parts.get("data"), (1, 2, 3)):
            raise InputError(
                f"In --variables, name an array of samples as data=NAME. It holds {self._listing()}."
            )
        return self._dataset(parts)

    def as_competition_trials(self) -> Dataset | None:
        """Read BCI Competition II (III and IV) and III (I): trials in `x_train` or `X`, and their classes."""
        for names in (("x_train", "y_train"), ("X", "Y")):
            samples, classes = (field(self.variables, name) for name in names)
            if is_matrix(samples, (3,)) and len(texts(classes)) in samples.shape:
                usual = {
                    role: field(self.variables, *_USUAL_NAMES[role].split()) for role in ("sfreq", "channels")
                }
                parts = {role: value for role, value in usual.items() if _fits(role, value, samples)}
                arrays_3d = {name: value for name, value in self.variables.items() if is_matrix(value, (3,))}
                unread = [name for name, value in arrays_3d.items() if value is not samples]
                dataset = self._dataset(parts | {"data": samples, "labels": classes})
                return replace(dataset, layout="trials", unread=unread)
        return None

    def as_plain(self) -> Dataset | None:
        """Read a single array of samples, if every other variable is text or has a usual name and size."""
        values = dict(walk(self.variables))
        arrays = [path for path, value in values.items() if _may_be_samples(value)]
        if not arrays:
            return None
        path = max(arrays, key=lambda path: as_list(values[path])[0].size)
        parts = {"data": values.pop(path)}
        parents = "", path.rpartition(".")[0]
        siblings = {
            other.rpartition(".")[2]: other for other in values if other.rpartition(".")[0] in parents
        }
        for role, names in _USUAL_NAMES.items():
            if (other := field(siblings, *names.split())) and _fits(role, values[other], parts["data"]):
                parts[role] = values.pop(other)
        return self._dataset(parts) if all(starmap(self._is_text, values.items())) else None

    def _is_text(self, path: str, value: Any) -> bool:
        """Return whether a variable is one text, or a text in each struct of a list."""
        is_column = isinstance(value, list) and isinstance(
            select(self.variables, path.rpartition(".")[0]), list
        )
        return isinstance(value[0] if is_column and value else value, str)

    def refusal(self) -> InputError:
        """Return the error for an unknown layout, which lists the variables for the user to choose from."""
        values = [value for _, value in walk(self.variables)]
        if not any(map(_may_be_samples, values)):
            if any(np.ndim(value) > 3 for value in values if isinstance(value, np.ndarray)):
                return InputError(
                    f"It holds {self._listing()}, and rtcx reads at most three axes. Save the EEG as "
                    "trials × channels × samples."
                )
            return InputError(
                f"It holds no array of samples, only {self._listing()}. Give the file with the EEG."
            )
        return InputError(
            f"Its layout is new to rtcx. It holds {self._listing()}. Say which is which with --variables: "
            "data=NAME for the samples and, if it has them, sfreq=NAME for the rate, channels=NAME for the "
            "channels' names, events=NAME for a trigger or the events' sample numbers, and labels=NAME for "
            "the class of each event or trial. Put commas between them."
        )

    def _dataset(self, parts: Mapping[str, Any]) -> Dataset:
        """Build a dataset from the value of each role."""
        matrices = as_list(parts["data"])
        per_run = {role: _for_each_run(parts.get(role), len(matrices)) for role in _USUAL_NAMES}
        rate = shared_value(per_run["sfreq"], "rate")
        if rate is not None and not number(rate) > 0:
            raise InputError(
                f"In --variables, sfreq names {describe(rate)}, not a rate. Give it with --sfreq."
            )
        labels = texts(shared_value(per_run["channels"], "channels"))
        axes = _parse_axes(parts.get("axes", ""), matrices)
        n_channels = len(labels) or _shared_size(matrices)
        if len(matrices) > 1 and not (axes or n_channels):
            n_channels = self._n_channels_named() if self._n_channels_named() in matrices[0].shape else 0
            if matrices[0].ndim == 2 and not n_channels:
                self._warn_if_axes_may_be_swapped(*time_first(matrices[0]).shape)
        if len(matrices) > 1 and "events" not in parts and all(matrix.ndim < 3 for matrix in matrices):
            classes = _classes(parts.get("labels"))
            if len(classes) == len(matrices) and any(classes):
                trials = [_time_first(matrix, axes, n_channels) for matrix in matrices]
                return Dataset("", trial_runs(trials, classes), number(rate), labels)
        runs = []
        for matrix, events, codes in zip(matrices, per_run["events"], per_run["labels"], strict=True):
            if matrix.ndim == 3:
                classes = _classes(events if codes is None else codes)
                order = axes or self._trial_axes(matrix.shape, len(classes), len(labels))
                if classes and len(classes) != matrix.shape[order[0]]:
                    raise InputError(
                        f"It has {matrix.shape[order[0]]} trials but {len(classes)} labels. Check the axes."
                    )
                runs += trial_runs(matrix.transpose(order), classes)
            else:
                samples = _time_first(matrix, axes, n_channels)
                runs.append(MatlabRun(samples, self._markers(events, codes, len(samples))))
        return Dataset("", runs, number(rate), labels)

    def _trial_axes(self, shape: tuple[int, ...], n_trials: int, n_channels: int) -> tuple[int, ...]:
        """Return the axes of the trials, the samples and the channels. An unknown count is given as 0."""
        # The names in --channels may be all of the channels or only some, so also try without their count.
        for count in [n_channels] if n_channels else [self._n_channels_named(), 0]:
            orders = [
                (trials, samples, channels)
                for trials, samples, channels in permutations(range(3))
                if (shape[trials] == n_trials if n_trials else shape[samples] == max(shape))
                if (shape[channels] == count if count else shape[samples] > shape[channels])
            ]
            if len(orders) == 1:
                n_found, length, width = (shape[axis] for axis in orders[0])
                if not n_trials and n_found >= _MIN_TRIAL_SAMPLES:
                    warn(f"{self.name} is read as {n_found} trials of {length} samples. If not, {_GIVE_AXES}")
                if not count:
                    self._warn_if_axes_may_be_swapped(length, width)
                return orders[0]
        raise InputError(
            f"Its trials are an array of {'×'.join(map(str, shape))}, whose axes cannot be told apart. Name "
            f"every channel with --channels, or {_GIVE_AXES} It holds {self._listing()}."
        )

    def _n_channels_named(self) -> int:
        """Return the number of names in --channels, or 0 if that picks channels by their numbers."""
        asked = self.options.channels
        return 0 if are_unlabelled(asked) or any("=" in item for item in asked) else len(asked)

    def _warn_if_axes_may_be_swapped(self, n_samples: int, n_channels: int) -> None:
        """Warn if time was taken to be the longer axis, where a dense cap could make it the shorter one."""
        if n_samples <= _MAX_CAP_CHANNELS and n_channels >= _MIN_TRIAL_SAMPLES:
            warn(
                f"{self.name} is read as trials of {n_channels} channels and {n_samples} samples. "
                f"If not, {_GIVE_AXES}"
            )

    def _markers(self, events: Any, classes: Any, n_samples: int) -> list[Marker]:
        """Make markers from a code per sample, from sample numbers and labels, or from rows of both."""
        if events is None and classes is None:
            return []
        if len(codes := numbers(classes if events is None else events)) == n_samples:
            return trigger_markers([codes])
        if events is None:
            raise InputError(
                f"In --variables, labels names {describe(classes)}, which is neither a class for each trial "
                f"nor a code for each of the {n_samples} samples. Give their sample numbers as events=NAME."
            )
        if is_matrix(events) and classes is None and min(events.shape) <= 3:
            rows = events if events.shape[1] <= 3 else events.T
            events, classes = rows[:, 0], rows[:, -1]
        positions = numbers(events)
        are_whole_numbers = not (np.nan_to_num(positions, nan=0.5) % 1).any()
        if is_matrix(events, (2, 3)) or not are_whole_numbers:
            raise InputError(
                f"In --variables, events must name a code for each of the {n_samples} samples, or the "
                "events' sample numbers, with their classes as labels."
            )
        return markers_at(positions + 1 - self.first_sample, _classes(classes))

    def _listing(self) -> str:
        """Describe the variables for a message. If there are too many, the largest come first."""
        values = list(walk(self.variables))
        if len(values) > _MAX_LISTED:
            values.sort(key=lambda pair: -sum(getattr(item, "size", 0) for item in as_list(pair[1])))
        return (
            listed((f"{path:.80} ({describe(value)})" for path, value in values), _MAX_LISTED)
            or "no variable"
        )


def _are_matrices(value: Any, n_axes: tuple[int, ...]) -> bool:
    return bool(as_list(value)) and all(is_matrix(item, n_axes) for item in as_list(value))


def _may_be_samples(value: Any) -> bool:
    """Return whether a value could be EEG, rather than a vector of classes or one cell per channel."""
    if isinstance(value, list):
        return _are_matrices(value, (2, 3)) and max(value[0].shape) >= _MIN_SAMPLES
    is_long = is_matrix(value, (1, 2, 3)) and max(value.shape) >= _MIN_SAMPLES
    return is_long and (value.ndim > 1 or len(np.unique(value)) > _MAX_CLASSES)


def _fits(role: str, value: Any, data: Any) -> bool:
    """Return whether a variable with a usual name for `role` also has a suitable size and content."""
    is_trials = isinstance(data, list) or data.ndim == 3
    if role == "events":
        return not is_trials and is_matrix(value, (1,)) and len(value) == max(data.shape)
    if role == "labels":
        counts = (len(data),) if isinstance(data, list) else data.shape
        classes = [] if is_matrix(value) else texts(value)
        # Labels that are all different may well be the names of the channels.
        return is_trials and len(classes) in counts and any(classes) and len(set(classes)) < len(classes)
    first = _for_each_run(value, len(as_list(data)))[0]
    return number(first) > 0 if role == "sfreq" else not is_matrix(first, (2, 3))


def _for_each_run(value: Any, n_runs: int) -> list[Any]:
    """Return a value for each run: its own if there is one per run, or else the shared value."""
    is_each = n_runs > 1 and isinstance(value, list) and len(value) == n_runs
    return value if is_each and not all(isinstance(item, str) for item in value) else [value] * n_runs


def _classes(value: Any) -> list[str]:
    """Return the class of each trial or event, from a list of classes or a row of flags per class."""
    if is_matrix(value) and np.isin(value, (0, 1)).all():
        return class_names(time_first(value).T, None)
    classes = texts(value)
    if len(set(classes)) == len(classes) > 2 and all(map(electrode, classes)):
        raise InputError(
            f"Its labels, {listed(classes, 5)}, name electrodes and not classes. In --variables, give that "
            "variable as channels=NAME."
        )
    return classes


def _time_first(matrix: NDArray[Any], axes: tuple[int, ...], n_channels: int) -> NDArray[Any]:
    return matrix.transpose(axes) if axes else time_first(matrix, n_channels)


def _shared_size(matrices: list[NDArray[Any]]) -> int:
    """Return the number of channels if trials of different lengths show it, or else 0."""
    sizes = set.intersection(*(set(matrix.shape) for matrix in matrices))
    return sizes.pop() if len(sizes) == 1 and all(matrix.ndim == 2 for matrix in matrices) else 0


def _parse_axes(order: str, matrices: list[NDArray[Any]]) -> tuple[int, ...]:
    """Turn an order such as `trials-channels-samples` into the axes of the trials, samples and channels."""
    words = re.findall(r"[a-z]+", order.lower())
    for matrix in matrices if order else ():
        if sorted(words) != sorted(expected := _AXES[-max(matrix.ndim, 2) :]) or matrix.ndim == 1:
            raise InputError(
                f"In --variables, axes is {order!r} and the data are {describe(matrix)}. Give the words "
                f"{listed(expected)} in the order of those sizes, with hyphens between them."
            )
    return tuple(words.index(axis) for axis in _AXES if axis in words)
