"""A personal detector as a file: versioned JSON that holds numbers, names and perhaps an estimator."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtcx._utils.storage import read_json, write_atomically
from rtcx._utils.text import split_list
from rtcx.config import Config, Settings, Signal, Windows
from rtcx.detect.decision import Detector
from rtcx.detect.estimator import EstimatorScorer
from rtcx.detect.evidence import N_RISES, SMOOTHINGS_S, Mix
from rtcx.detect.personal import PersonalDetector
from rtcx.detect.stepping import Sensitivity, threshold_for
from rtcx.detect.stored_estimator import StoredEstimator
from rtcx.detect.tangent import M, TangentSpace, unpack
from rtcx.detect.version1 import Version1Detector
from rtcx.errors import InputError, listed
from rtcx.markers import LEFT, RIGHT, TASK_NAME
from rtcx.measures.streaming import Layout

MODEL_FORMAT: Final = "rtcx-model"
MODEL_VERSION: Final = 3
MAX_MODEL_BYTES = 100_000_000
MAX_MODEL_CHANNELS = 22
MAX_TASKS = 6
TYPICAL_SLOPE = 0.6
"""Stands in for `threshold_slope` in models of versions 1 and 2, which do not store it."""
_REMEDY = "Make one with `rtcx calibrate`."

Row = tuple[Annotated[float, Field(ge=-1e30, le=1e30)], ...]
Numbers = Annotated[Row, Field(repr=False)]


Grade = Literal["none", "unknown", "weak", "usable"]
"""From the lowest to the highest."""


class Calibration(Settings):
    """How a model did in cross-validation, and its grade, which a later test may have replaced."""

    rtcx_version: str
    recordings: tuple[str, ...]
    simulated: bool
    better_than_chance: bool
    n_cues: int
    hit_rate: float
    chance_rate: float
    false_alarms_asked: float = Field(gt=0)
    false_alarms_per_minute: float | None
    false_alarms_at_rest: float
    auc: float | None
    side_accuracy: float | None
    verdict: str | None = None
    minutes_at_rest: float | None = None
    task_accuracy: float | None = None
    best_task: str | None = None
    grade: Grade | None = None
    """None in models of versions 1 and 2."""

    @property
    def effective_grade(self) -> Grade:
        """The grade, or for a model that has none, what its hits and their chance level suggest."""
        if self.grade or not self.better_than_chance:
            return self.grade or "none"
        return "usable" if self.hit_rate >= max(0.5, self.chance_rate + 0.2) else "weak"


class Weighing(Settings):
    """How a model of version 2 or later turns its scores into evidence, and into a task."""

    rises: Annotated[Row, Field(min_length=N_RISES, max_length=N_RISES)]
    leanings: Annotated[Row, Field(min_length=len(SMOOTHINGS_S), max_length=len(SMOOTHINGS_S))]
    offset: float
    task_scale: float = Field(ge=1e-30)
    named: tuple[Annotated[str, Field(pattern=f"^{TASK_NAME}$")], ...]


class Model(Settings):
    """A personal detector, from `rtcx calibrate`. Give it to `Engine` as `model`."""

    format: Literal["rtcx-model"]
    version: Literal[1, 2, 3]
    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_MODEL_CHANNELS)
    signal: Signal
    window: Windows
    alpha: float = Field(gt=0, lt=1)
    threshold_slope: float = Field(default=TYPICAL_SLOPE, ge=0, le=100)
    """How far the threshold rises when the accepted rate of false alarms is divided by e."""
    calibration: Calibration
    fingerprints: tuple[str, ...]
    config: Config | None = Field(default=None, repr=False)
    """The settings that it was calibrated with. None in version 1."""
    weighing: Weighing | None = Field(default=None, repr=False)
    reference: Numbers
    estimator: StoredEstimator | None = None
    """The user's own classifier, in place of the weights."""
    weights: Numbers = ()
    task_weights: dict[str, Row] = Field(default_factory=dict, max_length=MAX_TASKS, repr=False)
    side_threshold: float | None = None
    side_weights: Numbers = ()

    @model_validator(mode="after")
    def _check_arrays(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("a channel is listed twice")
        size = M * len(self.channels)
        n_features = size * (size + 1) // 2
        arrays = [("reference", self.reference), *([] if self.estimator else [("weights", self.weights)])]
        arrays += [("task_weights", row) for row in self.task_weights.values()]
        arrays += [("side_weights", self.side_weights)] * (self.side_threshold is not None)
        for name, numbers in arrays:
            if len(numbers) != n_features:
                raise ValueError(f"{name} has {len(numbers)} numbers, not {n_features}")
        if (self.weighing is None) != (self.version == 1):
            raise ValueError("weighing belongs in every model from version 2 on, and in no other")
        if self.weighing and not set(self.weighing.named) <= set(self.scored_tasks):
            raise ValueError("a task that it names has no weights")
        if self.estimator and (
            not self.weighing
            or self.estimator.window_samples > self.window.length_s * self.signal.sfreq + 0.5
        ):
            raise ValueError("its estimator does not fit its version or its window")
        values = np.linalg.eigvalsh(unpack(np.array(self.reference)))
        if not values[0] > max(1e-10 * values[-1], 1e-30):
            raise ValueError("reference is not positive definite")
        return self

    @property
    def threshold(self) -> float:
        """The evidence at which it detects."""
        return threshold_for(self.alpha)

    @property
    def tasks(self) -> tuple[str, ...]:
        """The tasks that its detections name."""
        return self.weighing.named if self.weighing else (LEFT, RIGHT) * (self.side_threshold is not None)

    @property
    def scored_tasks(self) -> tuple[str, ...]:
        """The tasks that it has scores for, whether or not it tells them apart well enough to name them."""
        return self.estimator.tasks if self.estimator else tuple(self.task_weights)

    @property
    def tells_sides(self) -> bool:
        return LEFT in self.tasks and RIGHT in self.tasks

    @classmethod
    def load(cls, path: str | Path, trust: Sequence[str] = ()) -> Model:
        """Load the model in a file from `rtcx calibrate` or `save`.

        A model with your own estimator may use NumPy, SciPy, scikit-learn and rtcx. `trust` names any other
        packages whose code it may run, as in `trust=["pyriemann"]`.
        """
        model = read_model(path)
        try:
            build_estimator(model, trust)
        except InputError as error:
            raise InputError(f"Model {Path(path).name}: {error}") from None
        return model

    @classmethod
    def from_dict(cls, content: Any) -> Model:
        if not isinstance(content, dict) or content.get("format") != MODEL_FORMAT:
            raise InputError(f"This is not an rtcx model. {_REMEDY}")
        if content.get("version") not in range(1, MODEL_VERSION + 1):
            raise InputError(
                f"The model's version is {content.get('version')!r:.20}, and this rtcx reads versions "
                f"1 to {MODEL_VERSION}. Upgrade rtcx, or calibrate again."
            )
        try:
            return cls.checked(content)
        except InputError as error:
            raise InputError(f"The model is damaged ({str(error).rstrip('.')}). Calibrate again.") from None

    def to_dict(self) -> dict[str, Any]:
        # Each version leaves the other's keys at their defaults, and a version 1 reader refuses unknown keys.
        content = self.model_dump(mode="json", exclude_defaults=True)
        whole = self.model_dump(mode="json", include={"signal", "window", "config"})
        content |= {key: whole[key] for key in content.keys() & whole.keys()}
        if self.version == 1:
            content |= {"side_threshold": self.side_threshold, "side_weights": list(self.side_weights)}
        return content

    def save(self, path: str | Path) -> None:
        """Write the file whole or not at all, a line for each key."""
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in self.to_dict().items())
        write_atomically(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")

    def check(self, config: Config) -> None:
        """Refuse a config that would give the model another signal than it was fitted on."""
        for table in ("signal", "window"):
            given = getattr(config, table).model_dump(mode="json")
            for key, value in getattr(self, table).model_dump(mode="json").items():
                if given[key] != value:
                    raise InputError(
                        f"The model was calibrated with {table}.{key} = {value}, but the config has "
                        f"{given[key]}. Use the --config that it was calibrated with, or calibrate again."
                    )

    def detector(self, config: Config, layout: Layout, refractory_s: float) -> Detector:
        self.check(config)
        if missing := [name for name in self.channels if name not in layout.channels]:
            raise InputError(
                f"The model needs {listed(missing)}, but the montage has only {listed(layout.channels)}. "
                "Use the cap and the --config that it was calibrated with, or calibrate again."
            )
        space = TangentSpace(unpack(np.array(self.reference)))
        sensitivity = Sensitivity(self.alpha, self.calibration.false_alarms_asked, self.threshold_slope)
        if not (weighing := self.weighing):
            weights = np.array([self.weights, self.side_weights or self.weights])
            return Version1Detector(
                layout, self.channels, sensitivity, refractory_s, space, weights, self.side_threshold
            )
        return PersonalDetector(
            layout,
            self.channels,
            sensitivity,
            refractory_s,
            space,
            EstimatorScorer(self.estimator, space.covariance)
            if self.estimator
            else np.array([self.weights, *self.task_weights.values()]),
            Mix(np.array(weighing.rises), np.array(weighing.leanings), weighing.offset),
            [task if task in weighing.named else None for task in self.scored_tasks],
            weighing.task_scale,
        )


def read_model(path: str | Path) -> Model:
    """Read a model file, but leave any estimator in it unbuilt. That needs no trust."""
    try:
        return Model.from_dict(read_json(Path(path), MAX_MODEL_BYTES, _REMEDY))
    except InputError as error:
        raise InputError(f"Model {Path(path).name}: {error}") from None


def build_estimator(model: Model | None, trust: Sequence[str]) -> None:
    """Make a model's estimator ready to run, if it has one and `trust` allows it."""
    if model and model.estimator:
        model.estimator.load(split_list(trust))
