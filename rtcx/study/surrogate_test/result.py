"""The result of `surrogates`."""

from dataclasses import astuple, dataclass, fields
from pathlib import Path

from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted
from rtcx.config import Config
from rtcx.files.write import write_tsv
from rtcx.study.core.inputs import expand_home, result_paths
from rtcx.study.surrogate_test.rows import ALPHA, SurrogateRow


@dataclass(frozen=True, eq=False)
class SurrogateTest:
    """The result of `surrogates`, with a row for each measure and channel."""

    path: Path
    config: Config
    seed: int
    rows: list[SurrogateRow]
    surrogate_values: Floats
    """Each surrogate's mean over its windows, with shape (n_rows, n_surrogates)."""

    def write(self, out: str | Path) -> list[Path]:
        """Write STEM_surrogates.tsv and STEM_surrogates.html in the folder `out`."""
        from rtcx.study.surrogate_test.report import report

        table, page = result_paths(self.path, expand_home(out), "_surrogates.tsv", "_surrogates.html")
        write_tsv(table, [field.name for field in fields(SurrogateRow)], map(astuple, self.rows))
        report(
            self.path.name, self.config, self.seed, self.rows, self.surrogate_values, self.describe()
        ).write(page)
        return [table, page]

    def describe(self) -> list[str]:
        """Return a sentence for each measure on how often it differs from its surrogates."""
        lines = []
        for measure in self.config.measures:
            tested = [row for row in self.rows if row.measure == measure and row.rank]
            outside = [row for row in tested if row.p_rank <= ALPHA]
            lower = sum(row.z < 0 for row in outside)
            lines.append(
                f"{measure} differs from its surrogates in {len(outside)} of {counted(len(tested), 'test')}. "
                f"It is lower in {lower} and higher in {len(outside) - lower}, at a rank p ≤ {ALPHA}. "
                f"Linear noise would differ in {ALPHA * len(tested):.2g} tests on average."
            )
        return lines
