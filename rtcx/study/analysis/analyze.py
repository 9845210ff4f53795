"""Run the engine over files and folders, and write tables, a summary and a report for each recording."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rtcx._utils.progress import Progress, no_progress
from rtcx._utils.text import split_list
from rtcx.config import Config
from rtcx.detect.model import Grade, Model
from rtcx.engine.controls import check_false_alarms
from rtcx.engine.detector_choice import default_config
from rtcx.engine.engine import check_config
from rtcx.engine.projection import Projection
from rtcx.errors import InputError, check_loaded, warn
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.files.write import write_json
from rtcx.measures import registry
from rtcx.study.analysis.output_folder import (
    POOLED,
    REPORT,
    SUMMARY,
    OutputFolder,
)
from rtcx.study.analysis.single_file import AnalysisSettings, analyze_file, with_measures
from rtcx.study.analysis.summary import pool, warn_of_unmatched
from rtcx.study.core.batch import Outcome, run_batch
from rtcx.study.core.in_memory import placeholder_path
from rtcx.study.core.inputs import (
    Source,
    absolute,
    expand_home,
    expand_sources,
    is_path,
    make_folder,
    open_source,
    refuse_overwriting_inputs,
    with_companions,
    with_file_name,
)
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
    settings = AnalysisSettings(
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
    check_config(with_measures(config or default_config(model), settings.measures))
    (names, in_memory), (rest_names, rest_in_memory) = (
        _find_inputs(sources, reading, config or default_config(model)) for sources in (paths, rest)
    )
    names, in_memory = names | rest_names, in_memory | rest_in_memory
    if not names:
        raise InputError("There is nothing to analyse. Give at least one file or folder.")
    if absolute(out) in names and not os.path.lexists(out):
        # The input is the missing output folder. Creating that folder would hide the mistake.
        raise InputError(f"There is no folder {out}. Check the path.")
    make_folder(expand_home(out))
    folder = OutputFolder(expand_home(out))
    stems = folder.stems(list(names))
    input_files = [part for path in names for part in with_companions(path)]
    refuse_overwriting_inputs(
        input_files, [result for stem in stems.values() for result in folder.paths(stem)]
    )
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
            warn(with_file_name(names[path], message))
        if outcome.value is None:
            record(
                path,
                error=with_file_name(names[path], outcome.error or ""),
                input_at_fault=outcome.input_at_fault,
            )
        else:
            folder.publish(stems[path], outcome.value)
            record(path, summary=json.loads(outcome.value[SUMMARY]))

    with_hash = [(each, each.sha256()) for each in (settings, replace(settings, is_rest=True))]
    settings_of = {path: with_hash[1 if path in rest_names else 0] for path in names}
    for path in names:
        folder.refuse_foreign_events(stems[path])
        summary = folder.reusable_summary(stems[path], path, settings_of[path][1])
        if summary and not registry.has_custom(
            [*summary["config"]["measures"], summary["config"]["detector"]["measure"]]
        ):
            record(path, summary=summary, skipped=True)
    # Start with the largest files, so that no core is left with a long file at the end.
    waiting = sorted((path for path in names if path not in results), key=_file_size, reverse=True)
    items = [(path, in_memory.get(path, path), *settings_of[path]) for path in waiting]
    with closing(run_batch(analyze_file, items, jobs=jobs, scheduler=scheduler, progress=progress)) as batch:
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
    for source in expand_sources(sources):
        if is_path(source):
            names[absolute(source)] = str(source)
        else:
            recording = open_source(source, config, reading)
            path = placeholder_path(recording)
            names[path], in_memory[path] = str(recording.path), recording
    return names, in_memory


def _file_size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0
