"""Spline quantile regression: linear coefficients that are smooth functions of tau."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from qgrowth import arguments
from qgrowth.arrays import Array, dense
from qgrowth.errors import InputError
from qgrowth.formula import Sample, caller_namespace, read_sample
from qgrowth.methods.sqr import spar as smoothing
from qgrowth.methods.sqr.basis import TauBasis
from qgrowth.methods.sqr.estimate import SplineEstimate
from qgrowth.methods.sqr.gradient import GradientMethod
from qgrowth.methods.sqr.program import NonCrossing, SplineProgram
from qgrowth.methods.sqr.result import SplineQuantileFit
from qgrowth.methods.sqr.spar import ExactFit, SparPath
from qgrowth.program.assemble import StandardisedModel, assemble
from qgrowth.response import Response
from qgrowth.terms.build import build_terms

METHODS = ("lp", "bfgs", "adam", "grad")
MAX_ITER, STEP_SIZE = 500, 0.01
MOST_COLUMNS = 200
# BFGS keeps a square matrix of this side.
MOST_FOR_BFGS = 5_000
ADVICE = {
    "lam": "Its smoothing parameter is spar.",
    "lambda": "Its smoothing parameter is spar.",
    "select": 'Write criterion="aic" or criterion="bic".',
    "d": "Every level is fitted. Give fewer tau, and predict(tau=...) between them.",
    "ztol": "The tolerance follows the spread of the response, and needs no setting.",
    "n_boot": "Give it to conf_int() or bootstrap_bands() of the result.",
}


def sqr(
    formula: str,
    data: Any = None,
    *,
    tau: Sequence[float] | Array,
    spar: float | None = None,
    criterion: str = "bic",
    weighted: bool | Sequence[float] | Array = False,
    method: str = "lp",
    noncrossing: bool = False,
    weights: Any = None,
    max_iter: int | None = None,
    step_size: float | None = None,
    line_search: int | None = None,
    **unknown: Any,
) -> SplineQuantileFit:
    """Fit a linear quantile regression whose coefficients are cubic splines in tau.

    Parameters
    ----------
    formula : str
        Linear terms only, such as ``"foodexp ~ income"``. The penalty adds up the coefficients'
        second derivatives as they are, so put covariates on comparable scales.
    data : DataFrame or dict, optional
        Rows with a missing value or a zero weight are dropped.
    tau : sequence of float
        At least three levels, all fitted at once.
    spar : float, optional
        The smoothing parameter; one more multiplies the penalty by 1000. By default chosen.
    criterion : {"bic", "aic"}
        What chooses `spar` when it is not given, among the values that leave about `tau` of the
        rows below each curve. It is always computed from exact solutions.
    weighted : bool or sequence of float
        The penalty's weight at each level, in the order of `tau`; only their ratios matter. True
        is ``0.25 / (tau * (1 - tau))``, which smooths the tails more.
    method : {"lp", "bfgs", "adam", "grad"}
        The exact linear program, or a gradient method that approximates it.
    noncrossing : bool
        Keep the quantiles in order on the whole box of covariates, at every tau in range.
        It needs ``method="lp"``.
    weights : str or array, optional
        Weights of the rows. At a given `spar`, whole numbers equal repeated rows.
    max_iter : int, optional
        Iterations of a gradient method; by default 500.
    step_size : float, optional
        The step of "adam" and "grad", as a share of the response's spread; by default 0.01.
    line_search : {1, 2, 3, 4}, optional
        How "grad" revises its step, as in Li and Megiddo's Table 2; by default 1.
    **unknown
        Refused.

    Returns
    -------
    SplineQuantileFit

    Examples
    --------
    >>> import qgrowth as qg
    >>> fit = qg.sqr("foodexp ~ income", qg.datasets.load_engel(), tau=[0.1, 0.3, 0.5, 0.7, 0.9])
    >>> fit.predict({"income": 1000}, tau=0.42).shape
    (1, 1)
    """
    arguments.refuse_unknown("sqr", unknown, ["tau", *(sqr.__kwdefaults__ or ())], ADVICE)
    basis, spar = smoothing.checked_basis(tau), smoothing.checked_spar(spar)
    criterion = arguments.checked_choice("criterion", criterion, smoothing.CRITERIA)
    level_weights = smoothing.level_weights(weighted, tau)
    ordered = arguments.checked_flag("noncrossing", noncrossing)
    gradient_method = _checked_method(method, ordered, max_iter, step_size, line_search)
    sample = read_sample(formula, data, namespace=caller_namespace(), weights=weights)
    model = _assemble(sample, ordered, basis, gradient_method)

    path = SparPath.of(_program(model, basis, ordered), level_weights, model.y_unit)
    note = ", weighted" * bool(np.ptp(level_weights)) + f", by {criterion.upper()}" * (spar is None)
    start = criteria = None
    if spar is None:
        spar, best, criteria = smoothing.choose_spar(path, criterion)
        start = best.theta
    solution = gradient_method or path.final_fit(spar, start)
    if criteria is None:
        values = solution.criteria if isinstance(solution, ExactFit) else [np.nan] * 2
        criteria = smoothing.criteria_table([spar], [values])
    estimate = SplineEstimate(model, path, spar, solution)
    return SplineQuantileFit(estimate, sample, criteria, f"spar {spar:g}{note}")


def _checked_method(
    method: str, ordered: bool, max_iter: Any, step_size: Any, line_search: Any
) -> GradientMethod | None:
    method = arguments.checked_choice("method", method, METHODS)
    for name, value, users in (
        ("max_iter", max_iter, METHODS[1:]),
        ("step_size", step_size, METHODS[2:]),
        ("line_search", line_search, METHODS[3:]),
        ("noncrossing", ordered or None, METHODS[:1]),
    ):
        if value is not None and method not in users:
            raise InputError(
                f"{name}={value!r} has no meaning with method={method!r}. Leave it out, or use "
                f"method={' or '.join(map(repr, users))}."
            )
    if method == "lp":
        return None
    step = STEP_SIZE if step_size is None else step_size
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < float(step) <= 1:
        raise InputError(
            f"step_size={step!r} must lie above 0 and at most at 1, such as 0.01. It is a share of "
            "the response's spread."
        )
    if method == "grad":
        line_search = 1 if line_search is None else line_search
        line_search = arguments.checked_count("line_search", line_search, 1, 4)
    max_iter = arguments.checked_count("max_iter", MAX_ITER if max_iter is None else max_iter, 1)
    return GradientMethod(method, max_iter, float(step), line_search)


def _assemble(
    sample: Sample, ordered: bool, basis: TauBasis, gradient_method: GradientMethod | None
) -> StandardisedModel:
    if sample.layout.smooths:
        raise InputError(
            f"{sample.layout.smooths[0].label}: sqr() smooths across tau, and takes linear terms "
            "only. For a smooth of a covariate use gcrq() or quantile_sheet()."
        )
    terms = build_terms(sample, sample.y)
    width = sum(term.size for term in terms)
    if width > MOST_COLUMNS:
        raise InputError(
            f"The formula has {width:,} coefficients; sqr() takes at most {MOST_COLUMNS}. Merge "
            "levels, drop terms, or use gcrq()."
        )
    if gradient_method and gradient_method.method == "bfgs" and width * basis.size > MOST_FOR_BFGS:
        raise InputError(
            f"{width} coefficients with {basis.size} splines each pass the limit of "
            f'{MOST_FOR_BFGS:,} for method="bfgs". Use fewer tau, or another method.'
        )
    return assemble(sample, terms, Response(), ordered=ordered, solver=None)


def _program(model: StandardisedModel, basis: TauBasis, ordered: bool) -> SplineProgram:
    program = model.program
    design, box = np.split(dense(program.solver.matrix), [len(program.y)])
    restrictions = program.restrictions
    order = NonCrossing(box, restrictions.gap * restrictions.order_totals) if ordered else None
    reported = dense(model.coordinates.expand)
    return SplineProgram(basis, design, program.y, program.weights[0], reported, order)
