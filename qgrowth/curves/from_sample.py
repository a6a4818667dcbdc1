"""Curves from a fit's coefficients, with what they must remember of its sample."""

from __future__ import annotations

from typing import Literal

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.sample_support import with_support
from qgrowth.curves.tau_spline import TauSpline
from qgrowth.formula import Sample
from qgrowth.response import Response
from qgrowth.terms.term import Term


def fitted_curves(
    sample: Sample,
    terms: tuple[Term, ...],
    tau: Array,
    coefs: Array,
    response: Response | None = None,
    gap: float | None = None,
    tau_spline: TauSpline | None = None,
) -> Curves:
    """The `Curves` of any fit to `sample`. The other arguments are their fields."""
    if response is None:
        response = Response()
    sign = sign_of_values(sample.y)
    curves = Curves(sample.layout, terms, tau, coefs, response, gap, tau_spline, sign=sign)
    return with_support(curves, sample)


def sign_of_values(values: Array) -> Literal["any", "non-negative", "positive"]:
    least = values.min()
    if least > 0:
        return "positive"
    if least == 0:
        return "non-negative"
    return "any"
