"""Fitting the smooth model of correlation to a cohort's irregular visits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.curves.curves import Curves
from qgrowth.errors import ConvergenceWarning, InputError, warn
from qgrowth.frames.anonymous import padded_range, possible_range
from qgrowth.references.scoring import winsorised
from qgrowth.references.tracking.correlation import SHORT_SHARE
from qgrowth.references.tracking.likelihood import Likelihood
from qgrowth.references.tracking.smooth import SmoothCorrelation
from qgrowth.references.tracking.visits import Occasions, Visits, checked_columns
from qgrowth.sampling import Sampling
from qgrowth.terms.bases import SplineBasis

# With fewer people a correlation has an error of over a third, and is refused.
FEWEST_PEOPLE = 10
# With fewer people it has an error of up to a seventh, and gets a warning.
FEW_PEOPLE = 50
# Each part of the model is a quadratic spline on six intervals. This is a convention.
INTERVALS = 6
# A knot is the mean of the quantiles this far to either side of its own level. A convention.
KNOT_WINDOW = np.array([-0.02, 0.02])
DEGREE = 2
# The search stops once a step would gain less than this in the log posterior. A gain of 0.005 is
# a move of a tenth of a standard error.
TOLERANCE = 0.005
MOST_ITERATIONS = 500
# The power has no prior, so this keeps its step finite where the data say nothing of it.
LEAST_DAMPING = 0.1


def estimate_correlation(
    curves: Curves, visits: Any, id: Any, variable: Any, weights: Any = None
) -> SmoothCorrelation:
    """See `Reference.tracking`."""
    id, variable = checked_columns(curves, id, variable)
    occasions = Visits.read(curves, visits, id, variable, weights).occasions
    _, person, counts = np.unique(occasions.person, return_inverse=True, return_counts=True)

    # People are what was sampled, so each has one weight, and the priors see their effective size.
    sampling = Sampling(np.bincount(person, occasions.weights) / counts)
    followed = np.flatnonzero(counts > 1)
    _check_enough(sampling.take(followed), id, variable)
    weights = sampling.effective_weights[person]

    scores = winsorised(occasions.scores, weights, np.zeros(len(person)), "visits")
    basis = _basis(occasions.age, weights, variable)
    likelihood = Likelihood.of(basis, replace(occasions, scores=scores), weights)
    parameters = _posterior_mode(likelihood)

    shortest_gap, longest_gap = _gaps(occasions)
    return SmoothCorrelation(
        id=id,
        variable=variable,
        shortest_gap=shortest_gap,
        longest_gap=longest_gap,
        uses_intervals=True,
        basis=basis,
        coefs=likelihood.coefs(parameters),
        power=float(parameters[-1]),
        n_people=len(followed),
        n_visits=len(person),
    )


def _check_enough(followed: Sampling, id: str, variable: str) -> None:
    """`followed` has a row for each person with two visits or more."""
    found = f"{followed.n_rows} of the values of {id!r} have scores at more than one {variable}"
    if followed.n_rows < FEWEST_PEOPLE:
        raise InputError(
            f"Only {found}; tracking needs at least {FEWEST_PEOPLE}, and better hundreds. Estimate "
            "it from a cohort, and pass one person's visits to scores() or forecast()."
        )
    if followed.n_rows < FEW_PEOPLE:
        warn(f"Only {found}, so gains and forecasts are rough.")
    elif round(followed.effective_size) < FEW_PEOPLE:
        warn(
            f"{found}, but their weights are so unequal that they count as "
            f"{followed.effective_size:.0f} people, so gains and forecasts are rough."
        )


def _basis(age: Array, weights: Array, variable: str) -> SplineBasis:
    """Knots at quantiles of age, since visits are closest where growth is fastest."""
    # The knots are saved, so none is the age of one visit: each is the mean of some quantiles.
    low, high = possible_range(np.sort(age), lambda value, end: True)
    levels = np.arange(1, INTERVALS)[:, None] / INTERVALS + KNOT_WINDOW
    # Where a level falls between two ages of a fixed schedule, the knot goes midway.
    from_below = weighted_quantile(age, levels, weights)
    from_above = -weighted_quantile(-age, 1 - levels, weights)
    inner = np.hstack([from_below, from_above]).mean(axis=1)
    inner = np.unique(inner[(inner > low) & (inner < high)])
    knots = np.concatenate([[low] * (DEGREE + 1), inner, [high] * (DEGREE + 1)])
    return SplineBasis(variable, knots, DEGREE, low, high)


def _gaps(occasions: Occasions) -> tuple[float, float]:
    """A short gap between successive visits, and the longest between any two of one person."""
    later = np.flatnonzero(occasions.has_earlier)
    successive = occasions.age[later] - occasions.age[later - 1]
    first_visits = np.searchsorted(occasions.person, occasions.person)
    since_first = occasions.age - occasions.age[first_visits]
    shortest = np.quantile(successive, SHORT_SHARE, method="lower")
    # These are saved too, so neither is one person's own.
    return float(f"{shortest:.3g}"), padded_range(np.sort(since_first))[1]


def _posterior_mode(likelihood: Likelihood) -> Array:
    """The parameters that maximise the penalised likelihood, within their bounds.

    The outer products of the gradients stand for the curvature, so that a large cohort needs few
    passes. Levenberg and Marquardt's damping shortens the steps where that is a poor guide.
    """
    lower, upper = likelihood.bounds
    parameters = likelihood.prior_mean
    likelihood = likelihood.settled(parameters)
    loss, gradient, information = likelihood.penalised(parameters)
    damping = 1.0
    stretch = 1.0

    for _ in range(MOST_ITERATIONS):
        curvature = (information + damping * np.eye(len(parameters))) / stretch
        step = _bounded_step(gradient, curvature, lower - parameters, upper - parameters)
        promised = -(gradient @ step + step @ curvature @ step / 2)
        if promised < TOLERANCE:
            return parameters
        trial = np.clip(parameters + step, lower, upper)
        trial_loss, trial_gradient, trial_information = likelihood.penalised(trial)

        # Be bolder after a step that kept its promise, and more careful after one that did not.
        kept = (loss - trial_loss) / promised
        if kept > 0.75:
            damping = max(damping / 3, LEAST_DAMPING)
        elif kept < 0.25 and stretch == 1:
            damping *= 4
        # Far from the mode the gradients are large, so their products overstate the curvature.
        stretch = 2 * stretch if kept > 1.5 else max(stretch / 2, 1.0)
        if kept <= 0:
            continue

        parameters = trial
        loss = trial_loss
        gradient = trial_gradient
        information = trial_information
        # What stands for an interval depends on the parameters, so it follows them.
        if likelihood.has_intervals:
            likelihood = likelihood.settled(parameters)
            loss, gradient, information = likelihood.penalised(parameters)

    warn("The correlation of the z-scores did not settle. Check the visits.", ConvergenceWarning)
    return parameters


def _bounded_step(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    """The step between `lower` and `upper` that minimises the quadratic model of the loss."""
    from scipy.optimize import lsq_linear

    root = np.linalg.cholesky(curvature)
    target = -np.linalg.solve(root, gradient)
    return lsq_linear(root.T, target, (lower, upper), method="bvls").x
