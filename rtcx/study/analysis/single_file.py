"""Analyse a single recording for `analyze`. This is the part that runs in a worker process."""

from __future__ import annotations

import hashlib
import json
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from rtcx import __version__
from rtcx._utils.progress import Progress
from rtcx._utils.text import counted
from rtcx.channels.montage import are_unlabelled, find
from rtcx.config import Config
from rtcx.detect.model import Model, build_estimator
from rtcx.engine.detector_choice import default_config
from rtcx.engine.projection import Projection
from rtcx.errors import InputError, listed, warn
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.files.write import write_json, write_tsv
from rtcx.study.analysis.opening import commands_for
from rtcx.study.analysis.output_folder import (
    ENDINGS,
    EVENT_COLUMNS,
    EVENTS,
    HOPS,
    SUMMARY,
)
from rtcx.study.core.inputs import (
    digest,
    open_source,
)
from rtcx.study.core.run_engine import Analysis, run_engine


@dataclass(frozen=True)
class AnalysisSettings:
    """The arguments of `analyze` that determine the results for a recording."""

    config: Config | None
    model: Model | None
    projection: Projection | None
    measures: tuple[str, ...]
    cues: tuple[str, ...]
    idle: tuple[str, ...]
    reading: SourceOptions
    false_alarms: float | None
    bad: tuple[str, ...]
    trust: tuple[str, ...]
    model_file: Path | None
    is_rest: bool = False

    def sha256(self) -> str:
        """Return a hash of the settings and of the rtcx version, to detect results that are out of date."""
        parts = (
            __version__,
            self.config and self.config.model_dump(),
            [part and part.to_dict() for part in (self.model, self.projection)],
            self.measures,
            (self.cues, self.idle, self.is_rest, self.false_alarms, self.bad, self.model_file),
            astuple(self.reading),
        )
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def with_measures(config: Config, measures: Sequence[str]) -> Config:
    """Return the config with its measures replaced by `measures`, unless that is empty."""
    return config.replace(measures=tuple(measures)) if measures else config


def analyze_file(
    item: tuple[Path, Path | Recording, AnalysisSettings, str], progress: Progress
) -> dict[str, str]:
    """Analyse one recording, and return the text of each result file, keyed by the ending of the file's name.

    Only the parent process writes to the output folder, so a worker that dies leaves no partial results.
    """
    from rtcx.study.analysis.report import write_summary_and_report

    path, source, settings, settings_sha256 = item
    model, projection = settings.model, settings.projection
    config = settings.config or default_config(model)
    recording = open_source(source, config, settings.reading)
    origin = {"path": str(path), "sha256": digest(source), "settings_sha256": settings_sha256}
    stored = recording.stored
    # Unless the user gave a config, repeat the live run with the settings that the recording stores.
    if (
        settings.config is None
        and stored.get("config")
        and _is_compatible(live := Config.checked(stored["config"]), model)
    ):
        default, config = config, live
        if (config.source, config.artefacts) != (default.source, default.artefacts):
            recording = open_source(source, config, settings.reading)
        if model is None and stored.get("model"):
            model = Model.from_dict(stored["model"])
            build_estimator(model, settings.trust)
        if projection is None and stored.get("projection"):
            projection = Projection.from_dict(stored["projection"])
    if not (settings.config or stored.get("config") or model or projection or settings.false_alarms):
        config = _adapt_to_channels(config, recording)
    config = with_measures(config, settings.measures)
    analysis = run_engine(
        recording,
        config,
        model=model,
        projection=projection,
        false_alarms=settings.false_alarms,
        bad=settings.bad,
        progress=progress,
    )
    # A session that was stopped immediately is not an input error, so it still gets a report.
    if not len(analysis.times) and not recording.stored:
        if recording.duration > 2 * config.window.length_s and recording.gaps:
            raise InputError(
                f"Its {counted(len(recording.gaps), 'gap')} leave no continuous window of "
                f"{config.window.length_s:g} s. Shorten window.length_s or raise link.bridge_s in a config."
            )
        raise InputError(
            f"It is too short: its {recording.duration:.3g} s contain no continuous window of "
            f"{config.window.length_s:g} s. Check --sfreq, or shorten window.length_s in a config."
        )
    labels = [*(("--cue", cue) for cue in settings.cues), *(("--idle", cue) for cue in settings.idle)]
    file = source if isinstance(source, Path) else None
    commands = commands_for(recording, file, model, settings.model_file, settings.reading, labels)
    with tempfile.TemporaryDirectory(prefix="rtcx-") as scratch:
        files = {ending: Path(scratch, f"result{ending}") for ending in ENDINGS}
        write_tsv(files[HOPS], ("time", *analysis.columns), _hop_rows(analysis))
        _write_events(files[EVENTS], analysis)
        summary = write_summary_and_report(
            analysis,
            Path(scratch),
            "result",
            cue_labels=settings.cues,
            model=model,
            idle=settings.idle,
            is_rest=settings.is_rest,
            commands=commands,
        )
        # The last file is the summary, which cannot hold its own size.
        sizes = [files[ending].stat().st_size for ending in ENDINGS[:-1]]
        write_json(files[SUMMARY], summary | {"origin": origin | {"result_bytes": sizes}})
        return {ending: file.read_text("utf-8") for ending, file in files.items()}


def _adapt_to_channels(config: Config, recording: Recording) -> Config:
    """Return the config, or one without a detector if the channels have names but lack C3 or C4."""
    missing = [name for name in ("C3", "C4") if not find(name, recording.channels)]
    if not missing or are_unlabelled(recording.channels):
        return config
    warn(
        f"{recording.name} has no {' or '.join(missing)}, which the detector and its measure omega need. "
        f"The other measures are computed on {listed(recording.channels)}, without a detector."
    )
    measures = tuple(name for name in config.measures if name != "omega")
    return config.replace(montage="all", measures=measures, detector={"test": "none"})


def _is_compatible(config: Config, model: Model | None) -> bool:
    """Return whether the config has the signal and window settings that the model, if any, needs."""
    return model is None or (config.signal, config.window) == (model.signal, model.window)


def _hop_rows(analysis: Analysis) -> Iterable[list[float]]:
    # The 1 skips the time, which is the first column.
    valid_column = 1 + analysis.columns.index("valid")
    for time, values in zip(analysis.times.tolist(), analysis.table, strict=True):
        row = [time, *values.tolist()]
        row[valid_column] = int(row[valid_column])
        yield row


def _write_events(path: Path, analysis: Analysis) -> None:
    detections = analysis.detections
    extras = {
        "side": [each.task for each in detections],
        "artefact": [",".join(each.artefacts) or None for each in detections],
    }
    extras = {name: cells for name, cells in extras.items() if any(cells)}
    rows = (
        (each.time, 0, each.event, each.p, *cells)
        for each, *cells in zip(detections, *extras.values(), strict=True)
    )
    write_tsv(path, (*EVENT_COLUMNS, *extras), rows)
