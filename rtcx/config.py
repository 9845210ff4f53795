"""The settings of a run: their defaults and validation, and the reading of config files and presets."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from rtcx._utils.limits import MAX_CHANNELS, MAX_SFREQ_HZ, MAX_WINDOW_SAMPLES
from rtcx._utils.toml_files import read_toml
from rtcx._utils.validation import validation_message
from rtcx.channels.units import unit_option
from rtcx.errors import InputError

CONFIG_VERSION = 2
LAPLACIAN = "omega_laplacian"
"""The default measure of the detector. In version 1 it is `omega`."""
_LAPLACIAN_DEFAULTS = {"direction": "rise", "span": 3, "alpha": 0.038}

Positive = Annotated[float, Field(gt=0, le=1e9)]
Seconds = Annotated[float, Field(ge=0, le=86_400)]
Names = Annotated[tuple[str, ...], Field(max_length=MAX_CHANNELS)]


class Settings(BaseModel):
    """The base class for a table of settings. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, values: Any, where: str = "") -> Self:
        """Validate `values` and return the settings, or raise an InputError for the first problem.

        `where` is the name of the table, which the message puts before the key.
        """
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(validation_message(cls, error, where)) from None


class Signal(Settings):
    """The table [signal]: the rate to resample to, and the filters."""

    sfreq: float = Field(default=125.0, ge=1, le=MAX_SFREQ_HZ)
    band_hz: tuple[float, ...] = (8.0, 30.0)
    # 0 turns the FIR filter off.
    fir_taps: int = Field(default=0, ge=0, le=511)
    fir_cutoff_hz: Positive = 50.0
    # 0 turns the notch filter off.
    notch_hz: float = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        nyquist = self.sfreq / 2
        band = self.band_hz
        if band and not (len(band) == 2 and 0 <= band[0] < band[1] < nyquist):
            raise ValueError(
                f"band_hz is {list(band)}; write [low, high] with 0 <= low < high < {nyquist:g} Hz "
                "(half of sfreq), or [] for no band"
            )
        if self.notch_hz >= nyquist or (self.fir_taps and self.fir_cutoff_hz >= nyquist):
            raise ValueError(f"notch_hz and fir_cutoff_hz must be below {nyquist:g} Hz (half of sfreq)")
        return self


class Windows(Settings):
    """The table [window]: the length of the analysis window, and the time from one window to the next."""

    length_s: Positive = 4.0
    hop_s: Positive = 1.0


class DetectorSettings(Settings):
    """The table [detector]: the statistical test that detects events without a trained model.

    The defaults below are for `omega`, and `omega_laplacian` overrides some. Where no measure is named,
    `Config` chooses one according to its version.
    """

    test: Literal["step", "sections", "sustained", "none"] = "step"
    measure: str = "omega"
    channels: Names = ()
    direction: Literal["dip", "rise"] = "dip"
    span: int = Field(default=1, ge=1, le=1000)
    alpha: float = Field(default=0.05, gt=0, lt=1)
    refractory_s: Seconds = 4.0
    history: int = Field(default=30, ge=2, le=100_000)
    min_history: int = Field(default=8, ge=2)
    sustain: int = Field(default=3, ge=1, le=100_000)

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, values: Any) -> Any:
        return _LAPLACIAN_DEFAULTS | values if _as_table(values).get("measure") == LAPLACIAN else values

    @model_validator(mode="after")
    def _check_history(self) -> Self:
        if self.min_history > self.history:
            raise ValueError(f"min_history ({self.min_history}) must not exceed history ({self.history})")
        return self


class Quality(Settings):
    """The table [quality]: the thresholds for spikes and flat channels."""

    spike_uv: Positive = 1000.0
    flat_uv: float = Field(default=0.05, ge=0)
    flat_s: Positive = 0.1


class Link(Settings):
    """The table [link]: how dropped samples are handled."""

    bridge_s: Seconds = 0.5
    max_lost_share: float = Field(default=0.25, ge=0, le=1)
    forget_after_s: Seconds = 600.0


