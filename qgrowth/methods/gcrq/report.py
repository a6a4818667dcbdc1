"""The statistics of a `gcrq` fit: its tables in the data's units, and the lines of its summary."""

from __future__ import annotations

import numpy as np

from qgrowth.curves.scale import Scale
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.results.report import make_statistics
from qgrowth.smoothing.settings import LAM_RANGE

MOST_NOTED = 6


def growth_statistics(estimate: Estimate, sample: Sample, scale: Scale) -> FitStatistics:
    names, to_params = estimate.model.reported_coefficients()
    labels = estimate.settings.labels
    return make_statistics(
        "gcrq",
        sample,
        estimate.model.terms,
        scale,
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
    if estimate.ordinary is not estimate:
        notes["Borrowing"] = "the curves share their shape; lam is that of the pilot curves"
    return notes | _smoothest_note(estimate)


def _smoothest_note(estimate: Estimate) -> dict[str, str]:
    """A line of the heading for the terms whose `lam` went to the top of its search range."""
    settings, parts = estimate.settings, []
    searched = np.isnan(settings.fixed) & np.array([grid is None for grid in settings.grids], bool)
    # The iteration stops once it is within a few percent.
    at_top = searched & (estimate.ordinary.smoothing.lam > 0.9 * LAM_RANGE[1])
    for (term, penalty), top in zip(estimate.model.penalised, at_top.T, strict=True):
        if top.any():
            where = "" if top.all() else f" at {top.sum()} of {len(top)} tau"
            parts.append(f"{term.label} is {_at_its_limit(penalty.spec)}{where}")
    if len(parts) > MOST_NOTED:
        parts[MOST_NOTED:] = [f"and {len(parts) - MOST_NOTED:,} more"]
    whose = "" if estimate.ordinary is estimate else " in the pilot curves"
    note = f"lam is at the top of its range{whose}: {'; '.join(parts)}"
    return {"Smoothest": note} if parts else {}


def _at_its_limit(spec: SmoothSpec) -> str:
    if spec.kind != "spline" or spec.pen_matrix is not None or spec.var_pen is not None:
        return "shrunk until its penalty is zero"
    spaced = spec.knots is None and spec.d is not None
    in_x = spec.ndx is not None or spaced or spec.penalty == "curvature"
    return "smoothed to its polynomial" + ("" if in_x else " on the knots' scale")
