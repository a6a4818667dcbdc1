"""Growth charts by regression quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from qgrowth import arguments
from qgrowth.arrays import Array
from qgrowth.errors import ConvergenceWarning, InputError, warn
from qgrowth.formula import Sample, caller_namespace, read_sample
from qgrowth.models.assemble import Assembled, assemble
from qgrowth.models.borrow import borrowed
from qgrowth.models.estimate import Estimate
from qgrowth.models.r_options import R_OPTIONS
from qgrowth.models.report import growth_record
from qgrowth.results.curves import Curves
from qgrowth.results.growth import GrowthFit
from qgrowth.results.scale import checked_scale
from qgrowth.smoothing.choose import CRITERIA, choose
from qgrowth.smoothing.request import Request
from qgrowth.solve.program import check_solver
from qgrowth.terms.build import build_terms


def gcrq(
    formula: str,
    data: Any = None,
    *,
    tau: float | Sequence[float] | Array = (0.1, 0.25, 0.5, 0.75, 0.9),
    weights: Any = None,
    noncrossing: bool = True,
    select: str = "hfs",
    single_lambda: bool = True,
    borrow: bool = False,
    transform: str | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    method: str = "REML",
    edf: str = "count",
    max_iter: int = 50,
    folds: Any = 10,
    cluster: Any = None,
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
    tau : float or sequence of float
        Quantile levels, strictly between 0 and 1.
    weights : str or array, optional
        At a fixed `lam`, whole numbers equal repeated rows. Automatic smoothing and standard
        errors treat them as sampling weights, whose total does not matter.
    noncrossing : bool
        Keep the curves in order on the whole box of covariates. False fits each on its own.
    select : {"hfs", "cv", "sic", "aic", "acv", "gacv", "likelihood"}
        How each free `lam` is chosen.
    single_lambda : bool
        False gives each quantile its own smoothing parameters.
    borrow : bool
        Let the curves borrow their shape from each other, which steadies the outer ones.
    transform : str, optional
        Fit on another scale and report on the original: ``"log"``, ``"sqrt"``, or an
        increasing expression such as ``"log(y + 1)"``.
    bounds : (low, high), optional
        A floor and a ceiling that the curves keep within; either may be None.
    method : {"REML", "ML"}
        The form of the HFS iteration.
    edf : {"count", "trace"}
        Degrees of freedom as non-zero differences, or as the trace of an approximate hat matrix.
    max_iter : int
        The most HFS iterations.
    folds : int, str or array
        For cross-validation: the number of folds, or a column or array of fold labels.
    cluster : str or array, optional
        Subjects or sites. Folds, the bootstrap and standard errors keep each one whole.
    solver : str, optional
        Any installed cvxpy solver, such as ``"CLARABEL"``. By default the tuned solver.
    n_boot : int
        Bootstrap replicates to draw now. Standard errors and bands then use them.
    seed : int, optional
        For the bootstrap and the folds. Without it the folds are still the same in every run.
    n_jobs : int, optional
        Workers for the bootstrap, as in joblib.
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
    >>> fit.predict({"gender": "female", "age": 10}).shape
    (1, 3)
    """
    arguments.refuse_unknown("gcrq", unknown, gcrq.__kwdefaults__ or (), R_OPTIONS)
    levels = arguments.checked_tau(tau)
    ordered = arguments.checked_flag("noncrossing", noncrossing) and len(levels) > 1
    settings = {
        "select": arguments.checked_choice("select", select, CRITERIA),
        "single_lambda": arguments.checked_flag("single_lambda", single_lambda),
        "method": arguments.checked_choice("method", method, ("REML", "ML")),
        "edf": arguments.checked_choice("edf", edf, ("count", "trace")),
        "max_iter": arguments.checked_count("max_iter", max_iter, 1),
        "seed": 0 if seed is None else arguments.checked_count("seed", seed, 0, 2**64),
    }
    own_folds = None if isinstance(folds, Integral) else folds
    sample = read_sample(
        formula,
        data,
        namespace=caller_namespace(),
        weights=weights,
        labels={"cluster": cluster, "folds": own_folds},
    )
    scale = checked_scale(sample.y, sample.layout.response, transform, bounds)
    terms = build_terms(sample, scale.forward(sample.y))
    assembled = assemble(sample, terms, scale, ordered=ordered, solver=check_solver(solver))
    arguments.warn_of_thin_tails(levels, len(sample.y))

    request = _request(assembled, sample, levels, folds, settings)
    estimate = Estimate(assembled, request, choose(assembled.model, request), ordered)
    if arguments.checked_flag("borrow", borrow):
        estimate = borrowed(estimate)
    if not estimate.choice.converged:
        warn(
            f"The smoothing parameters did not settle in {max_iter} iterations. Raise max_iter, "
            "fix lam, or use another select=.",
            ConvergenceWarning,
        )
    gap = assembled.model.gap * assembled.y_unit if ordered else None
    curves = Curves(sample.layout, terms, levels, estimate.coefs, scale, gap)
    fit = GrowthFit(curves, growth_record(estimate, sample, scale), sample, estimate)
    if arguments.checked_count("n_boot", n_boot, 0):
        fit._keep_replicates(n_boot, seed=seed, n_jobs=n_jobs, progress=progress)
    return fit


def _request(
    assembled: Assembled, sample: Sample, tau: Array, folds: Any, settings: dict[str, Any]
) -> Request:
    fixed, grids = [], []
    for (_, penalty), unit in zip(assembled.penalised, assembled.lam_units, strict=True):
        lam = penalty.spec.lam
        grids.append(np.unique(lam) / unit if isinstance(lam, tuple) else None)
        fixed.append(np.nan if lam is None or isinstance(lam, tuple) else lam / unit)
    if "folds" not in sample.labels:
        if folds is None:
            raise InputError("folds=None must be a number of folds, a column or an array.")
        settings = settings | {"n_folds": arguments.checked_count("folds", folds, 2)}
    return Request(
        tau,
        np.array(fixed),
        tuple(grids),
        tuple(term.label for term, _ in assembled.penalised),
        folds=sample.labels.get("folds"),
        cluster=sample.labels.get("cluster"),
        **settings,
    )
