"""Growth charts by regression quantiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qgrowth import arguments
from qgrowth.arrays import Array
from qgrowth.curves.from_sample import fitted_curves
from qgrowth.errors import ConvergenceWarning, warn
from qgrowth.formula import Sample, caller_namespace
from qgrowth.memory import explains_memory
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.methods.gcrq.estimator import estimate_curves
from qgrowth.methods.gcrq.kept_options import KeptOptions
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.methods.gcrq.population.refit import Population
from qgrowth.methods.gcrq.r_options import R_OPTIONS
from qgrowth.methods.gcrq.report import growth_statistics
from qgrowth.methods.gcrq.result import GrowthFit
from qgrowth.program.restrictions import GAP
from qgrowth.program.user_curve import Curve


@explains_memory
def gcrq(
    formula: str,
    data: Any = None,
    *,
    tau: float | str | Sequence[float] | Array = (0.1, 0.25, 0.5, 0.75, 0.9),
    weights: Any = None,
    noncrossing: bool = True,
    select: str = "hfs",
    single_lambda: bool = True,
    borrow: bool = False,
    transform: str | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    constraints: Callable[[Curve], Any] | None = None,
    jitter: int = 0,
    rounding: float | None = None,
    method: str = "REML",
    edf: str = "count",
    max_iter: int = 50,
    folds: Any = 10,
    cluster: Any = None,
    strata: Any = None,
    solver: str | None = None,
    n_boot: int = 0,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> GrowthFit:
    """Fit smooth quantile curves that do not cross.

    Parameters
    ----------
    formula : str
        Such as ``"height ~ gender + ps(age, monotone=True)"``.
    data : DataFrame or dict, optional
        Names that it lacks are looked up among the caller's variables. Rows with a missing
        value or a zero weight are dropped.
    tau : float, sequence of float, or {"uk", "who", "cdc"}
        For each curve, the share of people below it, strictly between 0 and 1: 0.1 is the 10th
        centile. A name stands for the centiles that those charts print.
    weights : str or array, optional
        Sampling weights, or the name of their column. Their total does not matter to automatic
        smoothing or to standard errors. At a fixed `lam`, whole numbers equal repeated rows.
    noncrossing : bool
        Keep the curves in order at every combination of the covariates, within their observed
        ranges. False fits each curve on its own.
    select : {"hfs", "cv", "sic", "aic", "acv", "gacv", "likelihood", "simulated"}
        How a term's smoothing parameter, `lam`, is chosen if the formula does not fix it. The
        default is the Harville-Fellner-Schall (HFS) iteration, and ``"cv"`` is cross-validation.
    single_lambda : bool
        Whether the curves share each term's `lam`. False lets each curve choose its own.
    borrow : bool
        First estimate one smooth distribution from all the rows, and keep each curve with it
        unless the data clearly disagree. That steadies the outer curves, and the scores beyond
        them. It chooses its own smoothness, unless you give a smoothing option such as `select`.
    transform : str, optional
        Fit on another scale and report on the original: ``"log"``, ``"sqrt"``, or an
        increasing expression such as ``"log(y + 1)"``.
    bounds : (low, high), optional
        A floor and a ceiling, such as an assay's detection limits; either may be None. A
        response at a limit counts as censored there, and the curves are clipped to the limits.
    constraints : callable, optional
        ``constraints(curve)`` returns a list of cvxpy constraints, for each tau. ``curve(at)``
        and ``curve.slope(variable, at)`` are cvxpy vectors with an entry for each row of `at`,
        on the scale of any `transform`. ``curve.tau`` tells which curve it is.
    jitter : int
        For a response that is a count. Random fractions are added to the counts this many times,
        such as 20, and the fits are averaged. The quantiles are then whole numbers.
    rounding : float, optional
        The step to which the response was rounded, such as 0.1. The curves then describe the
        measure before it was rounded. They are the mean of the fits to 10 jittered samples, or to
        as many as `jitter` says.
    method : {"REML", "ML"}
        The form of the HFS iteration.
    edf : {"count", "trace"}
        Degrees of freedom as non-zero differences, or as the trace of an approximate hat matrix.
    max_iter : int
        The most HFS iterations.
    folds : int, str or array
        For cross-validation: the number of folds, or a column or array of fold labels.
    cluster : str or array, optional
        The subject or site of each row, if rows come in such groups. Folds, the bootstrap and
        standard errors keep each group whole, and `borrow` allows for them.
    strata : str or array, optional
        The strata of a survey. The labels of `cluster` are then read within each stratum, and
        errors and bands follow the design.
    solver : str, optional
        Any installed cvxpy solver, such as ``"CLARABEL"``, for the reported curves. The search for
        `lam` and the bootstrap use the tuned solver, which is also the default.
    n_boot : int
        Bootstrap replicates to draw now. Standard errors and bands then use them.
    seed : int, optional
        For the bootstrap, the folds and the jitter. Without it the last two are still the same in
        every run.
    n_jobs : int, optional
        Workers for the bootstrap and the jittered samples, as in joblib.
    progress : bool, optional
        Show a progress bar. By default only on long work in a terminal or notebook.
    **unknown
        Refused, with advice on what to write for one of R's options.

    Returns
    -------
    GrowthFit

    Examples
    --------
    >>> import qgrowth as qg
    >>> fit = qg.gcrq("height ~ gender + ps(age)", qg.datasets.load_nhanes(), tau=[0.1, 0.5, 0.9])
    >>> fit.predict({"gender": "Female", "age": 10}).shape
    (1, 3)
    """
    arguments.refuse_unknown("gcrq", unknown, gcrq.__kwdefaults__ or (), R_OPTIONS)
    options = GrowthOptions.of(gcrq, locals())
    return fit_sample(options.read(formula, data, caller_namespace()), options)


def fit_sample(sample: Sample, options: GrowthOptions) -> GrowthFit:
    """`gcrq` on rows that have been read."""
    response = options.response(sample)
    estimate = estimate_curves(sample, response, options)
    _warn_of_doubts(estimate, options)

    model = estimate.model
    gap = model.program.restrictions.gap * model.y_unit if options.ordered else None
    curves = fitted_curves(sample, model.terms, options.tau, estimate.coefs, response, gap)
    statistics = growth_statistics(estimate, sample, response)
    kept = KeptOptions(options)
    population = Population(curves, sample, kept, fit_sample)
    return GrowthFit(curves, statistics, sample, estimate, kept, population)


def _warn_of_doubts(estimate: Estimate, options: GrowthOptions) -> None:
    if not estimate.report.converged:
        warn(
            f"The smoothing parameters did not settle in {options.max_iter} iterations. Raise "
            "max_iter, fix lam, or use another select=.",
            ConvergenceWarning,
        )
    if options.ordered and not estimate.model.coordinates.has_constant:
        same = np.isclose(estimate.coefs[:, 1:], estimate.coefs[:, :-1], rtol=GAP, atol=0)
        if same.all(axis=0).any():
            warn(
                "Without an intercept the curves all meet in one point, and keeping them in order "
                "made some of them the same. Add an intercept, or use noncrossing=False."
            )
