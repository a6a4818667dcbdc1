"""The record of a `gcrq` fit: its tables, named and in the data's units."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth.formula import Sample, SmoothSpec
from qgrowth.models.assemble import Assembled
from qgrowth.models.estimate import Estimate
from qgrowth.results.record import Record
from qgrowth.results.scale import Scale
from qgrowth.terms.rows import Rows, add, stack
from qgrowth.terms.term import column_slices


def growth_record(estimate: Estimate, sample: Sample, scale: Scale) -> Record:
    names, to_params = reported_coefficients(estimate.assembled)
    labels = estimate.request.labels
    shapes = {term.label: _shape(penalty.spec) for term, penalty in estimate.assembled.penalised}
    return Record(
        "gcrq",
        len(sample.y),
        sample.n_missing,
        sample.n_zero_weight,
        estimate.choice.converged,
        {
            "params": (names, to_params @ estimate.coefs),
            "lambdas": (labels, estimate.lambdas.T),
            "edf": (labels, estimate.edf.T),
        },
        estimate.totals(),
        _notes(estimate, sample, scale),
        {label: shape for label, shape in shapes.items() if shape},
    )


def reported_coefficients(assembled: Assembled) -> tuple[tuple[str, ...], sparse.csr_array]:
    """The names of `params`, and the map to them from the terms' coefficients.

    As in R, a smooth that shares its constant is measured from its first coefficient.
    """
    terms = assembled.terms
    slices = column_slices(terms)
    names: list[str] = []
    rows = []
    for term, columns, dropped in zip(terms, slices, assembled.coordinates.dropped, strict=True):
        own = Rows.diagonal(np.ones(term.size)).shifted(columns.start)
        if dropped and term.penalty is not None and term.penalty.spec.dropc:
            own = add([own[1:], own[:1].scaled(-1)])
        names += term.names[: len(own)]
        rows.append(own)
    return tuple(names), stack(rows, slices[-1].stop)


def _shape(spec: SmoothSpec) -> str:
    words = [
        ("", "increasing", "decreasing")[spec.monotone],
        ("", "concave", "convex")[spec.concave],
    ]
    return ", ".join(filter(None, words))


def _notes(estimate: Estimate, sample: Sample, scale: Scale) -> dict[str, str]:
    request, notes = estimate.request, {}
    if len(request.tau) > 1:
        notes["Non-crossing"] = "yes" if estimate.noncrossing else "no"
    if np.isnan(request.fixed).any():
        criteria = dict.fromkeys(path.criterion for path in estimate.ordinary.choice.paths)
        named = (f"HFS ({request.method})" if name == "hfs" else name for name in criteria)
        notes["Smoothing"] = ", ".join(named)
    if estimate.ordinary is not estimate:
        notes["Borrowing"] = "the curves share their shape; lam is that of the pilot curves"
    if sample.weighted:
        notes["Weights"] = f"sum {sample.weights.sum():g}"
    if scale.transform is not None:
        notes["Transform"] = scale.transform
    if scale.bounded:
        notes["Bounds"] = "{:g} to {:g}".format(*scale.bounds)
    return notes
