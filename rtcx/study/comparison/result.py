"""The result of `compare`."""

from dataclasses import dataclass

from rtcx._utils.arrays import Floats
from rtcx.config import Config
from rtcx.study.comparison.design import Design
from rtcx.study.comparison.tables import Grid, Row


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`.

    `values`, `anova`, `differences` and `missing` hold the rows of the tables of those names, as dicts.
    """

    values: list[Row]
    anova: list[Row]
    differences: list[Row]
    missing: list[Row]
    errors: list[str]
    """A message for each file that failed."""
    input_at_fault: bool
    """Whether all of `errors` were caused by the input files."""
    design: Design
    config: Config
    grids: list[Grid]
    psi: dict[str, Floats]
    cautions: list[str]
