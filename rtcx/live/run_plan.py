"""What a live run is asked to do, and what it tells and records of that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtcx.channels.montage import poor_montage_warning
from rtcx.config import Config
from rtcx.detect.model import Model
from rtcx.engine.detector_choice import detector_caution
from rtcx.engine.engine import describe_detector
from rtcx.engine.projection import Projection
from rtcx.engine.windows import missing_from_montage
from rtcx.files.source_options import SourceOptions
from rtcx.live.outputs.plan import OutputPlan
from rtcx.live.sources.boards import Board


@dataclass(frozen=True)
class RunPlan:
    config: Config
    model: Model | None = None
    projection: Projection | None = None
    source: SourceOptions = field(default_factory=SourceOptions)
    cues: str | None = None
    """The name of another program's marker stream."""
    record: Path | None = None
    timeout_s: float = 20.0
    protocol: str | None = None
    simulated: bool = False
    outputs: OutputPlan = field(default_factory=OutputPlan)
    board: Board | None = None
    """To be started and read in place of `source`."""

    def status_fields(self) -> dict[str, Any]:
        return {
            "detector": describe_detector(self.config, self.model),
            "caution": detector_caution(self.config, self.model),
            "measure": self.config.detector.measure,
            "alpha": self.config.detector.alpha,
            "threshold": self.model.threshold if self.model else None,
            "recording": str(self.record or ""),
        }

    def stored_settings(self) -> dict[str, object]:
        return {
            "config": self.config.model_dump(mode="json"),
            "model": self.model.to_dict() if self.model else None,
            "projection": self.projection.to_dict() if self.projection else None,
            "protocol": self.protocol,
        }

    def notices(self, channels: Sequence[str]) -> Iterator[str]:
        """What the operator should know of this plan on those channels."""
        if notice := missing_from_montage(self.config.montage, channels):
            yield notice
        detects_movement = self.model or self.config.detector.test in ("step", "sections")
        if detects_movement and (notice := poor_montage_warning(channels)):
            yield notice
        if self.config.detector.test == "sections" and not self.model:
            yield "About half of all hops pass the sections test at rest: its events mean little."
