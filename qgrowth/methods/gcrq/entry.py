"""Growth charts by regression quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from qgrowth import arguments
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import level_ranges
from qgrowth.curves.scale import checked_scale
from qgrowth.errors import ConvergenceWarning, InputError, warn
from qgrowth.formula import Sample, caller_namespace, read_sample
from qgrowth.messages import shown
from qgrowth.methods.gcrq.borrowing.estimate import borrowed
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.methods.gcrq.r_options import R_OPTIONS
from qgrowth.methods.gcrq.report import growth_statistics
from qgrowth.methods.gcrq.result import GrowthFit
from qgrowth.parallel import check_workers
from qgrowth.program.assemble import StandardisedModel, assemble
from qgrowth.smoothing.choose import CRITERIA, choose
from qgrowth.smoothing.settings import SmoothingSettings
from qgrowth.solver.stock import check_solver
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
    >>> fit.predict({"gender": "Female", "age": 10}).shape
    (1, 3)
    """
    arguments.refuse_unknown("gcrq", unknown, gcrq.__kwdefaults__ or (), R_OPTIONS)
    options = Options(
        tau=tau,
        weights=weights,
        noncrossing=noncrossing,
        select=select,
        single_lambda=single_lambda,
        borrow=borrow,
        transform=transform,
        bounds=bounds,
        method=method,
        edf=edf,
        max_iter=max_iter,
        folds=folds,
        cluster=cluster,
        solver=solver,
        n_boot=n_boot,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    return fit_sample(options.read(formula, data, caller_namespace()), options)


@dataclass(eq=False)
class Options:
    """The keywords of `gcrq`, checked as far as they can be without data."""

    tau: Any
    weights: Any
    noncrossing: bool
    select: str
    single_lambda: bool
    borrow: bool
    transform: str | None
    bounds: Any
    method: str
    edf: str
    max_iter: int
    folds: Any
    cluster: Any
    solver: str | None
    n_boot: int
    seed: int | None
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        self.tau = arguments.checked_tau(self.tau)
        for name in ("noncrossing", "single_lambda", "borrow"):
            setattr(self, name, arguments.checked_flag(name, getattr(self, name)))
        self.select = arguments.checked_choice("select", self.select, CRITERIA)
        self.method = arguments.checked_choice("method", self.method, ("REML", "ML"))
        self.edf = arguments.checked_choice("edf", self.edf, ("count", "trace"))
        self.max_iter = arguments.checked_count("max_iter", self.max_iter, 1)
        self.n_boot = arguments.checked_count("n_boot", self.n_boot, 0)
        self.solver = check_solver(self.solver)
        if self.seed is not None:
            self.seed = arguments.checked_count("seed", self.seed, 0, 2**64)
        if self.folds is None:
            raise InputError("folds=None must be a number of folds, a column or an array.")
        if isinstance(self.folds, Integral):
            self.folds = arguments.checked_count("folds", self.folds, 2)
        check_workers(self.n_jobs, self.progress)

    @classmethod
    def with_defaults(cls, **given: Any) -> Options:
        return cls(**(gcrq.__kwdefaults__ or {}) | given)

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that are a column name or have a value for each row."""
        folds = None if isinstance(self.folds, int) else self.folds
        given = {"weights": self.weights, "cluster": self.cluster, "folds": folds}
        return {name: value for name, value in given.items() if value is not None}

    def read(self, formula: str, data: Any, namespace: Mapping[str, Any]) -> Sample:
        labels = self.by_row
        weights = labels.pop("weights", None)
        return read_sample(formula, data, namespace=namespace, weights=weights, labels=labels)


def fit_sample(sample: Sample, options: Options) -> GrowthFit:
    """`gcrq` on rows that have been read."""
    ordered = options.noncrossing and len(options.tau) > 1
    scale = checked_scale(sample.y, sample.layout.response, options.transform, options.bounds)
    terms = build_terms(sample, scale.forward(sample.y))
    model = assemble(sample, terms, scale, ordered=ordered, solver=options.solver)
    arguments.warn_of_thin_tails(options.tau, *_smallest_group(sample))

    settings = _smoothing_settings(model, sample, options)
    estimate = Estimate(model, settings, choose(model.program, settings), ordered)
    if options.borrow:
        estimate = borrowed(estimate)
    if not estimate.smoothing.converged:
        warn(
            f"The smoothing parameters did not settle in {options.max_iter} iterations. Raise "
            "max_iter, fix lam, or use another select=.",
            ConvergenceWarning,
        )
    repeated = np.isclose(estimate.coefs[:, 1:], estimate.coefs[:, :-1], 1e-6, 0).all(axis=0)
    if ordered and not model.coordinates.has_constant and repeated.any():
        warn(
            "Without an intercept the curves all meet in one point, and keeping them in order "
            "made some of them the same. Add an intercept, or use noncrossing=False."
        )
    gap = model.program.gap * model.y_unit if ordered else None
    ranges = level_ranges(sample)
    curves = Curves(sample.layout, terms, options.tau, estimate.coefs, scale, gap, ranges=ranges)
    fit = GrowthFit(curves, growth_statistics(estimate, sample, scale), sample, estimate)
    if options.n_boot:
        fit._keep_replicates(
            options.n_boot, seed=options.seed, n_jobs=options.n_jobs, progress=options.progress
        )
    return fit


def _smallest_group(sample: Sample) -> tuple[int, str]:
    """The fewest rows that have a smooth of their own, and which they are."""
    groups = [(len(sample.y), "")]
    for by in (spec.by for spec in sample.layout.smooths if spec.by is not None):
        if levels := sample.layout.features[by].levels:
            counts = np.bincount(sample.values[by])
            groups.append((int(counts.min()), f" where {by} is {shown(levels[counts.argmin()])}"))
    return min(groups)


def _smoothing_settings(
    model: StandardisedModel, sample: Sample, options: Options
) -> SmoothingSettings:
    fixed, grids = [], []
    for (_, penalty), unit in zip(model.penalised, model.lam_units, strict=True):
        lam, spec = penalty.spec.lam, penalty.spec
        by_hfs = (lam is None and options.select == "hfs") or (spec.ad and not np.isscalar(lam))
        if spec.K is not None and not (by_hfs and options.method == "REML"):
            raise InputError(
                f'{spec.label}: K only steers the choice of lam by select="hfs" with '
                'method="REML", so here it would do nothing. Leave K out.'
            )
        grids.append(np.unique(lam) / unit if isinstance(lam, tuple) else None)
        fixed.append(np.nan if lam is None or isinstance(lam, tuple) else lam / unit)
    return SmoothingSettings(
        options.tau,
        np.array(fixed),
        tuple(grids),
        tuple(term.label for term, _ in model.penalised),
        select=options.select,
        single_lambda=options.single_lambda,
        method=options.method,
        edf=options.edf,
        max_iter=options.max_iter,
        folds=sample.labels.get("folds"),
        n_folds=SmoothingSettings.n_folds if "folds" in sample.labels else options.folds,
        cluster=sample.labels.get("cluster"),
        seed=options.seed or 0,
    )
