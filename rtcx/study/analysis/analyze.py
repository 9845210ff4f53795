"""Run the engine over files and folders, and write tables, a summary and a report for each recording."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from rtcx import __version__
from rtcx._utils.progress import Progress, no_progress
from rtcx._utils.text import counted, split_list
from rtcx.channels.montage import are_unlabelled, find
from rtcx.config import Config
from rtcx.detect.model import Grade, Model, build_estimator
from rtcx.engine.controls import check_false_alarms
from rtcx.engine.detector_choice import default_config
from rtcx.engine.engine import check_config
from rtcx.engine.projection import Projection
from rtcx.errors import InputError, check_loaded, listed, warn
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.files.write import write_json, write_tsv
from rtcx.measures import registry
from rtcx.study.analysis.opening import commands_for
from rtcx.study.analysis.output_folder import (
    ENDINGS,
    EVENT_COLUMNS,
    EVENTS,
    HOPS,
    POOLED,
    REPORT,
    SUMMARY,
    OutputFolder,
)
from rtcx.study.analysis.summary import pool, warn_of_unmatched
from rtcx.study.core.batch import Outcome, run_batch
from rtcx.study.core.in_memory import stand_in_path
from rtcx.study.core.inputs import (
    Source,
    about,
    absolute,
    digest,
    each_source,
    is_path,
    make_folder,
    open_source,
    protect,
    with_companions,
)
from rtcx.study.core.run_engine import Analysis, run_engine
from rtcx.study.scoring.trials import as_labels


@dataclass(frozen=True)
class FileResult:
    """The result of `analyze` for one recording: either a summary, or an error that names the file."""

    path: Path
    report: Path | None = None
    summary: dict[str, Any] | None = None
    skipped: bool = False
    """Whether an earlier run had already finished it, with the same input and settings."""
    error: str | None = None
    input_at_fault: bool = False

    @property
    def grade(self) -> Grade:
        """The grade of the switch on this recording: "usable", "weak", "none" or "unknown"."""
        grade: Grade = (self.summary or {}).get("grade", "unknown")
        return grade


@dataclass(frozen=True)
class _AnalysisSettings:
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
        parts = (
            __version__,
            self.config and self.config.model_dump(),
            [part and part.to_dict() for part in (self.model, self.projection)],
            self.measures,
            (self.cues, self.idle, self.is_rest, self.false_alarms, self.bad, self.model_file),
            astuple(self.reading),
        )
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def analyze(
    paths: Source | Iterable[Source],
    out: str | Path,
    config: Config | None = None,
    *,
    model: Model | None = None,
    model_file: str | Path | None = None,
    projection: Projection | None = None,
    measures: Sequence[str] = (),
    cues: Sequence[str] = (),
    rest: Source | Iterable[Source] = (),
    idle: Sequence[str] = (),
    false_alarms: float | None = None,
    bad: Sequence[str] = (),
    trust: Sequence[str] = (),
    channels: Sequence[str] = (),
    sfreq: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
    variables: str | Sequence[str] = (),
    retime: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    on_result: Callable[[FileResult, int, int], None] | None = None,
) -> list[FileResult]:
    """Run the engine over recordings, and write tables and a report for each, as `rtcx analyze` does.

    Detections are scored against each recording's cues, and compared with chance. Scores pooled over several
    recordings are written to `pooled.json`. If one file fails, the others are still analysed. A file that an
    earlier run already finished is skipped.

    Parameters
    ----------
    paths : path, Recording or mne.io.Raw, or several
        Recordings, or folders of them.
    out : path
        The folder for the results.
    config : Config, optional
        Without one, a recording made by rtcx gets the config, model and projection of its live run. Any other
        gets the config of `model`, or the default. If that lacks the detector's channels, all of its own
        channels are measured without a detector, and a warning says so.
    model : Model, optional
        A personal detector, in place of the config's test.
    model_file : path, optional
        Where `model` is saved, for the command that a report recommends.
    projection : Projection, optional
        From `embed`: it cleans the signal before the measures.
    measures : sequence of str, optional
        The measures to compute, instead of those in the config.
    cues : sequence of str, optional
        The markers that prompt a task, if rtcx does not know them.
    rest : path, Recording or mne.io.Raw, or several
        Further recordings, of rest, in which to count false alarms.
    idle : sequence of str, optional
        The markers of cues that request no task. Detections after them count as false alarms.
    false_alarms : float, optional
        The sensitivity, in expected false alarms per minute at rest. It replaces the detector's own, and any
        that the operator chose during the recording.
    bad : sequence of str, optional
        Channels to exclude throughout, besides those that the operator excluded.
    trust : sequence of str, optional
        The packages whose code a model stored in a recording may run, as in `Model.load`.
    channels, sfreq, unit, stream, variables, retime
        As in `read_recording`.
    jobs : int, optional
        The number of files to process in parallel. By default, one per core.
    scheduler : str, optional
        The address of a dask.distributed cluster to run on.
    progress : callable, optional
        Called with the fraction done.
    on_result : callable, optional
        Called as each file finishes, with its result, the number of files done and the total number. Without
        it, a file that fails gives a warning.

    Returns
    -------
    list of FileResult
        For each recording its `path`, and either its `summary`, its `grade` and the path of its `report`, or
        an `error`.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> noise = np.random.default_rng(0).normal(0, 20, (2, 125 * 60))
    >>> recording = rtcx.Recording.from_array(noise, 125, ["C3", "C4"])
    >>> (result,) = rtcx.study.analyze(recording, "results", rtcx.Config(montage="all"))
    >>> result.report.name, result.error
    ('array_report.html', None)
    """
    for given, kind in ((config, Config), (model, Model), (projection, Projection)):
        check_loaded(given, kind)
    reading = SourceOptions(channels, sfreq, unit, stream, variables, retime)
    settings = _AnalysisSettings(
        config,
        model,
        projection,
        split_list(measures),
        as_labels(cues),
        as_labels(idle),
        reading,
        false_alarms,
        split_list(bad),
        split_list(trust),
        absolute(model_file) if model_file else None,
    )
    if false_alarms is not None:
        check_false_alarms(false_alarms)
    check_config(_with_measures(config or default_config(model), settings.measures))
    (names, in_memory), (rest_names, rest_in_memory) = (
        _find_inputs(sources, reading, config or default_config(model)) for sources in (paths, rest)
    )
    names, in_memory = names | rest_names, in_memory | rest_in_memory
    if not names:
        raise InputError("There is nothing to analyse. Give at least one file or folder.")
    if absolute(out) in names and not os.path.lexists(out):
        # The input is the missing output folder. Creating that folder would hide the mistake.
        raise InputError(f"There is no folder {out}. Check the path.")
    make_folder(Path(out))
    folder = OutputFolder(Path(out))
    stems = folder.stems(list(names))
    input_files = [part for path in names for part in with_companions(path)]
    protect(input_files, [result for stem in stems.values() for result in folder.paths(stem)])
    results: dict[Path, FileResult] = {}

    def record(path: Path, **fields: Any) -> None:
        report = None if "error" in fields else folder.folder / (stems[path] + REPORT)
        results[path] = result = FileResult(Path(names[path]), report, **fields)
        if on_result:
            on_result(result, len(results), len(names))
        elif result.error:
            warn(result.error)

    def receive(path: Path, outcome: Outcome[dict[str, str]]) -> None:
        for message in outcome.warnings:
            warn(about(names[path], message))
        if outcome.value is None:
            record(path, error=about(names[path], outcome.error or ""), input_at_fault=outcome.input_at_fault)
        else:
            folder.publish(stems[path], outcome.value)
            record(path, summary=json.loads(outcome.value[SUMMARY]))

    with_hash = [(each, each.sha256()) for each in (settings, replace(settings, is_rest=True))]
    settings_of = {path: with_hash[1 if path in rest_names else 0] for path in names}
    for path in names:
        folder.check_free(stems[path])
        summary = folder.finished(stems[path], path, settings_of[path][1])
        if summary and not registry.has_custom(
            [*summary["config"]["measures"], summary["config"]["detector"]["measure"]]
        ):
            record(path, summary=summary, skipped=True)
    # Start with the largest files, so that no core is left with a long file at the end.
    waiting = sorted((path for path in names if path not in results), key=_file_size, reverse=True)
    items = [(path, in_memory.get(path, path), *settings_of[path]) for path in waiting]
    with closing(run_batch(_analyze_file, items, jobs=jobs, scheduler=scheduler, progress=progress)) as batch:
        for outcome in batch:
            receive(waiting[outcome.index], outcome)
    ordered = [results[path] for path in names]
    summaries = [result.summary for result in ordered if result.summary]
    warn_of_unmatched(summaries)
    if pooled := pool(summaries):
        write_json(folder.folder / POOLED, pooled)
    return ordered


def _find_inputs(
    sources: Source | Iterable[Source], reading: SourceOptions, config: Config
) -> tuple[dict[Path, str], dict[Path, Recording]]:
    """Return the display name of each recording, and the recordings that are in memory, both by path."""
    names, in_memory = {}, {}
    for source in each_source(sources):
        if is_path(source):
            names[absolute(source)] = str(source)
        else:
            recording = open_source(source, config, reading)
            path = stand_in_path(recording)
            names[path], in_memory[path] = str(recording.path), recording
    return names, in_memory


def _file_size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


def _with_measures(config: Config, measures: Sequence[str]) -> Config:
    return config.replace(measures=tuple(measures)) if measures else config


def _analyze_file(
    item: tuple[Path, Path | Recording, _AnalysisSettings, str], progress: Progress
) -> dict[str, str]:
    """Analyse one recording, and return the text of each result file, keyed by its name's ending.

    Only the parent process writes to the output folder, so a worker that dies leaves no partial results.
    """
    from rtcx.study.analysis.report import write_summary_and_report

    path, source, settings, settings_sha256 = item
    model, projection = settings.model, settings.projection
    config = settings.config or default_config(model)
    recording = open_source(source, config, settings.reading)
    origin = {"path": str(path), "sha256": digest(source), "settings_sha256": settings_sha256}
    stored = recording.stored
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
    config = _with_measures(config, settings.measures)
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
    valid = 1 + analysis.columns.index("valid")
    for time, values in zip(analysis.times.tolist(), analysis.table, strict=True):
        row = [time, *values.tolist()]
        row[valid] = int(row[valid])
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
