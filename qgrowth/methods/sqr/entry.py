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
from qgrowth.memory import check_memory, explains_memory
from qgrowth.methods.sqr import options
from qgrowth.methods.sqr.basis import TauBasis
from qgrowth.methods.sqr.estimate import SplineEstimate
from qgrowth.methods.sqr.gradient import GradientMethod
from qgrowth.methods.sqr.program import NonCrossing, SplineProgram
from qgrowth.methods.sqr.result import SplineQuantileFit
from qgrowth.methods.sqr.spar import CRITERIA, ExactFit, SparPath, choose_spar, criteria_table
from qgrowth.program.assemble import StandardisedModel, assemble
from qgrowth.response import Response
from qgrowth.terms.build import build_terms

METHODS = ("lp", "bfgs", "adam", "grad")
# The defaults of the gradient methods.
MAX_ITER = 500
STEP_SIZE = 0.01
# The solver's work grows as the cube of the number of coefficients.
MOST_COLUMNS = 200
# BFGS keeps a square matrix of this side, which takes 200 MB.
MOST_FOR_BFGS = 5_000
# The residuals and their losses are each an array of levels by rows.
ARRAYS_OF_RESIDUALS = 2
ADVICE = {
    "lam": "Its smoothing parameter is spar.",
    "lambda": "Its smoothing parameter is spar.",
    "select": 'Write criterion="aic" or criterion="bic".',
    "d": "Every level is fitted. Give fewer tau, and predict(tau=...) between them.",
    "ztol": "The tolerance follows the spread of the response, and needs no setting.",
    "n_boot": "Give it to conf_int() or bootstrap_bands() of the result.",
}


@explains_memory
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
        For each curve, the share of the population below it. At least three are needed.
    spar : float, optional
        The smoothing parameter; one more multiplies the penalty by 1000. By default chosen.
    criterion : {"bic", "aic"}
        What chooses `spar` when it is not given, among the values that leave about `tau` of the
        rows below each curve. It is always computed from exact solutions.
    weighted : bool or sequence of float
        The penalty's weight at each tau, in the order given; only their ratios matter. True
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
    # Read and check the arguments.
    known = ["tau", *(sqr.__kwdefaults__ or ())]
    arguments.refuse_unknown("sqr", unknown, known, ADVICE)
    basis = options.checked_basis(tau)
    spar = options.checked_spar(spar)
    criterion = arguments.checked_choice("criterion", criterion, CRITERIA)
    level_weights = options.level_weights(weighted, tau)
    ordered = arguments.checked_flag("noncrossing", noncrossing)
    gradient_method = _checked_method(method, ordered, max_iter, step_size, line_search)
    sample = read_sample(formula, data, namespace=caller_namespace(), weights=weights)
    model = _assemble(sample, ordered, basis, gradient_method)
    path = SparPath.of(_program(model, basis, ordered), level_weights, model.y_unit)

    # Choose spar, unless it is given.
    notes = ["weighted"] if np.ptp(level_weights) else []
    start = None
    criteria = None
    if spar is None:
        spar, best, criteria = choose_spar(path, criterion)
        start = best.theta
        notes.append(f"by {criterion.upper()}")

    # Fit at it. Only an exact solution has criteria of its own.
    solution = gradient_method or path.final_fit(spar, start)
    if criteria is None:
        values = solution.criteria if isinstance(solution, ExactFit) else [np.nan, np.nan]
        criteria = criteria_table([spar], [values])
    estimate = SplineEstimate(model, path, spar, solution)
    return SplineQuantileFit(estimate, sample, criteria, ", ".join([f"spar {spar:g}", *notes]))


def _checked_method(
    method: str, ordered: bool, max_iter: Any, step_size: Any, line_search: Any
) -> GradientMethod | None:
    """The gradient method with its settings, or None for the linear program."""
    method = arguments.checked_choice("method", method, METHODS)
    # Each option, with the methods that take it.
    for name, value, methods in (
        ("max_iter", max_iter, ("bfgs", "adam", "grad")),
        ("step_size", step_size, ("adam", "grad")),
        ("line_search", line_search, ("grad",)),
        ("noncrossing", ordered or None, ("lp",)),
    ):
        if value is not None and method not in methods:
            raise InputError(
                f"{name}={value!r} has no meaning with method={method!r}. Leave it out, or use "
                f"method={' or '.join(map(repr, methods))}."
            )
    if method == "lp":
        return None

    step_size = _checked_step_size(step_size)
    if method == "grad":
        if line_search is None:
            line_search = 1
        line_search = arguments.checked_count("line_search", line_search, 1, 4)
    if max_iter is None:
        max_iter = MAX_ITER
    max_iter = arguments.checked_count("max_iter", max_iter, 1)
    return GradientMethod(method, max_iter, step_size, line_search)


def _checked_step_size(step_size: Any) -> float:
    if step_size is None:
        return STEP_SIZE
    is_number = isinstance(step_size, Real) and not isinstance(step_size, bool)
    if not is_number or not 0 < float(step_size) <= 1:
        raise InputError(
            f"step_size={step_size!r} must lie above 0 and at most at 1, such as 0.01. It is a "
            "share of the response's spread."
        )
    return float(step_size)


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
    uses_bfgs = gradient_method is not None and gradient_method.method == "bfgs"
    if uses_bfgs and width * basis.size > MOST_FOR_BFGS:
        raise InputError(
            f"{width} coefficients with {basis.size} splines each pass the limit of "
            f'{MOST_FOR_BFGS:,} for method="bfgs". Use fewer tau, or another method.'
        )
    n_rows = len(sample.y)
    check_memory(
        n_rows * (ARRAYS_OF_RESIDUALS * len(basis.tau) + width),
        f"sqr() of {n_rows:,} rows and {width} coefficients at {len(basis.tau)} levels",
        "Use fewer tau, and predict(tau=...) between them, or use gcrq().",
    )
    return assemble(sample, terms, Response(), ordered=ordered, solver=None)


def _program(model: StandardisedModel, basis: TauBasis, ordered: bool) -> SplineProgram:
    """The program of all levels at once, from that of one level."""
    program = model.program
    # Below the observations are the rows that keep two curves apart on the box of covariates.
    design, box = np.split(dense(program.solver.matrix), [len(program.y)])
    order = None
    if ordered:
        restrictions = program.restrictions
        order = NonCrossing(box, restrictions.gap * restrictions.order_totals)
    reported = dense(model.coordinates.expand)
    return SplineProgram(basis, design, program.y, program.weights[0], reported, order)
