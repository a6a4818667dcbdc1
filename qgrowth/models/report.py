"""A fit's record: its tables, named and in the data's units, and the lines of its summary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qgrowth.arrays import Array
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.models.estimate import Estimate
from qgrowth.results.record import Record
from qgrowth.results.scale import Scale
from qgrowth.terms.term import Term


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
    return notes


def _data_notes(sample: Sample, scale: Scale) -> dict[str, str]:
    notes = {}
    if sample.weighted:
        notes["Weights"] = f"sum {sample.weights.sum():g}"
    if scale.transform is not None:
        notes["Transform"] = scale.transform
    if scale.bounded:
        notes["Bounds"] = "{:g} to {:g}".format(*scale.bounds)
    return notes
