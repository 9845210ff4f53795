"""The size of a delay embedding and its number of vectors, from converging singular spectra (Marzio 1999)."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx.arrays import Floats
from rtcx.config import Config
from rtcx.engine.engine import check_config
from rtcx.engine.projection import MAX_M, Projection
from rtcx.engine.windows import Windower
from rtcx.errors import InputError, check_loaded, suggest, warn
from rtcx.files.recording import Recording
from rtcx.files.tables import write_tsv
from rtcx.measures import registry
from rtcx.montage import find
from rtcx.progress import Progress, no_progress
from rtcx.study.inputs import Reading, result_paths
from rtcx.study.sources import Sources, separate
from rtcx.study.stretches import clean_stretches, delay_vectors

# Marzio's grids at 256 Hz, which are scaled to span the same times at other rates.
M_STEP, M_STEPS, VECTORS_STEP, VECTORS_STEPS, PAPER_SFREQ = 10, 25, 500, 20, 256
M_TOLERANCE, VECTORS_TOLERANCE = 0.025, 0.05
SAMPLED_VECTORS = 5000
MOST_PLACES = 16
# The modules of the measures that decompose one channel's embedding.
_SINGULAR_HOMES = ("embedding_svd", "singular", "angle")


@dataclass(frozen=True, eq=False)
class Convergence:
    """How the singular spectrum changes as one size grows."""

    sizes: list[int]
    spectra: Floats
    """(len(sizes), n) in microvolts."""
    distances: Floats
    """The Euclidean distance from each spectrum to the next, in microvolts: Marzio's E."""
    changes: Floats
    """The same, as a share of the next spectrum's length."""
    tolerance: float

    @property
    def converged(self) -> bool:
        return bool(self.changes[-1] < self.tolerance)

    @property
    def choice(self) -> int:
        """The size from which every step changes the spectrum by less than the tolerance, or the largest."""
        return self.sizes[int(np.flatnonzero(self.changes >= self.tolerance).max(initial=-1)) + 1]


