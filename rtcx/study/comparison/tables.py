"""One measure's values by subject, condition and channel, and the tests on them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, compress
from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.channels.montage import find
from rtcx.study.comparison.design import Design
from rtcx.study.core import stats

Row = dict[str, Any]
EVERY_CHANNEL = "all"


@dataclass(frozen=True, eq=False)
class Grid:
    """The values of one measure by subject, condition and channel. A cell is one subject in one condition."""

    measure: str
    design: Design
    channels: tuple[str, ...]
    values: Floats
    """The mean over windows and then files, or NaN, with shape (n_subjects, n_conditions, n_channels)."""
    n_windows: Ints
    named_regions: Mapping[str, Sequence[str]]

    @cached_property
    def analysed(self) -> Bools:
        """A mask of the cells in the ANOVA, with shape (n_subjects, n_conditions).

        With repeated measures, only subjects who have every condition are included.
        """
        present = np.asarray(~np.isnan(self.values).all(axis=2))
        return present & present.all(axis=1, keepdims=True) if self.design.repeated else present

    @cached_property
    def complete(self) -> Bools:
        """A mask of the channels that have a value in every analysed cell."""
        return np.asarray(~np.isnan(self.values[self.analysed]).any(axis=0))

    @cached_property
    def regions(self) -> dict[str, list[int]]:
        """The indices of the complete channels in each region.

        If the config's regions cover no more than half of those channels, the region `all` is added.
        """
        named = {
            region: sorted({at for name in names for at in find(name, self.channels) if self.complete[at]})
            for region, names in self.named_regions.items()
        }
        complete = np.flatnonzero(self.complete).tolist()
        if len({at for indices in named.values() for at in indices}) <= len(complete) / 2:
            named.setdefault(EVERY_CHANNEL, complete)
        return {region: indices for region, indices in named.items() if indices}

    @property
    def testable(self) -> bool:
        return bool(self.regions and self.analysed.sum(axis=0).min() >= 2)

    @property
    def left_out(self) -> tuple[str, ...]:
        """The subjects and the channels that are not in the ANOVA."""
        subjects = compress(self.design.subjects, self.analysed.sum(axis=1) == 0)
        return (*subjects, *compress(self.channels, ~self.complete))

    def region_values(self, region: str) -> Floats:
        """Return the mean over a region's channels in each analysed cell, and NaN in the other cells."""
        return np.where(self.analysed, self.values[..., self.regions[region]].mean(axis=2), np.nan)

    def value_rows(self) -> Iterator[Row]:
        for level, site, values, counts in self._sites():
            for subject, condition in np.argwhere(~np.isnan(values)).tolist():
                yield {
                    "subject": self.design.subjects[subject],
                    "condition": self.design.conditions[condition],
                    "measure": self.measure,
                    "level": level,
                    "site": site,
                    "value": float(values[subject, condition]),
                    "n_windows": None if counts is None else int(counts[subject, condition]),
                }

    def anova_rows(self) -> Iterator[Row]:
        if not self.testable:
            return
        for region, indices in self.regions.items():
            values = self.values[..., indices]
            if self.design.repeated:
                effects = stats.repeated_measures(values[self.analysed[:, 0]])
            else:
                effects = stats.independent_groups(
                    [values[cells, at] for at, cells in enumerate(self.analysed.T)]
                )
            sizes = {"n_subjects": int(self.analysed.any(axis=1).sum()), "n_electrodes": len(indices)}
            for effect in effects:
                yield {"measure": self.measure, "region": region, **effect._asdict(), **sizes}

    def difference_rows(self) -> Iterator[Row]:
        names = self.design.conditions
        for level, site, values, _ in self._sites():
            known = ~np.isnan(values)
            for first, second in combinations(range(len(names)), 2):
                both = known[:, first] & known[:, second]
                before, after = (
                    values[both if self.design.repeated else known[:, at], at] for at in (first, second)
                )
                if len(before) and len(after):
                    yield {
                        "measure": self.measure,
                        "level": level,
                        "site": site,
                        "condition": names[second],
                        "reference": names[first],
                        "n": len(after),
                        "n_reference": len(before),
                        "mean": float(after.mean()),
                        "mean_reference": float(before.mean()),
                        **stats.difference(before, after, paired=self.design.repeated)._asdict(),
                    }

    def _sites(self) -> Iterator[tuple[str, str, Floats, Ints | None]]:
        """Yield the level, name, values and window counts of each region, and then of each channel."""
        for region in self.regions:
            yield "region", region, self.region_values(region), None
        for at, channel in enumerate(self.channels):
            yield "channel", channel, self.values[..., at], self.n_windows[..., at]
