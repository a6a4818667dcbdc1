"""The test of fit on a chart's own rows, and the cure for what it finds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central
from qgrowth.checks.finding import Finding, stretch_text, value_text
from qgrowth.checks.fitted import Fitted
from qgrowth.checks.q_statistics import Sides, halvings, worst_departure
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.curves.typical import group_values
from qgrowth.formula import SmoothSpec
from qgrowth.messages import quoted, shown

# Of the 5% of sound charts that may get a finding, this is the share of the test of fit.
FALSE_ALARMS = 0.03
# With enough rows any model is rejected, so a departure must also matter. A shift of 0.2 in z puts
# 4.6% of people below the 3rd centile.
LEAST_SIZE = 0.2
# Overall, a share may miss its tau by this much and two standard errors (a convention).
OVERALL_SLACK = 0.02
# With more rows than this, every band is large enough to show such a departure.
MOST_ROWS = 50_000
# A factor with more levels than this is tested level by level, but not by age within each.
MOST_LEVELS = 12
# Curves that stick to steps of half an SD are up to 0.25 off in z.
COARSE_STEP = 0.5
# A spline has the freedom to follow each of so few steps (a convention).
FEW_STEPS = 5
# The knots to advise for a smooth that its default ones hold back (a convention).
MANY_INTERVALS = 40


@dataclass(frozen=True, eq=False)
class Bands:
    """A partition of the rows, and what it was made from."""

    codes: Array
    covariate: str | None = None
    """The numeric covariate that is cut into bands."""
    factor: str | None = None
    """The factor within whose levels each band lies."""


def overall_misfit(fitted: Fitted) -> Iterator[Finding]:
    """A curve with the wrong share of all the rows below it.

    A fit has these shares by construction, so a miss is no matter of chance. It is cheap to see.
    """
    tau = fitted.tau
    sampling = fitted.sample.sampling
    weights = sampling.weights / sampling.weights.sum()
    sides = _sides_as_stated(fitted)
    # Unlike a matrix product, these make no copy of the marks as floats.
    below = np.einsum("r,rt->t", weights, sides.below)
    tied = np.einsum("r,rt->t", weights, sides.tied)
    shares = np.clip(tau, below, below + tied)
    errors = np.sqrt(tau * (1 - tau) / sampling.effective_size)
    if (np.abs(shares - tau) <= OVERALL_SLACK + 2 * errors).all():
        return

    if fitted.curves.tau_spline is not None:
        advice = (
            "The response may have heavy ties or separate modes, which a model that is smooth in "
            "tau passes over. Try less smoothing, or gcrq()."
        )
    elif _has_coarse_steps(fitted):
        advice = _rounding_advice(fitted)
    elif fitted.response.bounded:
        # Where a stiff curve has passed a bound, no row pulls it back.
        advice = _cure(fitted, None, None)
    elif fitted.borrows:
        advice = "The pooled distribution does not suit these data. Refit without borrowing."
    else:
        advice = (
            "A constraint, or a formula without an intercept, may hold it away from the data. "
            "Refit without the constraint, or with an intercept."
        )
    yield Finding(_wrong_share(tau, shares), "all rows", advice, grave=True)


def _sides_as_stated(fitted: Fitted) -> Sides:
    """The rows' sides of the curves, with no allowance for steps that the fit was not told of."""
    if fitted.response.step:
        return fitted.sides
    y = fitted.y[:, None]
    below = fitted.quantiles > y + fitted.tie
    not_above = fitted.quantiles >= y - fitted.tie
    return Sides(fitted.tau, below=below, tied=not_above & ~below)


def local_misfit(fitted: Fitted) -> Iterator[Finding]:
    """The band of a covariate, or the group, in which the curves are most clearly wrong."""
    fitted = fitted.subsample(MOST_ROWS)
    partitions = list(_partitions(fitted))
    departure = worst_departure(
        fitted.sides,
        fitted.sample.sampling,
        [bands.codes for bands in partitions],
        false_alarms=FALSE_ALARMS,
        least_size=LEAST_SIZE,
    )
    if departure is not None:
        bands = partitions[departure.partition]
        where = _where(fitted, bands, departure.rows)
        advice = _cure(fitted, bands.covariate, bands.factor)
        yield Finding(_wrong_share(fitted.tau, departure.shares), where, advice)


def staircase(fitted: Fitted) -> Iterator[Finding]:
    """Curves that follow the steps of a coarsely rounded response."""
    if not _has_coarse_steps(fitted):
        return
    # Curves that rise steeply cut through the steps, and so spend only a fifth of their length
    # within a tenth of a step of a recorded value. Flat curves cannot.
    steps = (fitted.response.inverse(fitted.quantiles) - fitted.ordered[0]) / fitted.step
    on_step = np.abs(steps - np.round(steps)) < 0.1
    is_flat = np.ptp(steps[:, central(fitted.tau)]) < FEW_STEPS
    if is_flat or on_step.mean() > 2 / 5:
        yield Finding(
            f"{fitted.sample.layout.response} is recorded in steps of {value_text(fitted.step)}, "
            f"or {fitted.step_in_sds:.1f} SD, which is coarse enough to bend the curves",
            "all rows",
            _rounding_advice(fitted),
        )