@dataclass(frozen=True, eq=False)
class Embedding:
    path: Path
    config: Config
    channel: str
    m: int
    by_m: Convergence
    by_vectors: Convergence
    sources: Sources | None

    @property
    def n_vectors(self) -> int:
        return self.by_vectors.choice

    @property
    def projection(self) -> Projection | None:
        return self.sources.projection if self.sources else None

    def describe(self) -> list[str]:
        sfreq = self.config.signal.sfreq
        lines = [
            f"{self.channel} at {sfreq:g} Hz: m = {self.m} ({self.m / sfreq:.2g} s), "
            f"with {self.n_vectors} delay vectors ({self.n_vectors / sfreq:.3g} s)."
        ]
        return [*lines, self.sources.describe()] if self.sources else lines

    def config_lines(self) -> str:
        """TOML that gives the config's singular-spectrum measures this embedding."""
        signal = self.config.signal
        length_s = (self.n_vectors + self.m - 1) / signal.sfreq
        overlapping = self.config.hop_samples < self.config.window_samples
        hop_s = min(self.config.window.hop_s, length_s) if overlapping else length_s
        tables: dict[str, dict[str, object]] = {
            "signal": {"sfreq": signal.sfreq, "band_hz": signal.band_hz}
            | signal.model_dump(exclude_defaults=True),
            "window": {"length_s": round(length_s, 8), "hop_s": round(hop_s, 8)},
        }
        for name in [name for name in self.config.measures if _is_singular(name)] or ["omega_temporal"]:
            tables[f"parameters.{name}"] = self.config.parameters.get(name, {}) | {"m": self.m, "lag": 1}
        return "\n\n".join(
            "\n".join((f"[{title}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())))
            for title, table in tables.items()
        )

    def write(self, out: str | Path) -> list[Path]:
        """Write STEM_embedding.tsv and .html in the folder `out`, and with ICA STEM_sources.tsv and
        STEM_projection.json."""
        from rtcx.study.embedding_report import report

        table, page = paths = result_paths(self.path, Path(out), "_embedding.tsv", "_embedding.html")
        header = ("channel", "parameter", "size", "distance_uv", "relative_distance", "chosen")
        write_tsv(table, header, self._rows())
        report(self).write(page)
        if self.sources:
            paths += self.sources.write(
                *result_paths(self.path, Path(out), "_sources.tsv", "_projection.json")
            )
        return paths

    def _rows(self) -> Iterator[tuple[object, ...]]:
        for name, curve, chosen in (("m", self.by_m, self.m), ("n_vectors", self.by_vectors, self.n_vectors)):
            steps = zip(curve.sizes, [*curve.distances, None], [*curve.changes, None], strict=True)
            yield from ((self.channel, name, *step, step[0] == chosen) for step in steps)


def embed(
    source: str | Path | Recording,
    config: Config | None = None,
    *,
    channel: str | None = None,
    m: int | None = None,
    ica: bool = False,
    cutoff_hz: float = 50.0,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Embedding:
    """Choose an embedding for one channel, as the config's filters leave it, as `rtcx embed` does.

    `channel` is by default C3, or else the first. `m` overrules the chosen size. With `ica`, the result's
    `projection` keeps the independent sources that have most of their power below `cutoff_hz`.
    """
    if (m is not None and not 2 <= m <= MAX_M) or seed < 0:
        raise InputError(f"Give an m from 2 to {MAX_M}, and a seed of 0 or more.")
    check_loaded(config, Config)
    config = config or Config()
    check_config(config)
    sfreq = config.signal.sfreq
    if ica and not 0 < cutoff_hz < sfreq / 2:
        raise InputError(
            f"The cutoff, {cutoff_hz:g} Hz, must lie between 0 and half of signal.sfreq ({sfreq / 2:g} Hz). "
            "Change --cutoff, or use a config with a higher rate, such as `vigilance`."
        )
    recording = Reading().open(source, config)
    channel = _choose_channel(recording, config, channel)
    stretches = clean_stretches(recording, config, channel)
    m_step = int(np.clip(round(M_STEP * sfreq / PAPER_SFREQ), 2, MAX_M // M_STEPS))
    longest, needed = max(map(len, stretches), default=0), 4 * max(m_step * M_STEPS, m or 0)
    if longest < needed:
        raise InputError(
            f"{recording.path.name}: {channel} has at most {longest / sfreq:.0f} s with no gap or fault, but "
            f"{needed / sfreq:.3g} s are needed. Give a longer recording, choose another --channel, "
            "or widen [quality] in the config."
        )
    by_m = _by_m(stretches, m_step)
    m = m or by_m.choice
    by_vectors = _by_vectors(stretches, m, int(np.clip(round(VECTORS_STEP * sfreq / PAPER_SFREQ), 50, 3000)))
    for curve, name in ((by_m, "m"), (by_vectors, "the number of vectors")):
        if not curve.converged:
            warn(f"The spectra have not converged at the largest value of {name}, {curve.sizes[-1]}.")
    sources = separate(recording, config, channel, m, cutoff_hz, seed, progress) if ica else None
    return Embedding(recording.path, config, channel, m, by_m, by_vectors, sources)


def _choose_channel(recording: Recording, config: Config, wanted: str | None) -> str:
    channels = Windower(config.replace(montage="all"), recording.sfreq, recording.channels).layout.channels
    if found := find(wanted or "C3", channels):
        return channels[found[0]]
    if wanted:
        raise InputError(f"{recording.path.name} has no channel {wanted!r}. {suggest(wanted, channels)}")
    return channels[0]


def _by_m(stretches: Sequence[Floats], step: int) -> Convergence:
    sizes = [step * index for index in range(1, M_STEPS + 1)]
    vectors = delay_vectors(stretches, sizes[-1], SAMPLED_VECTORS)
    gram = vectors.T @ vectors / len(vectors)
    stretched = [
        np.interp(np.linspace(0, 1, sizes[-1]), np.linspace(0, 1, m), _spectrum(gram[:m, :m])) for m in sizes
    ]
    return _convergence(sizes, np.array([stretched]), M_TOLERANCE)


def _by_vectors(stretches: Sequence[Floats], m: int, step: int) -> Convergence:
    most_vectors = max(map(len, stretches)) - m + 1
    step = min(step, most_vectors // 4)
    n_steps = min(VECTORS_STEPS, most_vectors // step)
    span = n_steps * step + m - 1
    places = [
        each[start : start + span]
        for each in stretches
        for start in range(0, len(each) - span + 1, span // 2)
    ]
    sizes = [step * index for index in range(1, n_steps + 1)]
    spectra = []
    for place in places[:: -(-len(places) // MOST_PLACES)]:
        blocks = np.split(sliding_window_view(place, m).copy(), n_steps)
        grams = np.cumsum([block.T @ block for block in blocks], axis=0)
        spectra.append([_spectrum(gram / size) for gram, size in zip(grams, sizes, strict=True)])
    return _convergence(sizes, np.array(spectra), VECTORS_TOLERANCE)


def _spectrum(gram: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0)))


def _convergence(sizes: list[int], spectra: Floats, tolerance: float) -> Convergence:
    """The median over (n_places, len(sizes), n), so that one artefact does not set the size."""
    distances = np.linalg.norm(np.diff(spectra, axis=1), axis=2)
    changes = distances / np.linalg.norm(spectra[:, 1:], axis=2)
    spectra, distances, changes = (np.median(each, axis=0) for each in (spectra, distances, changes))
    return Convergence(sizes, spectra, distances, changes, tolerance)


def _is_singular(name: str) -> bool:
    keys = registry.find(name).parameters.model_fields
    return registry.HOMES[name] in _SINGULAR_HOMES and "m" in keys and "channels" not in keys
