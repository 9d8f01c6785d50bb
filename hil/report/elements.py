"""The array's face, with a value on each element."""

from typing import TYPE_CHECKING

import numpy as np

from ...estimators.model.geometry import Real
from .style import add_colour_bar, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def element_map(
    positions: Real,
    values: Real,
    labels: list[list[str]],
    quantity: str,
    colours: str,
    limits: tuple[float, float],
) -> "Figure":
    """Cells show as many lines of their labels as fit. An element whose value is NaN is off."""
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection

    gaps = np.abs(positions[:, None] - positions).max(axis=2)
    pitch = float(gaps[gaps > 1e-9].min()) if gaps.max() > 1e-9 else 0.5
    across = np.ptp(positions, axis=0) / pitch + 1
    palette = colormaps[colours].with_extremes(bad="#999999")
    cells = PolyCollection(
        list(positions[:, None] + pitch * _CORNERS), cmap=palette, edgecolors="white"
    )
    cells.set(array=np.ma.masked_invalid(values), clim=limits, linewidth=min(8 / across.max(), 2))
    figure, (axes,) = new_figure()
    axes.add_collection(cells)
    axes.margins(0)
    axes.grid(visible=False)
    axes.set(xlabel="x (wavelengths)", ylabel="y (wavelengths)")
    axes.set_box_aspect(float(np.clip(across[1] / across[0], 0.4, 2.5)))
    for axis, places in zip((axes.xaxis, axes.yaxis), positions.T, strict=True):
        ticks = np.unique(places.round(2))
        if (np.diff(ticks) > np.ptp(ticks) / 8).all():
            axis.set_ticks(ticks)
    add_colour_bar(axes, cells, quantity, np.linspace(*limits, 5))

    upright = across[0] > 8 and across[1] == 1  # a long row's cells are tall and narrow
    if across.max() > (20 if across.min() == 1 else 8.5):
        return figure
    roomy = across.max() < 5.5
    for number, (place, value) in enumerate(zip(positions, values, strict=True)):
        lines = ["off"] if np.isnan(value) else labels[number]
        lightness = np.dot(palette(cells.norm(value))[:3], (0.3, 0.59, 0.11))
        axes.annotate(
            "\n".join([f"#{number}", *lines]) if roomy else lines[0],
            place,
            color="white" if lightness < 0.5 else "black",
            fontsize=8.5 if roomy else 7,
            ha="center",
            va="center",
            rotation=90 * upright,
        )
    return figure
