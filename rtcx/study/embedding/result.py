"""The result of `embed`."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rtcx.config import Config
from rtcx.engine.projection import Projection
from rtcx.files.write import write_tsv
from rtcx.measures import registry
from rtcx.study.core.inputs import expand_home, result_paths
from rtcx.study.embedding.convergence import Convergence
from rtcx.study.embedding.ica import Sources

# The modules of the measures that decompose one channel's embedding.
_SINGULAR_MODULES = ("embedding_svd", "singular", "singular_counts", "angle")


@dataclass(frozen=True, eq=False)
class Embedding:
    """The result of `embed`: the chosen sizes, their convergence curves, and the sources if ICA was run."""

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
        """Return sentences on the chosen sizes, and on the sources if ICA was run."""
        sfreq = self.config.signal.sfreq
        lines = [
            f"{self.channel} at {sfreq:g} Hz: m = {self.m} ({self.m / sfreq:.2g} s), "
            f"with {self.n_vectors} delay vectors ({self.n_vectors / sfreq:.3g} s)."
        ]
        return [*lines, self.sources.describe()] if self.sources else lines

    def config_lines(self) -> str:
        """Return TOML lines that make the config's singular-spectrum measures use this embedding."""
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
        """Write the results to the folder `out`, and return their paths.

        The files are STEM_embedding.tsv and STEM_embedding.html and, with ICA, STEM_sources.tsv and
        STEM_projection.json.
        """
        from rtcx.study.embedding.report import report

        table, page = paths = result_paths(self.path, expand_home(out), "_embedding.tsv", "_embedding.html")
        header = ("channel", "parameter", "size", "distance_uv", "relative_distance", "chosen")
        write_tsv(table, header, self._rows())
        texts, curves = (self.describe()[0], self.config_lines()), (self.by_m, self.by_vectors)
        report(self.path.name, self.config, *texts, self.m, *curves, self.sources).write(page)
        if self.sources:
            paths += self.sources.write(
                *result_paths(self.path, expand_home(out), "_sources.tsv", "_projection.json")
            )
        return paths

    def _rows(self) -> Iterator[tuple[object, ...]]:
        for name, curve, chosen in (("m", self.by_m, self.m), ("n_vectors", self.by_vectors, self.n_vectors)):
            steps = zip(curve.sizes, [*curve.distances, None], [*curve.changes, None], strict=True)
            yield from ((self.channel, name, *step, step[0] == chosen) for step in steps)


def _is_singular(name: str) -> bool:
    keys = registry.find(name).parameters.model_fields
    return registry.MODULES.get(name) in _SINGULAR_MODULES and "m" in keys and "channels" not in keys
