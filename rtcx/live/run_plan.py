"""The settings of a live run, and what is derived from them for the status and the recording."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtcx.channels.montage import poor_montage_warning
from rtcx.config import Config
from rtcx.detect.model import Model, build_estimator
from rtcx.engine.controls import Controls
from rtcx.engine.detector_choice import detector_caution, detector_notices
from rtcx.engine.engine import describe_detector
from rtcx.engine.projection import Projection
from rtcx.engine.windows import missing_from_montage
from rtcx.files.source_options import SourceOptions
from rtcx.live.outputs.plan import OutputPlan


@dataclass(frozen=True)
class RunPlan:
    """The settings of a run, checked and loaded."""

    config: Config
    model: Model | None = None
    projection: Projection | None = None
    source: SourceOptions = field(default_factory=SourceOptions)
    cues: str | None = None
    """The name of another program's marker stream to read cues from."""
    record: Path | None = None
    timeout_s: float = 20.0
    """How long to wait for the source. 0 means without limit."""
    simulated: bool = False
    outputs: OutputPlan = field(default_factory=OutputPlan)
    controls: Controls = field(default_factory=Controls)
    """The state of the operator's controls at the start."""
    session: Mapping[str, Any] = field(default_factory=dict)
    """Information about the session, to be stored in the recording with the settings."""
    no_model_caution: str = ""
    """If there is no model, this text replaces the warning about the untrained detector."""
    trust: Sequence[str] = ()
    """The packages whose code a model may run."""
    source_options: Mapping[str, object] = field(default_factory=dict)
    """The options that chose the amplifier and named its channels. Reports repeat them in their commands."""

    def __post_init__(self) -> None:
        build_estimator(self.model, self.trust)

    @property
    def tasks(self) -> tuple[str, ...]:
        """The tasks that the detector can distinguish."""
        return self.model.tasks if self.model else ()

    def status_fields(self) -> dict[str, Any]:
        """Return the fields of the status that depend only on this plan."""
        own_caution = "" if self.model else self.no_model_caution
        return {
            "detector": describe_detector(self.config, self.model),
            "caution": own_caution or detector_caution(self.config, self.model),
            "measure": self.config.detector.measure,
            "recording": str(self.record or ""),
        }

    def stored_settings(self) -> dict[str, object]:
        """Return the settings to store at the start of the recording."""
        return {
            "config": self.config.model_dump(mode="json"),
            "model": self.model.to_dict() if self.model else None,
            "projection": self.projection.to_dict() if self.projection else None,
            "protocol": None,
            "source_options": dict(self.source_options),
            **self.session,
        }

    def notices(self, channels: Sequence[str]) -> Iterator[str]:
        """Yield the warnings that apply when this plan runs on these channels."""
        if notice := missing_from_montage(self.config.montage, channels):
            yield notice
        detects_movement = self.model or self.config.detector.test not in ("sustained", "none")
        if detects_movement and (notice := poor_montage_warning(channels)):
            yield notice
        yield from detector_notices(self.config, self.model, channels)
