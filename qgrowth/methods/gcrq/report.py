"""The statistics of a `gcrq` fit: its tables in the data's units, and the lines of its summary."""

from __future__ import annotations

import numpy as np

from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.response import Response
from qgrowth.results.report import make_statistics


def growth_statistics(estimate: Estimate, sample: Sample, response: Response) -> FitStatistics:
    names, to_params = estimate.model.reported_coefficients()
    labels = estimate.settings.labels
    return make_statistics(
        "gcrq",
        sample,
        estimate.model.terms,
        response,
        converged=estimate.smoothing.converged,
        tables={
            "params": (names, to_params @ estimate.coefs),
            "lambdas": (labels, estimate.lambdas.T),
            "edf": (labels, estimate.edf.T),
        },
        totals=estimate.totals(),
        notes=_growth_notes(estimate),
    )


def _growth_notes(estimate: Estimate) -> dict[str, str]:
    settings, notes = estimate.settings, {}
    if len(settings.tau) > 1:
        notes["Non-crossing"] = "yes" if estimate.noncrossing else "no"
    if np.isnan(settings.fixed).any():
        criteria = dict.fromkeys(path.criterion for path in estimate.ordinary.smoothing.paths)
        named = (f"HFS ({settings.method})" if name == "hfs" else name for name in criteria)
        notes["Smoothing"] = ", ".join(named)
    if (draws := estimate.ordinary.smoothing.draws) is not None:
        fewest, most = f"{draws.min():,.0f}", f"{draws.max():,.0f}"
        notes["Effective draws"] = fewest if fewest == most else f"{fewest} to {most}, by tau"
    if (given := estimate.model.given_y) is not None:
        count = np.count_nonzero(given != estimate.program.y)
        notes["Outliers"] = f"{count} counted as beyond the curves, but kept from carrying them"
    return notes | estimate.notes()
