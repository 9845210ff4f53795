"""Compare measures between conditions (Ramanand et al. 2004) or between groups (Bao et al. 2011)."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.progress import Progress, no_progress
from rtcx._utils.text import split_list
from rtcx.config import Config
from rtcx.engine.engine import check_config
from rtcx.errors import InputError, check_loaded, listed, warn
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.files.write import write_tsv
from rtcx.study.comparison.design import Design, Entry, design_of, read_design
from rtcx.study.comparison.file_means import FileMeans, measure_files
from rtcx.study.comparison.result import Comparison
from rtcx.study.comparison.tables import Grid, Row
from rtcx.study.core.inputs import (
    Source,
    expand_home,
    is_path,
    make_folder,
    open_source,
    refuse_overwriting_inputs,
    with_file_name,
)
from rtcx.study.core.stats import Difference, Effect, holm

MIN_USABLE_FRACTION = 0.5
REPORT = "report.html"
COLUMNS = {
    "values": ("subject", "condition", "measure", "level", "site", "value", "n_windows"),
    "anova": ("measure", "region", *Effect._fields, "p_holm", "n_subjects", "n_electrodes"),
    "differences": (
        *("measure", "level", "site", "condition", "reference", "n", "n_reference", "mean", "mean_reference"),
        *Difference._fields,
        "p_holm",
    ),
    "missing": ("subject", "condition", "measure", "channel", "reason"),
}


def compare(
    table: str | Path | Iterable[tuple[Source, str | None, str]],
    out: str | Path | None = None,
    config: Config | None = None,
    *,
    measures: Sequence[str] = (),
    channels: Sequence[str] = (),
    sfreq: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
    variables: str | Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Compare measures between conditions across subjects, as `rtcx compare` does.

    Each subject gives one mean for each condition and channel. These go into a state × electrode ANOVA, with
    repeated measures if subjects appear in several conditions, and into t-tests against the first condition.
    If a file fails, it gives a warning and is listed in `errors` and `missing`, and the others are used.

    Parameters
    ----------
    table : path, or iterable of (recording, subject, condition)
        A design table or a folder, or its rows, each with a path, a `Recording` or an MNE `Raw`.
    out : path, optional
        A folder for the tables and the report. Files that an earlier run into it measured are skipped.
    config : Config, optional
        By default the preset `dense`.
    measures : sequence of str, optional
        The measures to compute, instead of those in the config.
    channels, sfreq, unit, stream, variables
        As in `read_recording`.
    jobs : int, optional
        The number of files to process in parallel. By default, one per core.
    scheduler : str, optional
        The address of a dask.distributed cluster to run on.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Comparison
        `values`, `anova`, `differences` and `missing` hold the rows of the tables of those names, as dicts.

    References
    ----------
    Ramanand, Nampoori and Sreenivasan (2004). Complexity quantification of dense array EEG using sample
        entropy analysis.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> rng = np.random.default_rng(0)
    >>> rows = [
    ...     (rtcx.Recording.from_array(rng.normal(0, 20, (2, 5000)), 250, ["C3", "C4"]), subject, state)
    ...     for subject in "ABCD"
    ...     for state in ("rest", "task")
    ... ]
    >>> [row["effect"] for row in rtcx.study.compare(rows, jobs=1).anova][:3]
    ['state', 'electrode', 'state:electrode']
    """
    check_loaded(config, Config)
    config = config or Config.load("dense")
    reading = SourceOptions(channels, sfreq, unit, stream, variables)
    in_memory: dict[Path, Recording] = {}
    if is_path(table):
        table_path, design = Path(table), read_design(Path(table))
    else:
        table_path = Path("recordings from Python")
        design, in_memory = design_of(table, partial(open_source, config=config, options=reading))
    config = config.replace(measures=split_list(measures) or config.measures, detector={"test": "none"})
    if not config.measures:
        raise InputError("The config lists no measure. Name some with --measures.")
    check_config(config)
    names = {entry.path: entry.file for entry in design.entries}
    folder = None if out is None else expand_home(out)
    if folder:
        refuse_overwriting_inputs(
            [table_path, *names], [folder / REPORT, *(folder / f"{name}.tsv" for name in COLUMNS)]
        )
        make_folder(folder / "cache")
    outcomes = measure_files(
        names,
        in_memory,
        config,
        reading,
        folder and folder / "cache",
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
    )
    measured = {path: outcome.value for path, outcome in outcomes.items() if outcome.value}
    errors = {
        path: with_file_name(name, error) for path, name in names.items() if (error := outcomes[path].error)
    }
    cells: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for entry in design.entries:
        cells[entry.subject, entry.condition].append(entry)
    grids = [_build_grid(name, design, config, cells, measured) for name in dict.fromkeys(config.measures)]
    missing = list(_missing_rows(design, grids, cells, errors))
    comparison = Comparison(
        values=[row for grid in grids for row in grid.value_rows()],
        anova=_with_holm([row for grid in grids for row in grid.anova_rows()], "p_corrected", "effect"),
        differences=_with_holm([row for grid in grids for row in grid.difference_rows()], "p", "level"),
        missing=missing,
        errors=list(errors.values()),
        input_at_fault=all(outcomes[path].input_at_fault for path in errors),
        design=design,
        config=config,
        grids=grids,
        psi=_mean_psi(design, measured),
        cautions=list(_cautions(design, grids, missing, measured)),
    )
    for message in (*comparison.errors, *comparison.cautions):
        warn(message)
    if folder:
        _write(comparison, folder, table_path)
    return comparison


