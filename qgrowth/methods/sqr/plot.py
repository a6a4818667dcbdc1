"""The coefficients of spline quantile regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qgrowth.curves.curves import Curves
from qgrowth.plots.choices import chosen_coefficients
from qgrowth.plots.coefficients import draw_coefficients

# Enough levels for a spline to look smooth.
POINTS = 200


def draw_spline_coefficients(
    curves: Curves, separate: pd.DataFrame, intervals: pd.DataFrame | None, terms: Any, ax: Any
) -> Any:
    """See `SplineQuantileFit.plot_coefficients`. `separate` holds the levels fitted one by one."""
    names = list(separate.index)
    fine_grid = np.linspace(curves.tau[0], curves.tau[-1], POINTS)
    tau = np.union1d(curves.tau, fine_grid)
    splines = pd.DataFrame(curves.coefs_at(tau), names, tau)
    if terms is not None:
        names = chosen_coefficients(terms, names, curves.terms)
    return draw_coefficients(
        splines.loc[names], ax=ax, intervals=intervals, separate=separate, smooth=True
    )
