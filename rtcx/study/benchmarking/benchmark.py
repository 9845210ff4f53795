"""Cross-validate several methods on the same people and folds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from rtcx._utils.progress import Progress, no_progress
from rtcx.config import Config
from rtcx.engine.controls import check_false_alarms
from rtcx.errors import InputError, check_loaded, warn
from rtcx.files.source_options import SourceOptions
from rtcx.study.benchmarking.people import People, find_people
from rtcx.study.benchmarking.report import REPORT, TABLES, write_results
from rtcx.study.benchmarking.result import Benchmark, collect
from rtcx.study.benchmarking.trial import MethodResult, try_method
from rtcx.study.calibration.settings import DEFAULT_FALSE_ALARMS, WINDOW_S, check_estimator
from rtcx.study.core.batch import run_batch
from rtcx.study.core.inputs import (
    Source,
    absolute,
    expand_home,
    is_path,
    make_folder,
    open_source,
    refuse_overwriting_inputs,
    source_path,
)
from rtcx.study.scoring.trials import Cues, as_labels

# These warnings from `calibrate` are not shown: the table has each grade, and a benchmark saves no model.
_MODEL_WARNINGS = ("Do not rely on this model.", "A saved copy of this model")


def benchmark(
    sources: People,
    methods: Mapping[str, Any],
    config: Config | None = None,
    *,
    out: str | Path | None = None,
    false_alarms: float = DEFAULT_FALSE_ALARMS,
    cues: Cues = (),
    rest: People = (),
    idle: Sequence[str] = (),
    window_s: float = WINDOW_S,
    channels: Sequence[str] = (),
    sfreq: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
    variables: str | Sequence[str] = (),
    retime: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Benchmark:
    """Compare methods of detection on held-out blocks of the same recordings, as `rtcx benchmark` does.

    Each method is calibrated separately for each person, with the same channels, folds and baselines. If a
    method fails for one person, it gives a warning and the benchmark continues.

    Parameters
    ----------
    sources : path, Recording or mne.io.Raw, or several, or a dict of them by person
        One person's recordings, or a folder of people. People are told apart by their folders, and by names
        such as `sub-01` and `S001R04`.
    methods : dict
        Maps each name to an `estimator` as in `calibrate`, or to None for rtcx's own detector. The result's
        sentences compare each method with the first.
    config : Config, optional
        As in `calibrate`.
    out : path, optional
        A folder for the tables and an HTML report.
    false_alarms : float
        The false alarms per minute at rest that each method's own threshold aims at.
    cues, idle, window_s
        As in `calibrate`.
    rest : path, Recording or mne.io.Raw, or several, or a dict of them by person
        Recordings in which the person had no task.
    channels, sfreq, unit, stream, variables, retime
        As in `read_recording`.
    jobs, scheduler, progress
        As in `analyze`. One job is one method for one person.

    Returns
    -------
    Benchmark
        The DataFrames `table` (a row for each method), `by_person` and `differences` (with paired confidence
        intervals), the `sentences` that say whether a difference could be luck, `cautions` and `errors`.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> eeg, onsets = np.random.default_rng(0).normal(0, 20, (2, 125 * 200)), range(70, 190, 12)
    >>> for onset in onsets:  # A simulated desynchronisation of 4 s
    ...     eeg[:, 125 * onset : 125 * (onset + 4)] *= 0.5
    >>> recording = rtcx.Recording.from_array(eeg, 125, ["C3", "C4"], events=[(s, 4, "left") for s in onsets])
    >>> mine = make_pipeline(rtcx.ComplexityFeatures(["higuchi_fd"]), LogisticRegression())
    >>> table = rtcx.study.benchmark(recording, {"rtcx": None, "mine": mine}, jobs=1).table
    >>> table["method"].tolist(), bool(table["hits_at_one_a_minute"][0] > 0.8)
    (['rtcx', 'mine'], True)
    """
    _check_methods(methods)
    check_false_alarms(false_alarms)
    check_loaded(config, Config)
    reading = SourceOptions(channels, sfreq, unit, stream, variables, retime)
    people = find_people(sources, rest)
    if out is not None:
        make_folder(expand_home(out))
        inputs = [source_path(source) for person in people for source in (*person.cued, *person.rest)]
        refuse_overwriting_inputs(inputs, [expand_home(out) / name for name in (*TABLES, REPORT)])

    def for_worker(given: Sequence[Source]) -> list[Source]:
        """Return sources that are valid in a worker process, whose working folder may differ."""
        opened = config or Config()
        return [absolute(each) if is_path(each) else open_source(each, opened, reading) for each in given]

    people = [
        person._replace(cued=for_worker(person.cued), rest=for_worker(person.rest)) for person in people
    ]
    names = ("channels", "sfreq", "unit", "stream", "variables", "retime")
    arguments = {name: getattr(reading, name) for name in names}
    arguments |= {"config": config, "false_alarms": false_alarms, "window_s": window_s}
    arguments |= {"cues": as_labels(cues), "idle": as_labels(idle)}
    keys = [(person.name, method) for person in people for method in methods]
    items = [(person, arguments | {"estimator": each}) for person in people for each in methods.values()]
    results: dict[tuple[str, str], MethodResult] = {}
    errors: dict[tuple[str, str], str] = {}
    warned: dict[tuple[str, str], list[str]] = {}
    with closing(run_batch(try_method, items, jobs=jobs, scheduler=scheduler, progress=progress)) as batch:
        for outcome in batch:
            key = keys[outcome.index]
            for message in outcome.warnings:
                warned.setdefault((key[0], message), []).append(key[1])
            if outcome.value is None:
                errors[key] = outcome.error or ""
            else:
                results[key] = outcome.value
    for (person, message), affected_methods in warned.items():
        if not any(words in message for words in _MODEL_WARNINGS):
            about = (
                person
                if len(affected_methods) == len(methods)
                else f"{person}, {', '.join(affected_methods)}"
            )
            warn(f"{about}: {message}")
    if not results:
        raise InputError(f"No method could be scored. For {keys[0][1]} on {keys[0][0]}: {errors[keys[0]]}")
    result = collect([person.name for person in people], list(methods), results, errors)
    if out is not None:
        write_results(result, expand_home(out))
    for message in result.errors:
        warn(message)
    return result


def _check_methods(methods: object) -> None:
    if not (isinstance(methods, Mapping) and methods and all(isinstance(name, str) for name in methods)):
        raise InputError('Give the methods as a dict by name, such as {"rtcx": None, "mine": pipeline}.')
    for name, estimator in methods.items():
        try:
            if estimator is not None:
                check_estimator(estimator)
        except InputError as error:
            raise InputError(f"Method {name!r}: {error}") from None