def _build_grid(
    measure: str,
    design: Design,
    config: Config,
    cells: Mapping[tuple[str, str], list[Entry]],
    measured: Mapping[Path, FileMeans],
) -> Grid:
    """Collect one measure's means by subject, condition and channel, averaging the files of each cell."""
    files = [measured[entry.path] for entry in design.entries if entry.path in measured]
    channels = {name: at for at, name in enumerate(dict.fromkeys(c for f in files for c in f.means[measure]))}
    shape = len(design.subjects), len(design.conditions), len(channels)
    sums, n_files, n_windows = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64)
    for row, subject in enumerate(design.subjects):
        for column, condition in enumerate(design.conditions):
            for entry in cells.get((subject, condition), ()):
                means = measured[entry.path].means[measure] if entry.path in measured else {}
                for channel, (mean, count) in means.items():
                    cell = row, column, channels[channel]
                    sums[cell] += mean
                    n_files[cell] += count > 0
                    n_windows[cell] += count
    values = np.divide(sums, n_files, out=np.full(shape, np.nan), where=n_files > 0)
    return Grid(measure, design, tuple(channels), values, n_windows, config.regions)


def _with_holm(rows: list[Row], p_column: str, family_column: str) -> list[Row]:
    """Add `p_holm` to each row, correcting within each group of rows that share `family_column`."""
    for family in {row[family_column] for row in rows}:
        members = [row for row in rows if row[family_column] == family]
        for row, p in zip(members, holm([row[p_column] for row in members]), strict=True):
            row["p_holm"] = p
    return rows


def _missing_rows(
    design: Design,
    grids: Sequence[Grid],
    cells: Mapping[tuple[str, str], list[Entry]],
    errors: Mapping[Path, str],
) -> Iterator[Row]:
    """Yield a row with the reason for each missing recording, failed file or channel without a value."""
    for row, subject in enumerate(design.subjects):
        for column, condition in enumerate(design.conditions):
            cell = {"subject": subject, "condition": condition, "measure": None, "channel": None}
            entries = cells.get((subject, condition), [])
            failures = [errors[entry.path] for entry in entries if entry.path in errors]
            if design.repeated and not entries:
                yield cell | {"reason": "no recording"}
            yield from (cell | {"reason": failure} for failure in failures)
            for grid in grids if len(failures) < len(entries) else ():
                for at in np.flatnonzero(np.isnan(grid.values[row, column])):
                    where = {"measure": grid.measure, "channel": grid.channels[at]}
                    yield cell | where | {"reason": "absent, or no good window with a value"}


def _cautions(
    design: Design, grids: Sequence[Grid], missing: Sequence[Row], measured: Mapping[Path, FileMeans]
) -> Iterator[str]:
    missing_channels: dict[str, dict[str, None]] = defaultdict(dict)
    for row in missing:
        missing_channels[f"{_subject_label(row['subject'])} in {row['condition']}"] |= (
            {row["channel"]: None} if row["channel"] else {}
        )
    if missing_channels:
        named = (
            f"{cell} ({listed(which, 6)})" if which else cell for cell, which in missing_channels.items()
        )
        yield f"Missing: {listed(named)}."
    if untested := [grid.measure for grid in grids if not grid.testable]:
        yield (
            f"There is no ANOVA of {listed(untested)}. It needs a channel that every recording has, and "
            "two subjects " + ("who are in every condition." if design.repeated else "in each group.")
        )
    measures_by_omission = defaultdict(list)
    for grid in grids:
        if grid.testable and grid.left_out:
            measures_by_omission[grid.left_out].append(grid.measure)
    for names, measures in measures_by_omission.items():
        yield (
            f"The ANOVA and the regions of {listed(measures)} leave out {listed(map(_subject_label, names))}."
        )
    if poor := dict.fromkeys(e.file for e in design.entries if _is_mostly_unusable(measured.get(e.path))):
        yield (
            f"Under half of the windows gave a value in {listed(poor)}, which can bias the result. "
            "If the large amplitudes are real EEG, as in a seizure, raise quality.spike_uv in the config."
        )
    sizes = Counter((entry.subject, entry.condition) for entry in design.entries)
    if several := [
        f"{_subject_label(subject)} in {condition}" for (subject, condition), n in sizes.items() if n > 1
    ]:
        yield f"Several recordings are averaged into one value for {listed(several, 6)}."


def _subject_label(subject: str) -> str:
    return f"subject {subject}" if subject.isdigit() else subject


def _is_mostly_unusable(file: FileMeans | None) -> bool:
    return file is not None and any(
        np.mean([count for _, count in channels.values()]) < MIN_USABLE_FRACTION * file.n_windows
        for channels in file.means.values()
    )


def _mean_psi(design: Design, measured: Mapping[Path, FileMeans]) -> dict[str, Floats]:
    """Return the mean power spectral intensity of the recordings in each condition."""
    spectra = defaultdict(list)
    for entry in design.entries:
        if entry.path in measured and measured[entry.path].psi:
            spectra[entry.condition].append(measured[entry.path].psi)
    return {condition: np.mean(each, axis=0) for condition, each in spectra.items()}


def _write(comparison: Comparison, folder: Path, table: Path) -> None:
    from rtcx.study.comparison.report import report

    for name, columns in COLUMNS.items():
        rows = getattr(comparison, name)
        write_tsv(folder / f"{name}.tsv", columns, ([row[column] for column in columns] for row in rows))
    report(comparison, table.name).write(folder / REPORT)
