"""What a penalty has left of a term, in words, where that says more than its `lam` would."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.terms.term import Term, column_slices

POLYNOMIALS = ("constant", "straight line", "parabola", "cubic")
# As a share of the coefficients' range. A squared penalty never quite reaches its polynomial.
TOLERANCE = 1e-5


def term_forms(curves: Curves) -> dict[str, list[str]]:
    """For each penalised term and tau: such as "parabola" or "all zero", or else ""."""
    noise = 1e-9 * np.abs(curves.coefs).max()
    return {
        term.label: [_form(term, coefs, noise) for coefs in curves.coefs[columns].T]
        for term, columns in zip(curves.terms, column_slices(curves.terms), strict=True)
        if term.kind != "linear"
    }


def _form(term: Term, coefs: Array, noise: float) -> str:
    tolerance = TOLERANCE * np.ptp(coefs) + noise
    if term.kind in ("levels", "matrix"):
        return "all zero" * bool(np.abs(coefs).max() <= noise)
    if len(term.splines) != 1:
        return ""
    (basis,) = term.splines
    x = np.linspace(basis.low, basis.high, 10 * basis.size)
    curve = basis.rows(x[:, None]).dense(basis.size) @ coefs
    # On uneven knots the penalty leaves a polynomial in the knots' own scale, not in x.
    # Repeated end knots mark a stretch out to stray values, which is straight.
    first, last = (basis.slots * (basis.knots[end] == basis.knots[end + 1]) for end in (0, -2))
    for values, scale in (curve, ""), (coefs[first : len(coefs) - last], " (knot scale)"):
        if (degree := _degree(values, tolerance)) is not None:
            return POLYNOMIALS[degree] + scale
    return ""


def _degree(values: Array, tolerance: float) -> int | None:
    """The least degree of a polynomial through evenly spaced values, if it has a name."""
    places = np.linspace(-1, 1, len(values))
    for degree in range(min(len(POLYNOMIALS), len(values) - 1)):
        if (
            np.abs(np.polyval(np.polyfit(places, values, degree), places) - values).max()
            <= tolerance
        ):
            return degree
    return None
