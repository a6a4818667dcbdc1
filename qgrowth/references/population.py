"""The rows from which to fit the chart of a subject or site that a fit has not seen.

Such a chart is a fit without the penalised intercepts. Each row's own subject is first exchanged
for one drawn from a normal distribution. So every subject informs the spread at every age, and
sites that cover different ages do not bend the curves. Where the subjects contradict that
distribution, being skewed or spreading out with age, the rows are fitted as they stand.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.curves.typical import held_values, main_covariate, subject_factors
from qgrowth.errors import InputError, warn
from qgrowth.formula import Layout, Sample
from qgrowth.references.scoring import MAD_TO_SD

# The normal distribution is given up at this p-value, given this many levels for each moment.
SIGNIFICANCE = 0.01
LEVELS_FOR_A_MOMENT = 4
FEW_LEVELS = 5
# Residuals are drawn in to this many robust SDs, so that a typing error does not make a site.
FURTHEST = 6
GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """The one-way analysis of variance of residuals by a factor."""

    codes: Array
    means: Array
    between: float
    within: float

    @classmethod
    def of(cls, residuals: Array, codes: Array, weights: Array) -> VarianceComponents:
        counts = np.bincount(codes)
        means = np.bincount(codes, weights * residuals) / np.bincount(codes, weights)
        squares = np.average((residuals - means[codes]) ** 2, weights=weights) * len(codes)
        within = float(squares / max(len(codes) - len(counts), 1))
        between = max(float(means.var(ddof=1) - within * np.mean(1 / counts)), 0.0)
        return cls(codes, means, between, within)

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes)

    @property
    def share(self) -> float:
        """The intraclass correlation."""
        return self.between / (self.between + self.within or 1.0)


def population_sample(curves: Curves, sample: Sample) -> tuple[Sample, dict[str, str]]:
    """The sample to fit without the intercepts, and lines for the summary."""
    names = sorted(subject_factors(curves), key=lambda n: len(curves.layout.covariates[n].levels))
    if not names:
        raise InputError(
            "population() needs a fit with penalised intercepts for subjects or sites, such as "
            "ps(C(id)), of a column that no other term reads. Without them, the fit's own "
            "curves are those of the population."
        )
    y, weights = curves.response.forward(sample.y), sample.weights
    residuals, moved = _residuals(curves, sample, names), np.zeros(len(y))
    labels, notes, overlap = dict(sample.labels), {}, np.ones(len(y))
    for number, name in enumerate(names):
        parts = VarianceComponents.of(residuals, sample.columns[name], weights)
        count, exchange = len(parts.means), _exchange(parts, _even_scores(curves, sample, number))
        normal = not _contradicts(residuals, residuals + exchange, parts, _trends(sample, names))
        residuals = residuals - parts.means[parts.codes]
        notes[f"New {name}"] = (
            f"{'normal' if normal else 'as in the data'}, with SD {parts.between**0.5:.3g} "
            f"between {count:,} levels"
        )
        if count < FEW_LEVELS:
            warn(f"{name} has only {count} levels, so the spread between them is a rough guess.")
        if normal:
            moved += exchange
        else:
            overlap += parts.share * (parts.counts[parts.codes] - 1)
            labels.setdefault("cluster", parts.codes)
    # Rows of one subject repeat each other, so one who came often must not count for more.
    weights = weights / overlap * (weights.sum() / (weights / overlap).sum())
    layout = _without(sample.layout, names)
    pooled = replace(
        sample,
        layout=layout,
        columns={name: sample.columns[name] for name in layout.covariates},
        values={label: sample.values[label] for label in layout.features},
        y=_moved_response(curves, sample.y, moved),
        weights=weights if np.ptp(overlap) else sample.weights,
        weighted=sample.weighted or bool(np.ptp(overlap)),
        labels=labels,
    )
    return pooled, notes


def holds_out_subjects(curves: Curves, sample: Sample) -> bool:
    """Whether leaving out a cluster leaves out all the rows of a subject with an intercept."""
    clusters = sample.labels.get("cluster")
    return clusters is not None and any(
        np.unique([sample.columns[name], clusters], axis=1).shape[1]
        == len(curves.layout.covariates[name].levels)
        for name in subject_factors(curves)
    )


def _residuals(curves: Curves, sample: Sample, names: list[str]) -> Array:
    """From the central curve of a typical subject, on the fitting scale."""
    count, held = len(sample.y), held_values(curves)
    located = curves.locate(sample.columns | {n: held[n].repeat(count) for n in names}, count)
    centre = curves.quantiles(located)[:, central(curves.tau)]
    residuals = curves.response.forward(sample.y) - curves.response.forward(centre)
    middle = np.median(residuals)
    reach = FURTHEST * max(MAD_TO_SD * np.median(np.abs(residuals - middle)), residuals.std())
    return np.clip(residuals, middle - reach, middle + reach)


def _exchange(parts: VarianceComponents, scores: Array) -> Array:
    """What takes each row from its own level to a new one.

    The variance allows for the error of the levels' mean, and gives back what subtracting a
    level's own mean takes from its rows.
    """
    variance = parts.between * (1 + 1 / len(parts.means)) + parts.within / parts.counts[parts.codes]
    precision = 1 / (parts.between + parts.within / parts.counts + 1e-300)
    mean = np.average(parts.means, weights=precision / precision.max())
    return mean - parts.means[parts.codes] + np.sqrt(variance) * scores


def _contradicts(actual: Array, drawn: Array, parts: VarianceComponents, trends: Array) -> bool:
    """Whether actual residuals differ from drawn ones in shape, or in how their spread changes.

    It is Hotelling's test on each level's mean difference in a few moments.
    """

    def moments(residuals: Array) -> Array:
        u = np.clip((residuals - drawn.mean()) / (drawn.std() or 1.0), -4, 4)
        # For normal u, these measures of skewness and kurtosis ignore its mean and its SD.
        shape = [u * np.abs(u) - 1.6 * u, np.abs(u) - 0.4 * u**2]
        return np.array([*shape, *(trends * np.abs(u))])

    differences = moments(actual) - moments(drawn)
    by_level = np.array([np.bincount(parts.codes, row) / parts.counts for row in differences])
    size, count = by_level.shape
    if count < LEVELS_FOR_A_MOMENT * size:
        return False
    mean = by_level.mean(axis=1)
    t_squared = count * mean @ np.linalg.pinv(np.cov(by_level)) @ mean
    ratio = t_squared * (count - size) / (size * (count - 1))
    return bool(special.fdtrc(size, count - size, ratio) < SIGNIFICANCE)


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


def _even_scores(curves: Curves, sample: Sample, number: int) -> Array:
    """Normal scores that are evenly spread at every age, whatever the order of the rows."""
    along, count = main_covariate(curves), len(sample.y)
    order = np.lexsort([sample.y, *([sample.columns[along]] if along else [])])
    # Multiples of an irrational number fill the unit interval evenly. Each factor has its own.
    ranks = (np.arange(count) * GOLDEN_RATIO ** (1 / (number + 1)) % 1).argsort().argsort()
    scores = np.empty(count)
    scores[order] = special.ndtri((ranks + 0.5) / count)
    return scores


def _moved_response(curves: Curves, y: Array, moved: Array) -> Array:
    if not moved.any():
        return y
    response = curves.response
    # A count stands for the middle of its jittered values, since the way back rounds down.
    moved_y = response.back(response.forward(y + response.counts / 2) + moved)
    # How far past a bound a row on it lies is unknown, so it stays there.
    return np.where(np.isin(y, response.bounds), y, moved_y)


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
