"""The sentences of a paper's methods section that describe a fit by `gcrq`."""

from __future__ import annotations

from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import SmoothSpec
from qgrowth.methods.gcrq.borrowing.inputs import is_user_specified
from qgrowth.methods.gcrq.estimator import ROUNDED_SAMPLES
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.results.methods_text import (
    Paragraph,
    centiles_in_words,
    describe_convergence,
    describe_shapes,
    in_words,
)
from qgrowth.smoothing.settings import SmoothingSettings
from qgrowth.terms.term import Term

# Each criterion in words, and the paper that describes it for these curves.
CRITERIA = {
    "hfs": ("the Harville-Fellner-Schall iteration", "Muggeo et al. 2021"),
    "cv": ("cross-validation", "Muggeo et al. 2013"),
    "sic": ("the Schwarz information criterion", "Muggeo et al. 2021"),
    "aic": ("the Akaike information criterion", None),
    "acv": ("approximate cross-validation", "Reiss and Huang 2012"),
    "gacv": ("generalised approximate cross-validation", "Reiss and Huang 2012"),
    "likelihood": ("a Laplace approximation to the marginal likelihood", "Reiss and Huang 2012"),
    "simulated": ("simulated likelihood", "Reiss and Huang 2012"),
}
PENALTIES = {
    "l1": "absolute differences",
    "l2": "squared differences",
    "curvature": "squared curvature",
}


def describe_growth_fit(
    paragraph: Paragraph,
    curves: Curves,
    statistics: FitStatistics,
    options: GrowthOptions,
    settings: SmoothingSettings,
) -> None:
    kind = "non-crossing quantile regression" if options.ordered else "quantile regression"
    paragraph.add(
        f"We estimated {centiles_in_words(curves)} by {kind} "
        f"{paragraph.cite('Muggeo et al. 2013')}, with the model {curves.layout.formula}."
    )
    _describe_terms(paragraph, curves.terms)
    describe_shapes(paragraph, curves.layout.smooths)
    if options.constraints is not None:
        paragraph.add("The curves were also held to constraints that we stated for this model.")
    _describe_smoothing(paragraph, curves.layout.smooths, options, settings)
    if options.borrow:
        paragraph.add(
            "Each curve was drawn towards the matching centile of one flexible distribution, "
            "whose median, spread and shape were smooth in the covariates. That was fitted to all "
            "the observations by penalised likelihood, and a curve left it only where the data "
            "showed a clear difference."
        )
    _describe_jitter(paragraph, curves, options)
    describe_convergence(paragraph, statistics)


def _describe_terms(paragraph: Paragraph, terms: tuple[Term, ...]) -> None:
    """One clause for each call in the formula, though it may make a term for each level."""
    clauses: dict[str, str] = {}
    for term in terms:
        if not term.penalties:
            continue
        spec = term.penalties[0].spec
        if term.kind == "spline":
            sizes = " by ".join(str(basis.size) for basis in term.splines)
            clause = f"{sizes} penalised B-splines of degree {spec.deg}"
        elif spec.penalty == "l1":
            clause = "a lasso penalty"
        else:
            clause = "a ridge penalty"
        clauses[spec.label] = f"{clause} for {spec.label}"
    if clauses:
        paragraph.add(f"It had {in_words(list(clauses.values()))}.")


def _describe_smoothing(
    paragraph: Paragraph,
    smooths: tuple[SmoothSpec, ...],
    options: GrowthOptions,
    settings: SmoothingSettings,
) -> None:
    """One sentence for each way in which smoothing parameters were set."""
    labels_by_way: dict[str, dict[str, None]] = {}
    for spec in smooths:
        if options.borrow and spec.kind == "spline" and not is_user_specified(spec, settings):
            way = "chosen by restricted likelihood"
        else:
            way = _how_smoothed(paragraph, spec, options)
        labels_by_way.setdefault(way, {})[spec.label] = None
    for way, labels in labels_by_way.items():
        paragraph.add(f"The smoothing of {in_words(list(labels))} was {way}.")


def _how_smoothed(paragraph: Paragraph, spec: SmoothSpec, options: GrowthOptions) -> str:
    penalty = PENALTIES[spec.penalty] if spec.kind == "spline" else "coefficients"
    if spec.ad:
        penalty = f"adaptively weighted {penalty}"
    if isinstance(spec.lam, int | float):
        return f"fixed, with a parameter of {spec.lam:g} on {penalty}"

    # Candidates that the user lists are cross-validated, unless another criterion is named.
    listed = spec.lam is not None
    name, work = CRITERIA["cv" if listed and options.select == "hfs" else options.select]
    way = f"set by a penalty on {penalty}, whose size was chosen by {name}"
    if work is not None:
        way += f" {paragraph.cite(work)}"
    if not options.single_lambda and len(options.tau) > 1:
        way += " for each curve"
    return way


def _describe_jitter(paragraph: Paragraph, curves: Curves, options: GrowthOptions) -> None:
    response = curves.response
    if response.counts:
        paragraph.add(
            f"As the response is a count, the curves are the mean of {options.jitter} fits to "
            f"jittered values {paragraph.cite('Machado and Santos Silva 2005')}."
        )
    elif response.rounding:
        paragraph.add(
            f"As the response was rounded to {response.rounding:g}, the curves are the mean of "
            f"{options.jitter or ROUNDED_SAMPLES} fits to values drawn from within those steps."
        )
