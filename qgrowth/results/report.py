"""The statistics that every method reports alike."""

from __future__ import annotations

from collections.abc import Sequence

from qgrowth.arrays import Array
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.response import Response
from qgrowth.terms.term import Term


def make_statistics(
    model: str,
    sample: Sample,
    terms: Sequence[Term],
    response: Response,
    *,
    converged: bool,
    tables: dict[str, tuple[tuple[str, ...], Array]],
    totals: dict[str, Array],
    notes: dict[str, str],
) -> FitStatistics:
    """Add what every model reports alike: its rows, weights, scale and shape constraints."""
    return FitStatistics(
        model=model,
        nobs=len(sample.y),
        n_missing=sample.n_missing,
        n_zero_weight=sample.n_zero_weight,
        converged=converged,
        tables=tables,
        totals=totals,
        notes=notes | _shrinkage_notes(terms) | _data_notes(sample, response),
        constraints=_shapes(terms),
    )


def _shapes(terms: Sequence[Term]) -> dict[str, str]:
    """The shape of each constrained smooth, by its label."""
    shapes = {}
    for term in terms:
        for penalty in term.penalties:
            shape = _shape(penalty.spec)
            if shape:
                shapes[penalty.label] = shape
    return shapes


def _shape(spec: SmoothSpec) -> str:
    """Such as "increasing, concave", or "" for a smooth that is free."""
    words = []
    if spec.monotone:
        words.append("increasing" if spec.monotone > 0 else "decreasing")
    if spec.concave:
        words.append("concave" if spec.concave > 0 else "convex")
    return ", ".join(words)


def _shrinkage_notes(terms: Sequence[Term]) -> dict[str, str]:
    """Names the terms whose coefficients themselves are penalised, by the kind of penalty."""
    labels: dict[str, list[str]] = {}
    for term in terms:
        if term.penalties and term.kind in ("levels", "matrix"):
            kind = "Lasso" if term.penalties[0].spec.penalty == "l1" else "Ridge"
            labels.setdefault(kind, []).append(term.label)
    return {kind: ", ".join(own) for kind, own in labels.items()}


def _data_notes(sample: Sample, response: Response) -> dict[str, str]:
    notes = {}
    if sample.weighted:
        notes["Weights"] = f"sum {sample.weights.sum():g}"
    return notes | response.notes