class Source(Settings):
    """The table [source]: defaults for the options of the same names, such as --board."""

    board: str | None = None
    port: str | None = None
    channels: Names = ()
    unit: str | None = None
    sfreq: float | None = Field(default=None, gt=0, le=MAX_SFREQ_HZ)

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str | None) -> str | None:
        if unit is not None:
            unit_option(unit)
        return unit


class Artefacts(Settings):
    """The table [artefacts]: the EOG and EMG channels, and the thresholds at which they flag a detection."""

    eog: Names = ("EOG", "HEOG", "VEOG")
    emg: Names = ("EMG", "EMG1", "EMG2")
    blink_uv: Positive = 100.0
    muscle_ratio: float = Field(default=3.0, gt=1)


class SessionTiming(Settings):
    """The table [session]: overrides for a protocol's timing. Only keys that are set explicitly apply."""

    blocks: int = Field(default=3, ge=1, le=1000)
    cues_per_block: int = Field(default=6, ge=1, le=1000)
    interval_s: Seconds = 15.0
    jitter_s: Seconds = 2.0
    ready_s: Seconds = 2.0
    hand_s: Seconds = 1.0
    imagine_s: Seconds = 4.0
    lead_in_s: Seconds = 15.0
    rest_s: Seconds = 30.0
    self_paced_s: Seconds = 90.0
    seed: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _check_trial_fits(self) -> Self:
        needed_s = self.ready_s + self.hand_s + self.imagine_s
        if self.interval_s < needed_s:
            raise ValueError(
                f"interval_s is {self.interval_s:g}, but ready_s, hand_s and imagine_s "
                f"add up to {needed_s:g}; lengthen it or shorten them"
            )
        return self


class OutputSettings(Settings):
    """The table [outputs]: the age at which a detection is too late to trigger anything."""

    late_s: Positive = 2.0


class Lsl(Settings):
    """The table [lsl]: the prefix of the names of the LSL outlets."""

    prefix: str = Field(default="rtcx", min_length=1, max_length=100)


