"""From rows and options to an estimate: the stages of `gcrq`, in order."""

from __future__ import annotations

from qgrowth.formula import Sample
from qgrowth.inference.bootstrap import check_replicates
from qgrowth.memory import check_memory
from qgrowth.methods.gcrq.borrowing.estimate import Borrowing
from qgrowth.methods.gcrq.estimate import Estimate, Estimator
from qgrowth.methods.gcrq.jitter import Jittering
from qgrowth.methods.gcrq.options import GrowthOptions, smoothing_settings
from qgrowth.methods.gcrq.quantiles import SmoothQuantiles
from qgrowth.program.assemble import StandardisedModel, assemble
from qgrowth.program.user_curve import read_constraints
from qgrowth.response import Response
from qgrowth.terms.box import without_gradual_gap
from qgrowth.terms.build import build_terms

# The jittered samples of a rounded response. With so many, `benchmarks.rounding` finds a chart as
# accurate as one of the unrounded values.
ROUNDED_SAMPLES = 10
# For each tau a solution holds four costs of every penalty and restriction. They are held three
# times over while the curves are put in order.
NUMBERS_PER_ROW = 12


def estimate_curves(sample: Sample, response: Response, options: GrowthOptions) -> Estimate:
    """Build the terms, assemble their program, and fit it."""
    terms = build_terms(sample, response.on_fitting_scale(sample.y))
    if options.borrow:
        # The pooled spread says how far apart the curves are, even where rows are few.
        terms = tuple(without_gradual_gap(term) for term in terms)
    stated = read_constraints(options.constraints, sample.layout, terms, response, options.tau)
    model = assemble(
        sample,
        terms,
        response,
        ordered=options.ordered,
        solver=options.solver,
        pinned=stated.pinned,
    )
    model = stated.imposed_on(model)

    # It is better to refuse now than after all the work.
    _check_memory(model, response, options)
    if options.n_boot:
        check_replicates(options.n_boot, len(options.tau) * sum(term.size for term in terms))
    return _estimator(model, sample, response, options).fit(model)


def _check_memory(model: StandardisedModel, response: Response, options: GrowthOptions) -> None:
    """Refuse a fit whose curves cannot all be held."""
    program = model.program
    n_curves = len(options.tau)
    n_augmented = program.solver.matrix.shape[0] - len(program.y)
    check_memory(
        NUMBERS_PER_ROW * n_augmented * n_curves,
        f"{n_curves:,} curves with {n_augmented:,} penalties and constraints each",
        "Use fewer tau, since chart() gives the centiles between them, or fewer levels.",
    )
    if response.step:
        n_samples = options.jitter or ROUNDED_SAMPLES
        # The samples' coefficients are kept, and are copied once to be averaged.
        check_memory(
            2 * n_samples * program.n_coefs * n_curves,
            f"{n_samples:,} jittered fits of {program.n_coefs:,} coefficients for each tau",
            "Use a smaller jitter, or fewer tau.",
        )


def _estimator(
    model: StandardisedModel, sample: Sample, response: Response, options: GrowthOptions
) -> Estimator:
    """The papers' estimator, wrapped in whatever the options add to it."""
    plain = SmoothQuantiles(smoothing_settings(model, sample, options), options.ordered)
    estimator: Estimator = plain
    if options.borrow:
        positive = response.transform is None and bool(sample.y.min() > 0)
        estimator = Borrowing(plain, sample.layout, positive)
    if not response.step:
        return estimator
    return Jittering(
        estimator,
        sample.y,
        response,
        size=options.jitter or ROUNDED_SAMPLES,
        uniforms=sample.sampling.uniforms(options.seed or 0),
        n_jobs=options.n_jobs,
        progress=options.progress,
    )
