"""Quantile sheets: all the curves as one surface over a covariate and tau."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qgrowth import arguments
from qgrowth.arrays import Array
from qgrowth.curves.from_sample import fitted_curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import ConvergenceWarning, warn
from qgrowth.formula import Sample, caller_namespace
from qgrowth.memory import explains_memory
from qgrowth.methods.options import Options
from qgrowth.methods.sheet import options as sheet_options
from qgrowth.methods.sheet.cross_validation import HeldOutLoss, choose_lam
from qgrowth.methods.sheet.estimate import SheetEstimate
from qgrowth.methods.sheet.result import SheetFit
from qgrowth.methods.sheet.standardised import StandardisedSheet, standardise
from qgrowth.program.assemble import assemble
from qgrowth.program.projection import Projection
from qgrowth.response import Response, checked_response
from qgrowth.results.report import make_statistics
from qgrowth.terms.term import Term

# The usual number of folds.
FOLDS = 10


@explains_memory
def quantile_sheet(
    formula: str,
    data: Any = None,
    *,
    tau: float | Sequence[float] | Array = (0.1, 0.25, 0.5, 0.75, 0.9),
    lam: Any = None,
    weights: Any = None,
    transform: str | None = None,
    folds: Any = FOLDS,
    cluster: Any = None,
    strata: Any = None,
    max_iter: int = 200,
    n_boot: int = 0,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> SheetFit:
    """Fit all quantile curves at once, as a surface that is smooth in x and rises with tau.

    Parameters
    ----------
    formula : str
        One smooth of a numeric covariate, such as ``"height ~ ps(age, monotone=True)"``, or for a
        quantile volume one surface, such as ``"weight ~ te(age, height)"``. It may have the
        options ``lam``, ``ndx``, ``deg``, ``knots``, ``period``, ``d``, ``monotone`` and
        ``concave``.
    data : DataFrame or dict, optional
        Names that it lacks are looked up among the caller's variables. Rows with a missing
        value or a zero weight are dropped.
    tau : float or sequence of float
        The curves to report. The sheet covers 0.01 to 0.99, or further if these do.
    lam : (along x, along tau) or float, optional
        The smoothing parameters, which have no units; one number serves for both. Each is a
        number, a list of candidates, or None. Unless fixed, it is chosen by cross-validation.
        A volume also takes (along a, along b, along tau).
    weights : str or array, optional
        Their total does not matter. At a fixed `lam` and knots, whole numbers equal repeated rows.
    transform : str, optional
        Fit on another scale and report on the original: ``"log"``, ``"sqrt"``, or an
        increasing expression such as ``"log(y + 1)"``.
    folds : int, str or array
        The number of folds, or a column or array of fold labels.
    cluster : str or array, optional
        Subjects or sites. Folds and the bootstrap keep each one whole.
    strata : str or array, optional
        The strata of a survey, as in `gcrq`.
    max_iter : int
        The most reweighting steps at the final `lam`.
    n_boot : int
        Bootstrap replicates to draw now. Bands then use them.
    seed : int, optional
        For the bootstrap and the folds. Without it the folds are still the same in every run.
    n_jobs : int, optional
        Workers for the bootstrap, as in joblib.
    progress : bool, optional
        Show the bootstrap's progress. By default only on long work in a terminal or notebook.
    **unknown
        Refused, with advice on what to write.

    Returns
    -------
    SheetFit

    Examples
    --------
    >>> import qgrowth as qg
    >>> children = qg.datasets.load_nhanes().query("2 <= age < 20")
    >>> sheet = qg.quantile_sheet("height ~ ps(age)", children, lam=(1, 10))
    >>> sheet.predict({"age": 10}, tau=[0.025, 0.975]).shape
    (1, 2)
    """
    # Read and check the arguments.
    known = quantile_sheet.__kwdefaults__ or ()
    arguments.refuse_unknown("quantile_sheet", unknown, known, sheet_options.ADVICE)
    options = Options.of(quantile_sheet, locals())
    levels = options.tau
    sample = options.read(formula, data, caller_namespace())
    response = checked_response(sample.y, sample.layout.response, transform, None)
    y = response.forward(sample.y)
    term = sheet_options.sheet_term(sample, y)
    candidates = sheet_options.lam_candidates(lam, sample.layout.smooths)

    # Choose the smoothing, and fit at it.
    model = standardise(sample, term, y, levels)
    chosen, smoothing, search_settled = _smoothing(model, candidates, sample, options)
    estimate = SheetEstimate(model, chosen, levels, max_iter)
    if not search_settled:
        warn(
            "Some of the cross-validation's sheets did not settle. Fix lam, or lower ndx.",
            ConvergenceWarning,
        )
    elif not estimate.fit.converged:
        warn(
            f"The sheet did not settle in {max_iter} steps. Raise max_iter or lam.",
            ConvergenceWarning,
        )
    converged = search_settled and estimate.fit.converged

    # Report it in the data's units.
    tau_spline = estimate.tau_spline
    curves = fitted_curves(
        sample, (term,), levels, tau_spline(levels), response, estimate.gap, tau_spline
    )
    statistics = _statistics(estimate, term, sample, response, smoothing, converged)
    projection = None
    if any(len(penalty.shape) for penalty in term.penalties):
        # The lines beyond the sheet's range of tau keep its shapes as those of gcrq do.
        projection = Projection(assemble(sample, (term,), response, ordered=True, solver=None))
    return SheetFit(curves, statistics, sample, estimate, options.resampling, projection)


def _smoothing(
    model: StandardisedSheet, candidates: list[Array | None], sample: Sample, options: Options
) -> tuple[Array, str, bool]:
    """The smoothing parameters, how they were found, and whether every fit on the way settled."""
    fixed = [own[0] for own in candidates if own is not None and len(own) == 1]
    if len(fixed) == len(candidates):
        if "folds" in sample.labels or options.folds != FOLDS:
            warn("folds does nothing at a fixed lam. Leave folds out, or lam.")
        return np.array(fixed), "fixed", True
    asked = sample.labels.get("folds", options.folds)
    folds = sample.sampling.folds(asked, options.seed or 0)
    score = HeldOutLoss(model.sheet, model.weights, folds, model.start)
    lam = choose_lam(lambda lam: score(model.solvable(lam)), candidates, model.usual_lam)
    return lam, f"{folds.max() + 1}-fold cross-validation", score.converged


def _statistics(
    estimate: SheetEstimate,
    term: Term,
    sample: Sample,
    response: Response,
    smoothing: str,
    converged: bool,
) -> FitStatistics:
    tau = estimate.tau
    lowest, highest = estimate.tau_spline.range
    notes = {
        "Non-crossing": f"yes, at every tau from {lowest:g} to {highest:g}",
        "Smoothing": smoothing,
    }
    lam_labels = (*(penalty.label for penalty in term.penalties), "tau")
    lambdas = np.repeat(estimate.lam[:, None], len(tau), axis=1)
    tables = {
        "params": (term.names, estimate.tau_spline(tau)),
        "lambdas": (lam_labels, lambdas),
        "edf": ((term.label, "tau"), estimate.edf - 1),
    }
    return make_statistics(
        "quantile_sheet",
        sample,
        [term],
        response,
        converged=converged,
        tables=tables,
        totals=estimate.totals(sample.weights),
        notes=notes,
    )