class Config(Settings):
    """All settings of a run. `Config()` equals the preset `default`; `Config.load` reads a preset or a file.

    By default the detector tests for a rise in `omega_laplacian`. With `version=1` it tests for a dip in
    `omega`. Settings without a `version` also get the defaults of version 1 if they set the detector's
    `test`, `measure` or `direction`, or the parameters of `omega`.
    """

    version: int = CONFIG_VERSION
    montage: str | Names = "motor22"
    measures: Names = ("omega", "omega_spatial", "omega_temporal", "sample_entropy")
    signal: Signal = Field(default_factory=Signal)
    window: Windows = Field(default_factory=Windows)
    detector: DetectorSettings = Field(default_factory=DetectorSettings)
    parameters: dict[str, dict[str, Any]] = Field(default_factory=dict)
    regions: dict[str, Names] = Field(default_factory=dict)
    quality: Quality = Field(default_factory=Quality)
    link: Link = Field(default_factory=Link)
    source: Source = Field(default_factory=Source)
    artefacts: Artefacts = Field(default_factory=Artefacts)
    session: SessionTiming = Field(default_factory=SessionTiming)
    outputs: OutputSettings = Field(default_factory=OutputSettings)
    lsl: Lsl = Field(default_factory=Lsl)

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(validation_message(Config, error, "")) from None

    @classmethod
    def load(cls, preset_or_path: str | Path) -> "Config":
        """Read a preset by its name, or a TOML file. A file that names no version is version 1."""
        path = presets().get(preset_or_path) if isinstance(preset_or_path, str) else None
        path = path or Path(preset_or_path)
        try:
            settings = read_toml(path, f"Give a TOML file or a preset: {', '.join(presets())}.")
            return cls.checked({"version": 1} | settings)
        except InputError as error:
            raise InputError(f"Config {path.name}: {error}") from None

    def replace(self, **changes: Any) -> "Config":
        """Return a validated copy. A dict changes only the keys that it names in that table.

        As in `Config`, changing the detector's `test` or `direction` selects `omega` in place of
        `omega_laplacian`, unless the change names the `measure` too.
        """
        settings = self.model_dump() | {"session": self.session.model_dump(exclude_unset=True)}
        settings["detector"] = _detector_to_keep(self.detector, changes)
        for key, value in changes.items():
            old = settings.get(key)
            settings[key] = old | value if isinstance(old, dict) and isinstance(value, dict) else value
        return Config(**settings)

    @property
    def window_samples(self) -> int:
        return round(self.window.length_s * self.signal.sfreq)

    @property
    def hop_samples(self) -> int:
        return round(self.window.hop_s * self.signal.sfreq)

    @model_validator(mode="before")
    @classmethod
    def _choose_measure(cls, values: Any) -> Any:
        """Make `omega_laplacian` the detector's default measure, except in settings for version 1."""
        if not isinstance(values, dict) or _is_for_version_1(values):
            return values
        detector = values.get("detector", {})
        return (
            values | {"detector": {"measure": LAPLACIAN} | detector} if isinstance(detector, dict) else values
        )

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if not 1 <= version <= CONFIG_VERSION:
            remedy = "upgrade rtcx" if version > CONFIG_VERSION else f"write version = {CONFIG_VERSION}"
            raise ValueError(f"this rtcx reads versions 1 to {CONFIG_VERSION}, not {version}; {remedy}")
        return version

    @field_validator("parameters")
    @classmethod
    def _as_plain_values(cls, parameters: Any) -> Any:
        """Convert NumPy numbers and arrays to Python's, since the config is stored as JSON with results."""
        if isinstance(parameters, dict):
            return {key: cls._as_plain_values(value) for key, value in parameters.items()}
        if isinstance(parameters, list | tuple | range):
            plain = [cls._as_plain_values(value) for value in parameters]
            return tuple(plain) if isinstance(parameters, tuple) else plain
        return parameters.tolist() if hasattr(parameters, "tolist") else parameters

    @field_validator("montage")
    @classmethod
    def _check_montage(cls, montage: str | Names) -> str | Names:
        if not montage or (isinstance(montage, str) and montage not in ("motor22", "all")):
            raise ValueError(
                f'{montage!r} is not a montage; write "motor22", "all" or a list of channel names'
            )
        return montage

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if not 2 <= self.window_samples <= MAX_WINDOW_SAMPLES:
            raise ValueError(
                f"window.length_s gives {self.window_samples} samples at {self.signal.sfreq:g} Hz; "
                f"choose a length that gives 2 to {MAX_WINDOW_SAMPLES}"
            )
        if not 1 <= self.hop_samples <= self.window_samples:
            raise ValueError(
                f"window.hop_s is {self.window.hop_s:g}; choose a hop from one sample "
                f"to the window's length ({self.window.length_s:g} s)"
            )
        return self


def _as_table(value: Any) -> dict[str, Any]:
    """Return an unvalidated value if it is a dict, and otherwise an empty dict."""
    return value if isinstance(value, dict) else {}


def _is_for_version_1(settings: dict[str, Any]) -> bool:
    """Return whether the settings state version 1, or state none and adjust version 1's detector."""
    if "version" in settings:
        return settings["version"] in (1, "1")
    detector, parameters = _as_table(settings.get("detector")), _as_table(settings.get("parameters"))
    adjusts_test = "test" in detector or "direction" in detector or "omega" in parameters
    return adjusts_test and LAPLACIAN not in parameters


def _detector_to_keep(detector: DetectorSettings, changes: dict[str, Any]) -> dict[str, Any]:
    """Return the detector settings to which `Config.replace` applies `changes`.

    If the measure changes to or from `omega_laplacian`, the values that are at the old measure's defaults are
    dropped, so that the new measure's defaults apply.
    """
    kept, was_laplacian = detector.model_dump(), detector.measure == LAPLACIAN
    implied = "omega" if was_laplacian and _is_for_version_1(changes) else detector.measure
    measure = _as_table(changes.get("detector")).get("measure", implied)
    if (measure == LAPLACIAN) == was_laplacian:
        return kept
    defaults = DetectorSettings(measure=detector.measure).model_dump()
    return {key: value for key, value in kept.items() if value != defaults[key]} | {"measure": measure}


def presets() -> dict[str, Path]:
    """Return the file of each preset, by name."""
    package = Path(__file__).parent
    # A wheel holds the presets inside the package, a checkout beside it.
    folder = package / "presets" if (package / "presets").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
