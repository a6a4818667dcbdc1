"""The coefficients of spline quantile regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qgrowth.methods.sqr.result import SplineQuantileFit
from qgrowth.plots.choices import chosen_coefficients
from qgrowth.plots.coefficients import draw_coefficients

POINTS = 200


def draw_spline_coefficients(
    fit: SplineQuantileFit, terms: Any, ax: Any, level: float | None
) -> Any:
    """See `SplineQuantileFit.plot_coefficients`."""
    names = list(fit.params.index)
    tau = np.union1d(fit.tau, np.linspace(fit.tau[0], fit.tau[-1], POINTS))
    splines = pd.DataFrame(fit._curves.coefs_at(tau), names, tau)
    if terms is not None:
        names = chosen_coefficients(terms, fit)
    intervals = None if level is None else fit.conf_int(level=level)
    return draw_coefficients(
        splines.loc[names], ax=ax, intervals=intervals, separate=fit.separate_params, smooth=True
    )
