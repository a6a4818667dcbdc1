"""A quantile sheet, as a surface or as a contour map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import main_covariate, typical_columns
from qgrowth.errors import InputError
from qgrowth.plots import style
from qgrowth.plots.axis import dense_grid

# It reads in greyscale, and under colour blindness.
COLOUR_MAP = "cividis"
# Enough points along each axis for the surface to look smooth.
X_POINTS = 100
TAU_POINTS = 41
# What the axis says of a covariate that is a time.
TIME_UNITS = {"duration": " (days)", "date": " (days since 1970)"}


def draw_sheet(curves: Curves, ax: Any = None) -> Any:
    """See `SheetReference.plot_sheet`."""
    label, x, columns = _sweep(curves)
    assert curves.tau_spline is not None
    low, high = special.ndtri(curves.tau_spline.range)
    tau = special.ndtr(np.linspace(low, high, TAU_POINTS))
    located = curves.locate(columns, len(x))
    heights = curves.quantiles(located, tau)
    response = curves.layout.response

    if ax is None:
        ax = _new_3d_axes()
    (ax,) = style.panels(1, ax)
    if ax.name == "3d":
        _draw_surface(ax, x, tau, heights)
        _draw_cuts(ax, x, curves.tau, curves.quantiles(located))
        ax.set_zlabel(response, labelpad=10, **style.PLAIN)
    else:
        _draw_contours(ax, x, tau, heights, response)
    ax.set_xlabel(label, **style.PLAIN)
    ax.set_ylabel("tau", **style.PLAIN)
    return ax


def _new_3d_axes() -> Any:
    figure = plt.figure(figsize=(7, 5.6), layout="constrained")
    ax = figure.add_subplot(projection="3d")
    # Seen from its lowest corner, a rising sheet hides none of itself.
    ax.view_init(elev=22, azim=-128)
    ax.set_box_aspect(None, zoom=0.92)
    return ax


def _sweep(curves: Curves) -> tuple[str, Array, dict[str, Array]]:
    """The axis's name, its values, and the covariates at each. Times are in days.

    A volume is cut along its first covariate, with the second at its typical value there.
    """
    covariates = curves.layout.covariates
    along = main_covariate(curves)
    if along is None or len(covariates) > len(curves.terms[0].splines):
        raise InputError(
            f"plot_sheet() draws along one numeric column, but {curves.terms[0].label} reads "
            f"{list(covariates)}. Store its values in one column and fit on that."
        )
    known = covariates[along]
    x = dense_grid(known.low, known.high, X_POINTS)
    label = along + TIME_UNITS.get(known.kind, "")
    label += "".join(f", with typical {name}" for name in covariates if name != along)
    return label, x, typical_columns(curves, {along: x}, len(x))


def _draw_surface(ax: Any, x: Array, tau: Array, heights: Array) -> None:
    # Otherwise matplotlib would put the surface in front of the curves that lie on it.
    ax.computed_zorder = False
    mesh = np.meshgrid(x, tau, indexing="ij")
    look = {"cmap": COLOUR_MAP, "linewidth": 0, "antialiased": False}
    ax.plot_surface(*mesh, heights, rcount=len(x), ccount=len(tau), gid="sheet", **look)


def _draw_cuts(ax: Any, x: Array, tau: Array, heights: Array) -> None:
    for level, curve, width in zip(tau, heights.T, style.line_widths(tau), strict=True):
        ax.plot(x, np.full(len(x), level), curve, color="white", linewidth=0.7 * width, zorder=3)


def _draw_contours(ax: Any, x: Array, tau: Array, heights: Array, response: str) -> None:
    filled = ax.contourf(x, tau, heights.T, levels=14, cmap=COLOUR_MAP)
    ax.contour(filled, colors="white", linewidths=style.HAIR)
    ax.figure.colorbar(filled, ax=ax).set_label(response, **style.PLAIN)
