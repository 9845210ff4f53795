"""Summarise every person's sessions in two tables and a report."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtcx import __version__
from rtcx._utils.progress import Progress, no_progress
from rtcx._utils.storage import write_atomically
from rtcx._utils.text import counted, split_list
from rtcx.errors import InputError, listed, warn
from rtcx.files.study_folder import SessionFile, find_session_files
from rtcx.files.write import write_json, write_tsv
from rtcx.study.core.batch import run_batch
from rtcx.study.core.inputs import absolute, digest, expand_home, make_folder, with_file_name
from rtcx.study.tabulation.scored_blocks import score_file
from rtcx.study.tabulation.tables import BLOCK_COLUMNS, TRIAL_COLUMNS, Row, make_tables

CACHE, CACHE_VERSION = ".rtcx-summary", 1
REPORT = "report.html"
TABLES = {"blocks": BLOCK_COLUMNS, "trials": TRIAL_COLUMNS}


@dataclass(frozen=True)
class StudySummary:
    """The result of `summary`. `blocks` and `trials` can be passed directly to `pandas.DataFrame`."""

    blocks: list[dict[str, Any]] = field(repr=False)
    trials: list[dict[str, Any]] = field(repr=False)
    report: Path
    errors: list[str]
    """For each recording that could not be scored, its name and the cause."""
    n_reused: int
    """How many recordings an earlier run had already scored."""


def summary(
    folder: str | Path,
    out: str | Path,
    *,
    trust: Sequence[str] = (),
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> StudySummary:
    """Score every block and trial of a study's sessions, as `rtcx summary` does.

    It writes `blocks.tsv` and `trials.tsv`, a JSON file that describes the columns of each, and a report with
    learning curves. Each recording is scored as `analyze` scores it, with the detector that ran at the time.
    A file that cannot be read is left out with a warning. A second run reuses what has not changed.

    Parameters
    ----------
    folder : path
        One person's folder from `rtcx session`, or a folder of such folders.
    out : path
        The folder for the results. It may lie inside `folder`.
    trust : sequence of str, optional
        Packages that a model stored in a recording is allowed to use, as in `Model.load`.
    jobs : int, optional
        The number of files to process in parallel. By default, one per core.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    StudySummary
        The rows of the two tables as `blocks` and `trials`, the path of the `report`, and any `errors`.

    Examples
    --------
    >>> import rtcx
    >>> result = rtcx.study.summary("study", "study/results")  # doctest: +SKIP
    >>> [row["hit_rate"] for row in result.blocks if row["kind"] == "test"]  # doctest: +SKIP
    """
    from rtcx.study.tabulation.report import write_report

    folder, out = absolute(folder), expand_home(out)
    files = _find_files(folder)
    _refuse_foreign_files(out)
    make_folder(out)
    make_folder(out / CACHE)
    names = {file: file.path.relative_to(folder).as_posix() for file in files}
    entries = _cache_entries(names, out / CACHE)
    results = {file: result for file, entry in entries.items() if (result := _read_entry(entry))}
    n_reused, errors = len(results), {}
    waiting = [file for file in entries if file not in results]
    items = [(file.path, split_list(trust)) for file in waiting]
    with closing(run_batch(score_file, items, jobs=jobs, progress=progress)) as batch:
        for outcome in batch:
            file = waiting[outcome.index]
            if outcome.value is None:
                errors[file] = with_file_name(names[file], outcome.error or "")
                warn(f"{errors[file]} Its rows are left out.")
                continue
            results[file] = outcome.value | {"warnings": outcome.warnings}
            # A result is not reusable if it depends on a custom measure, whose code may change.
            if outcome.value["is_reusable"]:
                write_atomically(entries[file], json.dumps(results[file]))
    if not results:
        raise InputError(f"No recording under {folder} could be scored. The warnings say why.")
    for stale in {*(out / CACHE).glob("*.json")} - {*entries.values()}:
        stale.unlink(missing_ok=True)
    done = [file for file in files if file in results]
    _warn_once_each((names[file], message) for file in done for message in results[file]["warnings"])

    blocks, trials = make_tables({file: results[file]["blocks"] for file in done})
    for (name, columns), rows in zip(TABLES.items(), (blocks, trials), strict=True):
        write_tsv(out / f"{name}.tsv", list(columns), (row.values() for row in rows))
        write_json(out / f"{name}.json", {key: {"Description": text} for key, text in columns.items()})
    failures = [errors[file] for file in files if file in errors]
    write_report(out / REPORT, folder.name, blocks, failures)
    return StudySummary(blocks, trials, out / REPORT, failures, n_reused)


def _find_files(folder: Path) -> list[SessionFile]:
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give one person's folder, or a folder of people.")
    files, others = find_session_files(folder)
    if not files:
        raise InputError(
            f"There is no recording of `rtcx session` under {folder}. Give the folder in which that "
            "command saved them, or one above it. For other recordings, use `rtcx analyze`."
        )
    if others:
        names = listed((path.relative_to(folder).as_posix() for path in others), most=6)
        warn(f"Left out, since they are not readable recordings of `rtcx session`: {names}.")
    return files


def _refuse_foreign_files(out: Path) -> None:
    """Refuse to overwrite files in `out` that `summary` did not write.

    A folder that holds the cache is taken to belong to `summary`.
    """
    names = [REPORT, *(f"{name}.{ending}" for name in TABLES for ending in ("tsv", "json"))]
    if not (out / CACHE).is_dir() and (taken := [name for name in names if (out / name).exists()]):
        with suppress(OSError, ValueError, TypeError):
            # A copy of earlier results may lack the hidden cache, so recognise it by one of its columns.
            if "n_false_alarms_at_rest" in json.loads((out / "blocks.json").read_bytes()):
                return
        raise InputError(
            f"{out / taken[0]} is not from `rtcx summary`, and would be overwritten. Choose another --out."
        )


def _cache_entries(names: Mapping[SessionFile, str], cache: Path) -> dict[SessionFile, Path]:
    """Return the cache file for each recording. Duplicate recordings are left out, with a warning."""
    entries, originals = {}, dict[str, str]()
    # Of two copies, the one in a person's own folder, which has a training.json, comes first and is kept.
    for file in sorted(names, key=lambda each: not each.path.with_name("training.json").exists()):
        name = names[file]
        try:
            # Empty files are identified by name, so that they do not count as copies of each other.
            identity = digest(file.path) if file.path.stat().st_size else name
        except OSError:
            # The error is reported later, when the file is read.
            identity = name
        if (original := originals.setdefault(identity, name)) != name:
            warn(f"{name} is a copy of {original}, so it is left out.")
            continue
        key = json.dumps([CACHE_VERSION, __version__, file.path.name, identity])
        entries[file] = cache / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
    return {file: entries[file] for file in names if file in entries}


def _read_entry(entry: Path) -> Row | None:
    with suppress(OSError, ValueError):
        result = json.loads(entry.read_bytes())
        if isinstance(result, dict) and {"blocks", "warnings"} <= result.keys():
            return result
    return None


def _warn_once_each(messages: Iterable[tuple[str, str]]) -> None:
    """Give each distinct warning once, naming the first file that it concerns.

    Most warnings apply to every recording of a study.
    """
    by_text: dict[str, list[str]] = {}
    for name, message in messages:
        by_text.setdefault(message.removeprefix(Path(name).name), []).append(with_file_name(name, message))
    for first, *others in by_text.values():
        warn(first + (f" The same holds for {counted(len(others), 'other recording')}." if others else ""))
