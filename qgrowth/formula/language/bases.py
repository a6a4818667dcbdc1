"""The row-wise steps of ``scale``, ``poly``, ``bs``, ``cr`` and ``cc``, given their constants.

A saved file names a step and lists its constants, so these functions are part of the saved format:
their numbers must never change. They check their constants, which may come from a damaged file.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language.checks import single_column, whole


def shifted(x: Array, shift: Any, spread: Any) -> Array:
    """(x - shift) / spread, with one constant for all columns or one for each."""
    for constant in (shift, spread):
        if np.shape(constant) not in ((), x.shape[1:]):
            raise InputError("center and scale must be one number, or one for each column.")
    return np.asarray((x - shift) / spread)


def powers(x: Array, exponents: Array) -> Array:
    """A column for each power of x."""
    return np.asarray(single_column(x)[:, None] ** exponents)


def polynomials(x: Array, alpha: Array, norms: Array) -> Array:
    """Orthonormal polynomials of degree 1 to len(alpha), by the three-term recurrence

        P[0] = 1
        P[k + 1] = (x - alpha[k]) P[k] - (norms[k] / norms[k - 1]) P[k - 1]

    where norms[k] is the sum of squares of P[k] over the training rows. Column k is
    P[k] / sqrt(norms[k]).
    """
    degree = whole(len(alpha), "degree", 1, limits.DEGREE)
    if len(norms) != degree + 1 or not (norms > 0).all():
        raise InputError("each polynomial needs a positive sum of squares.")
    monic = [np.ones(len(single_column(x)))]
    for _ in range(degree):
        monic.append(next_polynomial(x, monic, alpha, norms))
    columns = np.column_stack(monic[1:])
    return np.asarray(columns / np.sqrt(norms[1:]))


def next_polynomial(x: Array, monic: list[Array], alpha: Array, norms: Array) -> Array:
    """One step of the recurrence in `polynomials`, from all the polynomials of lower degree."""
    k = len(monic) - 1
    following: Array = (x - alpha[k]) * monic[k]
    if k > 0:
        following -= norms[k] / norms[k - 1] * monic[k - 1]
    return following


def b_splines(x: Array, knots: Array, degree: float, intercept: bool = False) -> Array:
    """B-splines on a full vector of knots, without the first unless `intercept` is set.

    Beyond the knots each continues as the polynomial of the nearest interval.
    """
    degree = whole(degree, "degree", 0, limits.DEGREE)
    fewest_splines = max(degree + 1, 1 if intercept else 2)
    _check_knots(knots, fewest=fewest_splines + degree + 1, repeats=True)
    present = np.isfinite(single_column(x))

    # Degree 0: the indicator of each interval, with the first and last open at their outer end.
    interval = np.searchsorted(knots, x, side="right") - 1
    interval = np.clip(interval, degree, len(knots) - degree - 2)
    basis = np.zeros((len(x), len(knots) - 1))
    basis[np.arange(len(x)), interval] = 1

    # De Boor's recurrence raises the degree by one: B[i] <- w[i] B[i] + (1 - w[i + 1]) B[i + 1],
    # where w[i] rises from 0 to 1 across the support of B[i], or is 0 if that has no width.
    for step in range(1, degree + 1):
        widths = knots[step:] - knots[:-step]
        distances = x[:, None] - knots[:-step]
        rising = np.divide(distances, widths, out=np.zeros_like(distances), where=widths > 0)
        from_own = rising * basis
        from_next = (1 - rising) * basis
        basis = from_own[:, :-1] + from_next[:, 1:]

    basis[~present] = np.nan
    return basis if intercept else basis[:, 1:]


def cubic_splines(x: Array, knots: Array, centring: Array, cyclic: bool) -> Array:
    """Natural or cyclic cubic splines, each of which is 1 at its own knot and 0 at the others.

    If `centring` is not empty, they are combined into one column fewer, so that the coefficients
    of every curve that they span are orthogonal to it.
    """
    _check_knots(knots, fewest=3 if cyclic and len(centring) else 2, repeats=False)
    present = np.isfinite(single_column(x))
    x = np.where(present, x, knots[0])
    if cyclic:
        period = knots[-1] - knots[0]
        x = knots[0] + np.mod(x - knots[0], period)

    # The knots on either side of each x. In a cycle the last knot is the first.
    size = len(knots) - 1 if cyclic else len(knots)
    left = np.searchsorted(knots, x) - 1
    left = np.clip(left, 0, len(knots) - 2)
    right = (left + 1) % size
    width = np.diff(knots)[left]
    left_share = (knots[left + 1] - x) / width
    right_share = (x - knots[left]) / width

    # A cubic spline is the line through its values at those knots, plus a cubic for its second
    # derivative at each. Without the cube of a negative share, it is straight beyond the ends.
    values = np.eye(size)
    curvatures = _second_derivatives(knots, bool(cyclic))
    basis = np.zeros((len(x), size))
    for knot, share in ((left, left_share), (right, right_share)):
        cube = np.maximum(share, 0) ** 3
        bend = width**2 / 6 * (cube - share)
        basis += share[:, None] * values[knot]
        basis += bend[:, None] * curvatures[knot]

    if len(centring):
        basis = basis @ _orthogonal_complement(centring)
    basis[~present] = np.nan
    return basis


def _second_derivatives(knots: Array, cyclic: bool) -> Array:
    """The matrix that turns a cubic spline's values v at the knots into its second derivatives m.

    With h[i] the width of interval i, the slope is continuous at knot i if

        h[i-1] m[i-1] / 6 + (h[i-1] + h[i]) m[i] / 3 + h[i] m[i+1] / 6
            = (v[i+1] - v[i]) / h[i] - (v[i] - v[i-1]) / h[i-1]
    """
    widths = np.diff(knots)
    size = len(widths) if cyclic else len(knots)
    of_curvatures = np.zeros((size, size))
    of_values = np.zeros((size, size))
    for i in range(0 if cyclic else 1, size):
        before = widths[i - 1]
        if i < len(widths):
            of_curvatures[i, i] = (before + widths[i]) / 3
            of_values[i, i] = -1 / before - 1 / widths[i]
        # A cycle of one or two intervals sets an entry twice. The later value stands, as it does
        # in formulaic, so that such a term has the same columns there and in every saved file.
        for entry in ((i, i - 1), (i - 1, i)):
            of_curvatures[entry] = before / 6
            of_values[entry] = 1 / before

    # A natural spline has no curvature at its first and last knots.
    free = slice(None) if cyclic else slice(1, -1)
    curvatures = np.zeros((size, size))
    curvatures[free] = np.linalg.solve(of_curvatures[free, free], of_values[free])
    return curvatures


def _orthogonal_complement(vector: Array) -> Array:
    """All but the first column of the Householder reflection of the vector onto the first axis.

    The reflection is written out because a QR routine is free to choose other signs.
    """
    normal = vector.astype(float)
    normal[0] += np.copysign(np.linalg.norm(vector), vector[0])
    reflection = np.eye(len(vector))
    if normal.any():
        reflection -= 2 * np.outer(normal, normal) / (normal @ normal)
    return reflection[:, 1:]


def _check_knots(knots: Array, fewest: int, repeats: bool) -> None:
    whole(len(knots), "the number of knots", fewest, 2 * limits.SPLINE_SIZE)
    widths = np.diff(knots)
    ordered = (widths >= 0).all() if repeats else (widths > 0).all()
    if not ordered or not np.isfinite(knots).all():
        raise InputError("the knots must be finite and in increasing order.")


STEPS: dict[str, Callable[..., Array]] = {
    "shifted": shifted,
    "powers": powers,
    "polynomials": polynomials,
    "b_splines": b_splines,
    "cubic_splines": cubic_splines,
}
