"""A calibrated model and its file format: versioned JSON, which may include a user's estimator."""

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
from rtcx.detect.evidence import N_BASELINE_CONTRASTS, SMOOTHINGS_S, ContrastWeights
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
"""The `threshold_slope` that is assumed for models of versions 1 and 2, which do not store one."""
_REMEDY = "Make one with `rtcx calibrate`."

Row = tuple[Annotated[float, Field(ge=-1e30, le=1e30)], ...]
Numbers = Annotated[Row, Field(repr=False)]


Grade = Literal["none", "unknown", "weak", "usable"]
"""How well a model works, ordered from the lowest grade to the highest."""


class Calibration(Settings):
    """A model's cross-validation scores and its grade. A later test of the model may update the grade."""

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
        """The stored grade or, if there is none, one derived from the hit rate and its chance level."""
        if self.grade or not self.better_than_chance:
            return self.grade or "none"
        return "usable" if self.hit_rate >= max(0.5, self.chance_rate + 0.2) else "weak"


class EvidenceWeights(Settings):
    """The parameters that turn scores into evidence and a task, in models of version 2 or later.

    The field names are keys in the model file, so they cannot change.
    """

    rises: Annotated[Row, Field(min_length=N_BASELINE_CONTRASTS, max_length=N_BASELINE_CONTRASTS)]
    """The weights of the baseline contrasts: the task-versus-rest score minus each of its baselines."""
    leanings: Annotated[Row, Field(min_length=len(SMOOTHINGS_S), max_length=len(SMOOTHINGS_S))]
    """The weights of the class contrasts: a task's score against the other tasks, at each smoothing."""
    offset: float
    """Subtracted from the weighted sum, so that the evidence has a mean of 0 at rest."""
    task_scale: float = Field(ge=1e-30)
    """The class contrasts are divided by this before the task is identified."""
    named: tuple[Annotated[str, Field(pattern=f"^{TASK_NAME}$")], ...]
    """The tasks that can be told apart well enough to be reported with a detection."""


class Model(Settings):
    """A detector calibrated for one person by `rtcx calibrate`. Pass it to `Engine` as `model`."""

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
    """The config that the model was calibrated with. None in version 1."""
    weighing: EvidenceWeights | None = Field(default=None, repr=False)
    reference: Numbers
    estimator: StoredEstimator | None = None
    """The user's own classifier, which replaces `weights` and `task_weights`."""
    weights: Numbers = ()
    task_weights: dict[str, Row] = Field(default_factory=dict, max_length=MAX_TASKS, repr=False)
    side_threshold: float | None = None
    side_weights: Numbers = ()

    @model_validator(mode="after")
    def _check_arrays(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("a channel is listed twice")
        # Each channel has M delayed copies. The features are the upper triangle of their Gram matrix.
        size = M * len(self.channels)
        n_features = size * (size + 1) // 2
        arrays = [("reference", self.reference), *([] if self.estimator else [("weights", self.weights)])]
        arrays += [("task_weights", row) for row in self.task_weights.values()]
        if self.side_threshold is not None:
            arrays.append(("side_weights", self.side_weights))
        for name, numbers in arrays:
            if len(numbers) != n_features:
                raise ValueError(f"{name} has {len(numbers)} numbers, not {n_features}")
        if (self.weighing is None) != (self.version == 1):
            raise ValueError("weighing is required from version 2 on, and not allowed in version 1")
        if self.weighing and not set(self.weighing.named) <= set(self.scored_tasks):
            raise ValueError("a task in weighing.named has no weights")
        # The 0.5 allows for the rounding of the window's length to whole samples.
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
        """The calibrated threshold on the evidence, above which there is a detection."""
        return threshold_for(self.alpha)

    @property
    def tasks(self) -> tuple[str, ...]:
        """The tasks that the model can report with a detection."""
        if self.weighing:
            return self.weighing.named
        return () if self.side_threshold is None else (LEFT, RIGHT)

    @property
    def scored_tasks(self) -> tuple[str, ...]:
        """All tasks that the model has scores for, including those too unreliable to be reported."""
        return self.estimator.tasks if self.estimator else tuple(self.task_weights)

    @property
    def tells_sides(self) -> bool:
        """Whether the model distinguishes the left hand from the right."""
        return LEFT in self.tasks and RIGHT in self.tasks

    @classmethod
    def load(cls, path: str | Path, trust: Sequence[str] = ()) -> Model:
        """Load a model from a file that was written by `rtcx calibrate` or by `save`.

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
        """Build a model from the content of a model file. Raises `InputError` if it is not valid."""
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
        """Return the content of the model's file, as values that JSON can hold."""
        # Omit the keys that are at their defaults. These include the keys of other format versions, which a
        # version 1 reader would reject.
        content = self.model_dump(mode="json", exclude_defaults=True)
        # Write these tables in full, with their defaults.
        whole = self.model_dump(mode="json", include={"signal", "window", "config"})
        content |= {key: whole[key] for key in content.keys() & whole.keys()}
        if self.version == 1:
            content |= {"side_threshold": self.side_threshold, "side_weights": list(self.side_weights)}
        return content

    def save(self, path: str | Path) -> None:
        """Write the model to a JSON file atomically, with one line for each top-level key."""
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in self.to_dict().items())
        write_atomically(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")

    def check(self, config: Config) -> None:
        """Raise `InputError` if the config's signal or window settings differ from the model's."""
        for table in ("signal", "window"):
            given = getattr(config, table).model_dump(mode="json")
            for key, value in getattr(self, table).model_dump(mode="json").items():
                if given[key] != value:
                    raise InputError(
                        f"The model was calibrated with {table}.{key} = {value}, but the config has "
                        f"{given[key]}. Use the --config that it was calibrated with, or calibrate again."
                    )

    def detector(self, config: Config, layout: Layout, refractory_s: float) -> Detector:
        """Create a detector that runs this model on windows with the given layout."""
        self.check(config)
        if missing := [name for name in self.channels if name not in layout.channels]:
            raise InputError(
                f"The model needs {listed(missing)}, but the montage has only {listed(layout.channels)}. "
                "Use the cap and the --config that it was calibrated with, or calibrate again."
            )
        space = TangentSpace(unpack(np.array(self.reference)))
        sensitivity = Sensitivity(self.alpha, self.calibration.false_alarms_asked, self.threshold_slope)
        if not (weighing := self.weighing):
            # Without side weights, the second row is a placeholder whose score is ignored.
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
            ContrastWeights(np.array(weighing.rises), np.array(weighing.leanings), weighing.offset),
            [task if task in weighing.named else None for task in self.scored_tasks],
            weighing.task_scale,
        )


def read_model(path: str | Path) -> Model:
    """Read a model file without loading its estimator, if it has one. No packages need to be trusted."""
    try:
        return Model.from_dict(read_json(Path(path), MAX_MODEL_BYTES, _REMEDY))
    except InputError as error:
        raise InputError(f"Model {Path(path).name}: {error}") from None


def build_estimator(model: Model | None, trust: Sequence[str]) -> None:
    """Load a model's estimator, if it has one. Raises `InputError` if it needs a package not in `trust`."""
    if model and model.estimator:
        model.estimator.load(split_list(trust))
