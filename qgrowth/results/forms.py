"""What a penalty has left of a term, in words, where that says more than its `lam` would."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.terms.bases import SplineBasis
from qgrowth.terms.term import Term, column_slices

POLYNOMIALS = ("constant", "straight line", "parabola", "cubic")
# As a share of the coefficients' range. A squared penalty never quite reaches its polynomial.
TOLERANCE = 1e-5
# A coefficient below this share of the model's largest is zero but for the solver's error.
NOISE_SHARE = 1e-9
# A curve is compared with polynomials at this many points for each spline: a convention.
POINTS_PER_SPLINE = 10


def term_forms(curves: Curves) -> dict[str, list[str]]:
    """For each penalised term and tau: such as "parabola" or "all zero", or else ""."""
    noise = NOISE_SHARE * np.abs(curves.coefs).max()
    forms = {}
    for term, columns in zip(curves.terms, column_slices(curves.terms), strict=True):
        if term.kind != "linear":
            coefs_by_tau = curves.coefs[columns].T
            forms[term.label] = [_form(term, coefs, noise) for coefs in coefs_by_tau]
    return forms


def _form(term: Term, coefs: Array, noise: float) -> str:
    if term.kind in ("levels", "matrix"):
        return "all zero" if np.abs(coefs).max() <= noise else ""
    if len(term.splines) != 1:
        return ""
    (basis,) = term.splines
    tolerance = TOLERANCE * np.ptp(coefs) + noise

    x = np.linspace(basis.low, basis.high, POINTS_PER_SPLINE * basis.size)
    curve = basis.rows(x[:, None]).dense(basis.size) @ coefs
    degree = _degree(curve, tolerance)
    if degree is not None:
        return POLYNOMIALS[degree]

    # On uneven knots the penalty leaves a polynomial in the knots' own scale, not in x.
    # A straight stretch out to outlying values is left aside. It ends in repeated knots, but so
    # may the user's own knots, where the curve is free to bend.
    start = 0
    stop = len(coefs)
    first_stretch = slice(basis.slots + 1)
    last_stretch = slice(-basis.slots - 1, None)
    if basis.knots[0] == basis.knots[1] and _is_straight(basis, coefs, first_stretch, tolerance):
        start += basis.slots
    if basis.knots[-2] == basis.knots[-1] and _is_straight(basis, coefs, last_stretch, tolerance):
        stop -= basis.slots
    degree = _degree(coefs[start:stop], tolerance)
    if degree is not None:
        return f"{POLYNOMIALS[degree]} (knot scale)"
    return ""


def _is_straight(basis: SplineBasis, coefs: Array, stretch: slice, tolerance: float) -> bool:
    """Whether some of a spline's coefficients lie on the line through the first and the last."""
    places = basis.greville[stretch]
    heights = coefs[stretch]
    line = np.interp(places, places[[0, -1]], heights[[0, -1]])
    return bool(np.abs(heights - line).max() <= tolerance)


def _degree(values: Array, tolerance: float) -> int | None:
    """The least degree of a polynomial through evenly spaced values, if it has a name."""
    places = np.linspace(-1, 1, len(values))
    # Any m values lie on a polynomial of degree m - 1, so only lower degrees say anything.
    for degree in range(min(len(POLYNOMIALS), len(values) - 1)):
        polynomial = np.polyfit(places, values, degree)
        error = np.polyval(polynomial, places) - values
        if np.abs(error).max() <= tolerance:
            return degree
    return None
