"""The rows from which to fit the chart of a subject or site that a fit has not seen.

Such a chart is a fit without the penalised intercepts. Each row's own subject is first exchanged
for one drawn from a normal distribution. So every subject informs the spread at every age, and
sites that cover different ages do not bend the curves. Where the subjects contradict that
distribution, being skewed or spreading out with age, the rows are fitted as they stand.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array, central
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.curves.typical import held_values, main_covariate, subject_factors
from qgrowth.errors import InputError, warn
from qgrowth.formula import Layout, Sample
from qgrowth.methods.gcrq.population.components import VarianceComponents, imputed

# The normal distribution is given up at this p-value, given this many levels for each moment.
SIGNIFICANCE = 0.01
LEVELS_FOR_A_MOMENT = 4
# An SD between fewer levels than this has an error of over a third.
FEW_LEVELS = 5
# Residuals are drawn in to this many SDs, so that a typing error does not make a site.
FURTHEST = 6
GOLDEN_RATIO = (1 + 5**0.5) / 2


def population_sample(curves: Curves, sample: Sample) -> tuple[Sample, dict[str, str]]:
    """The sample to fit without the intercepts, and lines for the summary."""
    names = sorted(subject_factors(curves), key=lambda n: len(curves.layout.covariates[n].levels))
    if not names:
        raise InputError(
            "population() needs a fit with penalised intercepts for subjects or sites, such as "
            "ps(C(id)), of a column that no other term reads. Without them, the fit's own "
            "curves are those of the population."
        )
    response = curves.response
    centre = _typical_centre(curves, sample, names)
    residuals = _drawn_in(response.on_fitting_scale(sample.y) - centre)

    # A censored row stands for a value beyond its limit, which a new subject may bring inside.
    codes = sample.columns[names[-1]]
    completed = imputed(residuals, response.censored(sample.y), codes, sample.sampling)
    underlying = response.on_fitting_scale(sample.y) + (completed - residuals)
    residuals = completed

    # Each factor in turn, from the coarsest, is exchanged or else left in the rows.
    moved = np.zeros(len(sample.y))
    # Moved values are recorded in steps once more, and the first exchange allows for that.
    added_by_steps = response.step_variance(sample.y)
    repeats = np.ones(len(sample.y))
    labels = dict(sample.labels)
    notes = {}
    for number, name in enumerate(names):
        parts = VarianceComponents(residuals, sample.columns[name], sample.weights)
        scores = special.ndtri(_even_shares(curves, sample, number))
        if _contradicts(parts, residuals + _exchange(parts, scores), _trends(sample, names)):
            kind = "as in the data"
            repeats += parts.share * (parts.counts[parts.codes] - 1)
            labels.setdefault("cluster", parts.codes)
        else:
            kind = "normal"
            moved += _exchange(parts, scores, added_by_steps)
            added_by_steps = np.zeros(len(sample.y))
        count = len(parts.means)
        notes[f"New {name}"] = f"{kind}, with SD {parts.between**0.5:.3g} between {count:,} levels"
        if count < FEW_LEVELS:
            warn(f"{name} has only {count} levels, so the spread between them is a rough guess.")
        residuals = residuals - parts.means[parts.codes]

    layout = _without(sample.layout, names)
    pooled = replace(
        sample,
        layout=layout,
        columns={name: sample.columns[name] for name in layout.covariates},
        values={label: sample.values[label] for label in layout.features},
        labels=labels,
    )
    if moved.any():
        pooled = replace(pooled, y=response.recorded(underlying + moved))
    if np.ptp(repeats):
        # Rows of one subject repeat each other, so one who came often must not count for more.
        weights = sample.weights / repeats
        weights *= sample.weights.sum() / weights.sum()
        pooled = replace(pooled, weights=weights, weighted=True)
    return pooled, notes


def holds_out_subjects(curves: Curves, sample: Sample) -> bool:
    """Whether leaving out a cluster leaves out all the rows of a subject with an intercept."""
    if sample.sampling.clusters is None:
        return False
    for name in subject_factors(curves):
        pairs = np.unique([sample.columns[name], sample.sampling.units], axis=1)
        if pairs.shape[1] == len(curves.layout.covariates[name].levels):
            return True
    return False


def _typical_centre(curves: Curves, sample: Sample, names: list[str]) -> Array:
    """The central curve of a typical subject at each row, on the fitting scale and unclipped."""
    count = len(sample.y)
    held = held_values(curves)
    typical = {name: held[name].repeat(count) for name in names}
    design = curves.design(curves.locate(sample.columns | typical, count))
    return design @ curves.coefs[:, central(curves.tau)]


def _drawn_in(residuals: Array) -> Array:
    middle = np.median(residuals)
    robust_sd = np.median(np.abs(residuals - middle)) / special.ndtri(0.75)
    reach = FURTHEST * max(robust_sd, residuals.std())
    return np.clip(residuals, middle - reach, middle + reach)


def _exchange(parts: VarianceComponents, scores: Array, added_later: Array | float = 0.0) -> Array:
    """What takes each row from its own level to a new one, at the normal `scores`.

    The variance allows for the error of the levels' mean, and gives back what subtracting a
    level's own mean takes from its rows. It leaves out the variance that is `added_later`.
    """
    of_new_level = parts.between * (1 + 1 / parts.levels.effective_size)
    variance = of_new_level + parts.within * parts.mean_errors[parts.codes]
    # A move that is small beside a step is mostly rounded away, and then less is added.
    variance = np.maximum(variance - added_later, variance / 2)
    return parts.mean - parts.means[parts.codes] + np.sqrt(variance) * scores


def _contradicts(parts: VarianceComponents, drawn: Array, trends: Array) -> bool:
    """Whether the residuals differ from `drawn` ones in shape, or in how their spread changes.

    It is Hotelling's test on each level's mean difference in a few moments.
    """
    mean = np.average(drawn, weights=parts.weights)
    sd = np.sqrt(np.average((drawn - mean) ** 2, weights=parts.weights))
    if sd == 0:
        return False
    differences = _moments((parts.residuals - mean) / sd, trends)
    differences -= _moments((drawn - mean) / sd, trends)
    by_level = np.array([np.bincount(parts.codes, row) / parts.counts for row in differences]).T

    n_moments = by_level.shape[1]
    n_levels = parts.levels.effective_size
    if n_levels < LEVELS_FOR_A_MOMENT * n_moments:
        return False
    shares = parts.levels.weights / parts.levels.weights.sum()
    average = shares @ by_level
    totals = parts.levels.unit_totals(sparse.csr_array(shares[:, None] * (by_level - average)))
    t_squared = average @ np.linalg.pinv((totals.T @ totals).toarray()) @ average
    ratio = t_squared * (n_levels - n_moments) / (n_moments * (n_levels - 1))
    return bool(special.fdtrc(n_moments, n_levels - n_moments, ratio) < SIGNIFICANCE)


def _moments(u: Array, trends: Array) -> Array:
    """Robust measures of skewness, kurtosis and changing spread, for standardised residuals."""
    u = np.clip(u, -4, 4)
    size = np.abs(u)
    # For normal u, taking off these multiples leaves both blind to small errors in mean and SD.
    mean_size = np.sqrt(2 / np.pi)
    skewness = u * size - 2 * mean_size * u
    kurtosis = size - mean_size / 2 * u**2
    return np.array([skewness, kurtosis, *(trends * size)])


def _trends(sample: Sample, names: list[str]) -> Array:
    """Centred covariates along which the spread may change: ranks, and a few levels' indicators."""
    trends = []
    for name, known in sample.layout.covariates.items():
        values = sample.columns[name]
        if known.levels and name not in names:
            trends += [values == code for code in range(1, min(len(known.levels), FEW_LEVELS))]
        elif known.kind in RANGED_KINDS:
            trends.append(np.searchsorted(np.sort(values), values) / len(values))
    rows = np.array(trends, dtype=float).reshape(len(trends), len(sample.y))
    return rows - rows.mean(axis=1, keepdims=True)


def _even_shares(curves: Curves, sample: Sample, number: int) -> Array:
    """Numbers in (0, 1) that are evenly spread at every age, whatever the order of the rows."""
    count = len(sample.y)
    along = main_covariate(curves)
    keys = [sample.sampling.ranks]
    if along is not None:
        keys.append(sample.columns[along])
    # Multiples of an irrational number fill the unit interval evenly. Each `number` has its own.
    multiples = np.arange(count) * GOLDEN_RATIO ** (1 / (number + 1)) % 1
    ranks = multiples.argsort().argsort()
    shares = np.empty(count)
    shares[np.lexsort(keys)] = (ranks + 0.5) / count
    return shares


def _without(layout: Layout, names: list[str]) -> Layout:
    """The layout without those covariates, and so without their intercepts."""
    features = {
        label: feature
        for label, feature in layout.features.items()
        if not set(feature.covariates) & set(names)
    }
    return replace(
        layout,
        covariates={name: c for name, c in layout.covariates.items() if name not in names},
        features=features,
        expressions={label: layout.expressions[label] for label in features},
        smooths=tuple(spec for spec in layout.smooths if spec.feature in features),
    )
