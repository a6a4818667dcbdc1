"""A fit's record: its tables, named and in the data's units, and the lines of its summary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qgrowth.arrays import Array
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.models.estimate import Estimate
from qgrowth.results.record import Record
from qgrowth.results.scale import Scale
from qgrowth.smoothing.request import LAM_RANGE
from qgrowth.terms.term import Term

MOST_NOTED = 6


def make_record(
    model: str,
    sample: Sample,
    terms: Sequence[Term],
    scale: Scale,
    *,
    converged: bool,
    tables: dict[str, tuple[tuple[str, ...], Array]],
    totals: dict[str, Array],
    notes: dict[str, str],
) -> Record:
    """Add what every model reports alike: its rows, weights, scale and shape constraints."""
    counts = len(sample.y), sample.n_missing, sample.n_zero_weight
    notes = notes | _data_notes(sample, scale)
    shapes = {term.label: _shape(term.penalty.spec) for term in terms if term.penalty}
    constraints = {label: shape for label, shape in shapes.items() if shape}
    return Record(model, *counts, converged, tables, totals, notes, constraints)


def growth_record(estimate: Estimate, sample: Sample, scale: Scale) -> Record:
    names, to_params = estimate.assembled.reported_coefficients()
    labels = estimate.request.labels
    return make_record(
        "gcrq",
        sample,
        estimate.assembled.terms,
        scale,
        converged=estimate.choice.converged,
        tables={
            "params": (names, to_params @ estimate.coefs),
            "lambdas": (labels, estimate.lambdas.T),
            "edf": (labels, estimate.edf.T),
        },
        totals=estimate.totals(),
        notes=_growth_notes(estimate),
    )


def _shape(spec: SmoothSpec) -> str:
    words = [
        ("", "increasing", "decreasing")[spec.monotone],
        ("", "concave", "convex")[spec.concave],
    ]
    return ", ".join(filter(None, words))


def _growth_notes(estimate: Estimate) -> dict[str, str]:
    request, notes = estimate.request, {}
    if len(request.tau) > 1:
        notes["Non-crossing"] = "yes" if estimate.noncrossing else "no"
    if np.isnan(request.fixed).any():
        criteria = dict.fromkeys(path.criterion for path in estimate.ordinary.choice.paths)
        named = (f"HFS ({request.method})" if name == "hfs" else name for name in criteria)
        notes["Smoothing"] = ", ".join(named)
    if estimate.ordinary is not estimate:
        notes["Borrowing"] = "the curves share their shape; lam is that of the pilot curves"
    return notes | _smoothest_note(estimate)


def _data_notes(sample: Sample, scale: Scale) -> dict[str, str]:
    notes = {}
    if sample.weighted:
        notes["Weights"] = f"sum {sample.weights.sum():g}"
    if scale.transform is not None:
        notes["Transform"] = scale.transform
    if scale.bounded:
        notes["Bounds"] = "{:g} to {:g}".format(*scale.bounds)
    return notes


def _smoothest_note(estimate: Estimate) -> dict[str, str]:
    """A line of the heading for the terms whose `lam` went to the top of its search range."""
    request, parts = estimate.request, []
    searched = np.isnan(request.fixed) & np.array([grid is None for grid in request.grids], bool)
    # The iteration stops once it is within a few percent.
    at_top = searched & (estimate.ordinary.choice.lam > 0.9 * LAM_RANGE[1])
    for (term, penalty), top in zip(estimate.assembled.penalised, at_top.T, strict=True):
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
