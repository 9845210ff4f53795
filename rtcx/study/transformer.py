"""Complexity measures of epochs, as a scikit-learn transformer."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

import rtcx.measures
from rtcx._utils.arrays import Floats
from rtcx._utils.text import split_list
from rtcx.channels.montage import find
from rtcx.errors import InputError, listed
from rtcx.measures import registry

_UV_IN_VOLT = 1e6


class ComplexityFeatures(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Compute a row of named complexity features for each epoch.

    `X` is either MNE `Epochs`, whose good EEG channels are used in microvolts, or an array of shape
    (n_epochs, n_channels, n_times), which is used unscaled. Shape (n_epochs, n_times) means one channel.
    `fit` learns only the channels, the sampling rate and the unit. After a fit on `Epochs`, an array in volts
    such as `epochs.get_data()` therefore gives the same features as the `Epochs`, and vice versa. A series
    that is flat or contains a NaN gives NaN.

    Parameters
    ----------
    measures : sequence of str
        Names from `rtcx measures`. Most give a column for each channel, such as `sample_entropy_C3`. A
        multichannel measure, such as `omega`, gives a single column.
    parameters : dict, optional
        The parameters of each measure, as in `{"sample_entropy": {"m": 3}}`.
    sfreq : float, optional
        An array's sampling rate in Hz, which the spectral measures need.
    channels : sequence of str, optional
        The names of an array's channels (by default ch1, ch2, ...), or those to pick from `Epochs`.
    workers : int
        How many cores to use.

    Attributes
    ----------
    channels_ : tuple of str
    sfreq_ : float or None

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> epochs = np.random.default_rng(0).normal(size=(30, 2, 500))
    >>> features = rtcx.ComplexityFeatures(["sample_entropy", "omega"], channels=["C3", "C4"])
    >>> features.fit_transform(epochs).shape
    (30, 3)
    >>> features.get_feature_names_out().tolist()
    ['sample_entropy_C3', 'sample_entropy_C4', 'omega']
    """

    def __init__(
        self,
        measures: Sequence[str] = ("sample_entropy", "svd_entropy", "higuchi_fd"),
        *,
        parameters: Mapping[str, Mapping[str, Any]] | None = None,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        workers: int = 1,
    ) -> None:
        self.measures = measures
        self.parameters = parameters
        self.sfreq = sfreq
        self.channels = channels
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the settings against `X`. `y` is ignored."""
        names = tuple(dict.fromkeys(split_list(self.measures)))
        if not names:
            raise InputError("No measure is given. `rtcx measures` lists the choices.")
        for name in self.parameters or {}:
            registry.find(name)
        channels, self.sfreq_ = split_list(self.channels), self.sfreq
        if parts := _as_epochs(X):
            channels = channels or _good_eeg(parts[0])
            self.sfreq_ = self.sfreq or float(parts[0].info["sfreq"])
        data = self._as_array(X, channels, reset=True)
        self.channels_ = channels or tuple(f"ch{number + 1}" for number in range(data.shape[1]))
        if len(self.channels_) != data.shape[1]:
            raise InputError(
                f"X has {data.shape[1]} channels, and `channels` names {len(channels)}. "
                "Give (n_epochs, n_channels, n_times), and a name for each channel."
            )
        for name in names:
            self._arguments(name)
        self._was_epochs, self._amplitude = bool(parts), _typical_amplitude(data)
        # A joint measure gives one value for all channels. A test call on the first epoch shows which are
        # joint.
        self._is_joint = {
            name: (name in registry.CUSTOM or _reads_several_channels(name))
            and self._measure(name, data[:1]).ndim == 1
            for name in names
        }
        return self

    def transform(self, X: Any) -> Floats:
        """Compute the features, with shape (n_epochs, n_features), ordered as `get_feature_names_out`."""
        check_is_fitted(self, "_is_joint")
        data = self._as_array(X, self.channels_, reset=False)
        if bool(_as_epochs(X)) != self._was_epochs:
            # An array has no unit, but volts and microvolts differ by a factor of a million, so the amplitude
            # shows which it is.
            amplitude, halfway = _typical_amplitude(data), np.sqrt(_UV_IN_VOLT)
            if self._was_epochs and amplitude * halfway < self._amplitude:
                data = data * _UV_IN_VOLT
            elif not self._was_epochs and amplitude > self._amplitude * halfway:
                data = data / _UV_IN_VOLT
        return np.column_stack([self._measure(name, data) for name in self._is_joint])

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the column names: MEASURE_CHANNEL, or MEASURE for a multichannel measure.

        `input_features` is ignored.
        """
        check_is_fitted(self, "_is_joint")
        names = []
        for name, is_joint in self._is_joint.items():
            names += [name] if is_joint else [f"{name}_{self.channels_[row]}" for row in self._rows(name)]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def _as_array(self, X: Any, channels: tuple[str, ...], *, reset: bool) -> Floats:
        if parts := _as_epochs(X):
            X = np.concatenate([self._microvolts(part, channels) for part in parts])
        elif hasattr(X, "ch_names"):
            raise InputError(
                f"X is an MNE {type(X).__name__}, not Epochs. Cut a Raw into epochs with mne.Epochs or "
                "mne.make_fixed_length_epochs."
            )
        elif np.ma.isMaskedArray(X):
            X = np.ma.filled(X.astype(np.float64), np.nan)
        if not reset:
            self._check_channels(np.asarray(X).shape)
        data: Floats = validate_data(
            self, X, reset=reset, dtype=np.float64, allow_nd=True, ensure_all_finite=False
        )
        if data.ndim > 3:
            raise InputError(f"The shape of X is {data.shape}. Give (n_epochs, n_channels, n_times).")
        return data[:, np.newaxis] if data.ndim == 2 else data

    def _check_channels(self, shape: tuple[int, ...]) -> None:
        n_channels = len(self.channels_)
        if len(shape) == 2 and n_channels == self.n_features_in_ > 1:
            raise InputError(
                f"The shape of X is {shape}. Give (n_epochs, {n_channels}, n_times), as in `fit`. "
                "For a single trial, pass X[np.newaxis]."
            )
        if len(shape) == 3 and shape[1] != n_channels:
            raise InputError(
                f"X has {shape[1]} channels, but it had {n_channels} in `fit`. Give {listed(self.channels_)}."
            )

    def _microvolts(self, epochs: Any, channels: tuple[str, ...]) -> Floats:
        if missing := [name for name in channels if name not in epochs.ch_names]:
            raise InputError(f"The epochs have no channel {listed(missing)}, only {listed(epochs.ch_names)}.")
        if self.sfreq_ and not np.isclose(epochs.info["sfreq"], self.sfreq_):
            raise InputError(
                f"The epochs are at {epochs.info['sfreq']:g} Hz, not {self.sfreq_:g} Hz. Resample them: "
                "complexity depends on the rate."
            )
        picks = [epochs.ch_names.index(name) for name in channels]
        samples: Floats = epochs.get_data(picks, verbose="error") * _UV_IN_VOLT
        return samples

    def _arguments(self, name: str) -> dict[str, Any]:
        """Return the checked keyword arguments for a measure's function."""
        given = dict((self.parameters or {}).get(name, {}))
        registry.find(name).parameters.checked(given, f"parameters.{name}")
        accepted = (
            ("sfreq",)
            if name in registry.CUSTOM
            else inspect.signature(getattr(rtcx.measures, name)).parameters
        )
        if "labels" in accepted:
            given["labels"] = self.channels_
        if "sfreq" in accepted:
            if self.sfreq_ is None:
                raise InputError(f"{name} needs the sampling rate. Give sfreq=, or MNE Epochs.")
            given["sfreq"] = self.sfreq_
        return given

    def _measure(self, name: str, data: Floats) -> Floats:
        """Compute a measure, with shape (n_epochs, n_channels), or (n_epochs,) if it is multichannel."""
        given = self._arguments(name)
        if custom := registry.CUSTOM.get(name):
            sfreq = given.pop("sfreq")
            return np.array([custom.function(epoch.copy(), sfreq, **given) for epoch in data], np.float64)
        picked = data[:, self._rows(name)] if "labels" not in given and given.pop("channels", None) else data
        return np.asarray(getattr(rtcx.measures, name)(picked, workers=self.workers, **given), np.float64)

    def _rows(self, name: str) -> list[int]:
        """Return the indices of the channels that a measure uses."""
        wanted = self._arguments(name).get("channels")
        if missing := [each for each in wanted or () if not find(each, self.channels_)]:
            raise InputError(f"{name} is set to use {listed(missing)}, but X has {listed(self.channels_)}.")
        return [find(each, self.channels_)[0] for each in wanted] if wanted else [*range(len(self.channels_))]


def _typical_amplitude(data: Floats) -> float:
    """Return the median standard deviation of the series that are finite and not flat, or else NaN."""
    with np.errstate(all="ignore"):
        deviations = data.std(axis=-1)
    usable = deviations[deviations > 0]
    return float(np.median(usable)) if usable.size else np.nan


def _reads_several_channels(name: str) -> bool:
    return "channels" in registry.find(name).parameters.model_fields


def _as_epochs(X: Any) -> Sequence[Any]:
    """Return `X` as a list of `Epochs`, or an empty sequence if it is an array.

    Cross-validation splits `Epochs` into a list of `Epochs`, so a list is accepted too.
    """
    parts = X if isinstance(X, list | tuple) else [X]
    return parts if all(hasattr(part, "drop_log") for part in parts) else ()


def _good_eeg(epochs: Any) -> tuple[str, ...]:
    kinds = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    if names := tuple(name for name, kind in kinds if kind == "eeg" and name not in epochs.info["bads"]):
        return names
    raise InputError("The epochs have no good EEG channel. Name those to use with channels=.")
