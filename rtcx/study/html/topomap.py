"""Draw values at electrodes as a map of the scalp."""

from collections.abc import Collection, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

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
    side = np.linspace(-radius, radius, _PIXELS)
    pixels = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    field = RBFInterpolator(points, list(values.values()), kernel="linear", smoothing=1e-9)(pixels)
    field[KDTree(points).query(pixels)[0] > MAX_ELECTRODE_DISTANCE] = np.nan
    extent = (-radius, radius, -radius, radius)
    image = axes.imshow(
        field.reshape(_PIXELS, _PIXELS), cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=extent
    )
    image.set_clip_path(Circle((0, 0), radius, transform=axes.transData))
    axes.add_patch(Circle((0, 0), 1, fill=False, lw=1))
    axes.plot((-0.12, 0, 0.12), (0.993, 1.12, 0.993), color="black", lw=1)
    for name, (x, y) in zip(values, points, strict=True):
        colour = "white" if abs(values[name]) > 0.7 * limit else "black"
        axes.plot(x, y, "*" if name in starred else ".", color=colour, ms=star_size if name in starred else 3)
        if len(values) <= MAX_LABELS:
            axes.text(x, y - 0.05, name, color=colour, fontsize=7, ha="center", va="top")
    axes.set(xlim=(-radius - 0.05, radius + 0.05), ylim=(-radius - 0.05, max(radius, 1.12) + 0.05))
    axes.set_axis_off()
    return image
