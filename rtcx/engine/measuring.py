"""Compute the configured measures on each window, and name their columns."""

from collections.abc import Iterable

import numpy as np

from rtcx._utils.arrays import Floats, defined_mean
from rtcx.channels.montage import find
from rtcx.config import LAPLACIAN, Config
from rtcx.errors import InputError
from rtcx.measures import registry
from rtcx.measures.streaming import Layout, Stream, Window


def measure_names(config: Config) -> tuple[str, ...]:
    """Return the measures that a config lists, and its detector's, in the order of their columns."""
    detector_measure = () if config.detector.test == "none" else (config.detector.measure,)
    if detector_measure != (LAPLACIAN,):
        return tuple(dict.fromkeys((*detector_measure, *config.measures)))
    # Include `omega`, because existing programs rely on the columns of the version 1 default test.
    omega = () if "channels" in config.parameters.get(LAPLACIAN, {}) else ("omega",)
    return tuple(dict.fromkeys((*omega, *config.measures, LAPLACIAN)))


class MeasureSet:
    """Run a config's measures on each window, and name their columns."""

    def __init__(self, config: Config, layout: Layout, *, has_model: bool = False) -> None:
        self.streams: dict[str, Stream] = {}
        for name in measure_names(config):
            try:
                self.streams[name] = registry.open_stream(name, layout, config.parameters.get(name, {}))
            except InputError:
                # A model replaces the default test, so it is not an error if that test's channels are
                # missing.
                if not (has_model and name == LAPLACIAN and name not in config.measures):
                    raise
        regions = {
            region: sorted({index for name in names for index in find(name, layout.channels)})
            for region, names in config.regions.items()
        }
        self._regions = {region: indices for region, indices in regions.items() if indices}
        self.columns: dict[str, tuple[str, ...]] = {}
        """The column names for each key of `Hop.values`."""
        for name, stream in self.streams.items():
            if stream.inputs is None:
                self.columns[name] = tuple(f"{name}_{channel}" for channel in layout.channels)
                self.columns |= {f"{name}_{region}": (f"{name}_{region}",) for region in self._regions}
            else:
                self.columns[name] = (name,)

    def update(self, window: Window, names: Iterable[str] | None = None) -> dict[str, float | Floats]:
        """Compute the measures in `names`, or all of them, with the mean over each configured region."""
        values: dict[str, float | Floats] = {}
        all_good = all(window.good.tolist())
        for name in self.streams if names is None else names:
            value = self.streams[name].update(window)
            if not isinstance(value, np.ndarray):
                values[name] = float(value)
                continue
            values[name] = value = value if all_good else np.where(window.good, value, np.nan)
            for region, indices in self._regions.items():
                values[f"{name}_{region}"] = defined_mean(value[indices])
        return values
