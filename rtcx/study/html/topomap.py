"""Draw values at electrodes as a map of the scalp."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Circle

from rtcx._utils.arrays import Floats

MAX_LABELS = 32
# Colour is drawn up to this distance from an electrode, in head radii. It is just enough to fill the space
# between the electrodes of the 10-20 system.
MAX_ELECTRODE_DISTANCE = 0.36
_PIXELS = 200


def draw_topomap(
    axes: Axes,
    values: Mapping[str, float],
    positions: Mapping[str, tuple[float, float]],
    limit: float,
    starred: Collection[str] = (),
    star_size: float = 9,
) -> AxesImage:
    """Draw a scalp map with a colour scale from -limit to limit, left blank far from any electrode."""
    points = np.array([positions[name] for name in values])
    radius = max(1.0, 1.05 * float(np.hypot(*points.T).max()))
    field = _interpolate(points, list(values.values()), np.linspace(-radius, radius, _PIXELS))
    extent = (-radius, radius, -radius, radius)
    # The browser scales the image, which is faster than resampling it here and makes a smaller file.
    image = axes.imshow(
        field, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=extent, interpolation="none"
    )
    image.set_clip_path(Circle((0, 0), radius, transform=axes.transData))
    axes.add_patch(Circle((0, 0), 1, fill=False, lw=1))
    axes.plot((-0.12, 0, 0.12), (0.993, 1.12, 0.993), color="black", lw=1)
    markers: dict[tuple[str, bool], list[Floats]] = {}
    for name, point in zip(values, points, strict=True):
        colour = "white" if abs(values[name]) > 0.7 * limit else "black"
        markers.setdefault((colour, name in starred), []).append(point)
        if len(values) <= MAX_LABELS:
            axes.text(point[0], point[1] - 0.05, name, color=colour, fontsize=7, ha="center", va="top")
    for (colour, is_starred), group in markers.items():
        style, size = ("*", star_size) if is_starred else (".", 3)
        axes.plot(*np.transpose(group), style, color=colour, ms=size)
    axes.set(xlim=(-radius - 0.05, radius + 0.05), ylim=(-radius - 0.05, max(radius, 1.12) + 0.05))
    axes.set_axis_off()
    return image


def _interpolate(points: Floats, values: Sequence[float], side: Floats) -> Floats:
    """Interpolate the values on the square grid `side` × `side`, with NaN far from every point.

    The method is that of SciPy's `RBFInterpolator` with a linear kernel, which is too slow to import.
    """
    system = np.pad(-np.linalg.norm(points - points[:, np.newaxis], axis=2), (0, 1), constant_values=1)
    # The small diagonal keeps the system solvable if two electrodes share a position.
    np.fill_diagonal(system, [*[1e-9] * len(points), 0])
    *weights, constant = np.linalg.solve(system, [*values, 0])
    field, nearest = np.full((len(side),) * 2, constant), np.full((len(side),) * 2, np.inf)
    for (x, y), weight in zip(points, weights, strict=True):
        distances = np.sqrt((side - x) ** 2 + (side[:, np.newaxis] - y) ** 2)
        field -= weight * distances
        np.minimum(nearest, distances, out=nearest)
    return np.where(nearest > MAX_ELECTRODE_DISTANCE, np.nan, field)