def _has_coarse_steps(fitted: Fitted) -> bool:
    """Whether the response lies on a coarse grid of which `gcrq` was not told."""
    if not fitted.is_gcrq or fitted.response.step or fitted.step_in_sds < COARSE_STEP:
        return False
    steps = (fitted.ordered - fitted.ordered[0]) / fitted.step
    return bool(np.allclose(steps, np.round(steps), rtol=0, atol=1e-3))


def _rounding_advice(fitted: Fitted) -> str:
    advice = f"Refit with rounding={value_text(fitted.step, digits=5)}."
    if fitted.step == 1 and fitted.ordered[0] == 0:
        advice += " If the response is a count, use jitter=20 instead."
    return advice


def _partitions(fitted: Fitted) -> Iterator[Bands]:
    """Bands of each numeric covariate, each group, and bands of the main covariate in each."""
    columns = fitted.sample.columns
    groups = group_values(fitted.curves)
    everyone = np.ones(len(fitted.y), dtype=bool)
    for name, known in fitted.sample.layout.covariates.items():
        if known.kind in RANGED_KINDS and name not in groups:
            for codes in halvings(columns[name], everyone):
                yield Bands(codes, covariate=name)

    for factor in groups:
        levels, level_codes = np.unique(columns[factor], return_inverse=True)
        yield Bands(level_codes, factor=factor)
        if fitted.along is None or len(levels) > MOST_LEVELS:
            continue
        for level in levels:
            for codes in halvings(columns[fitted.along], columns[factor] == level):
                yield Bands(codes, fitted.along, factor)


def _wrong_share(tau: Array, shares: Array) -> str:
    """The band's fault, told by the curve whose share is least likely."""
    shares = np.clip(shares, 0, 1)
    divergence = special.rel_entr(shares, tau) + special.rel_entr(1 - shares, 1 - tau)
    curve = divergence.argmax()
    return f"{shares[curve]:.1%} of the rows lie below the curve for tau={tau[curve]:g}"


def _where(fitted: Fitted, bands: Bands, rows: Array) -> str:
    layout = fitted.sample.layout
    columns = fitted.sample.columns
    parts = []
    if bands.covariate is not None:
        parts.append(stretch_text(layout, bands.covariate, columns[bands.covariate][rows]))
    if bands.factor is not None:
        value = columns[bands.factor][rows][0]
        levels = layout.covariates[bands.factor].levels
        level = shown(levels[value]) if levels else value_text(value)
        parts.append(f"where {bands.factor} is {level}")
    return " ".join(parts)


def _cure(fitted: Fitted, covariate: str | None, factor: str | None) -> str:
    """The first thing that keeps the model from following the data, and how to lift it."""
    layout = fitted.sample.layout
    name = covariate or fitted.along
    if name is None:
        return "The model is too simple. Add the interactions of its covariates."
    smooths = [spec for spec in layout.smooths if name in layout.features[spec.feature].covariates]
    if not smooths:
        return f"The model is too stiff there. Give {name} a smooth: ps({quoted(name)})."

    if factor is not None and not _varies_by(fitted, smooths, factor):
        group = quoted(factor)
        if not layout.covariates[factor].levels:
            group = f"C({group})"
        return f"The groups differ in shape. Write {group} + ps({quoted(name)}, by={group})."

    for spec in smooths:
        if spec.lam is not None:
            return f"{spec.label} is too stiff there. Leave out its lam, so that the data choose."
        if spec.knots is not None:
            return f"{spec.label} is too stiff there. Leave out its knots, or give it more."
        if spec.ndx is not None and spec.ndx < MANY_INTERVALS / 2:
            return f"{spec.label} is too stiff there. Leave out its ndx, or raise it."
        if spec.monotone or spec.concave:
            shape = "monotone" if spec.monotone else "concave"
            return f"The data may not have the shape of {spec.label}. Refit without {shape}=."
    if _has_coarse_steps(fitted):
        return _rounding_advice(fitted)
    return _cure_of_free_smooth(fitted, smooths[0])


def _varies_by(fitted: Fitted, smooths: list[SmoothSpec], factor: str) -> bool:
    features = fitted.sample.layout.features
    return any(spec.by and factor in features[spec.by].covariates for spec in smooths)


def _cure_of_free_smooth(fitted: Fitted, spec: SmoothSpec) -> str:
    # One lam cannot suit both ends of a range over which the spread grows several times.
    narrow, wide = np.quantile(fitted.local_sd, [0.05, 0.95])
    if wide > 4 * narrow and fitted.response.transform is None and fitted.ordered[0] > 0:
        return f"The spread varies widely, which one smooth cannot follow. Use {fitted.log_option}."
    intervals = max(MANY_INTERVALS, 2 * (spec.ndx or 0))
    advice = f"{spec.label} is too stiff there. Give it more knots, such as ndx={intervals}."
    if fitted.borrows:
        advice += " If the distribution changes shape fast there, refit without borrowing."
    return advice
