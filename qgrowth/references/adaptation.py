"""Shifting and scaling a chart's z-scores to suit a new site."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves, Distribution
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError, warn
from qgrowth.formula import Layout
from qgrowth.frames.columns import read_labels
from qgrowth.frames.table import Table
from qgrowth.frames.text import check_distinct
from qgrowth.messages import listing, shown
from qgrowth.references.derived import with_covariate, without_fit
from qgrowth.references.scoring import scored, winsorised
from qgrowth.scores.centiles import values_at, z_scores

# The priors are t distributions about no change: their long tails let a few controls show a site
# that is far off. These are their scales, for the shift in SD and for the log of the scale.
SHIFT_PRIOR = 0.5
SCALE_PRIOR = 0.25
PRIOR_DF = 3
LEAST_SD = 0.1
MOST_TIED = 0.2
MOST_LISTED = 6


@dataclass(frozen=True, eq=False)
class Adaptation(Distribution):
    """A site's z-score is (z - shift) / scale."""

    shift: Array
    scale: Array
    by: str | None
    """The feature whose levels each have a shift and a scale. Without it there is one of each."""
    original: Distribution
    """The distribution of the curves before they were adapted."""

    @property
    def base(self) -> Distribution:
        return self.original.base

    def values(self, curves: Curves, located: CovariateRows, z: Array) -> Array:
        shift, scale = self._of_rows(located)
        original = replace(curves, distribution=self.original)
        return values_at(original, located, shift[:, None] + scale[:, None] * z)

    def scores(
        self, curves: Curves, located: CovariateRows, y: Array
    ) -> tuple[Array, Array, Array]:
        shift, scale = self._of_rows(located)
        scores = z_scores(replace(curves, distribution=self.original), located, y)
        return (scores.z - shift) / scale, scores.beyond, scores.tied

    def _of_rows(self, located: CovariateRows) -> tuple[Array, Array]:
        codes = np.zeros(len(located.usable), dtype=np.intp)
        if self.by is not None:
            codes[located.usable] = located.values[self.by]
        return self.shift[codes], self.scale[codes]


def adapt(
    curves: Curves, statistics: FitStatistics, controls: Any, by: Any
) -> tuple[Curves, FitStatistics]:
    """See `Reference.adapt`."""
    people = scored(curves, controls)
    used = ~np.isnan(people.z)
    if not used.any():
        raise InputError("No control has both the response and every covariate. Check the data.")
    layout, feature, codes = _sites(curves.layout, Table(controls), by, used)
    levels = layout.features[feature].levels if feature else ("",)
    used &= codes >= 0
    if people.tied[used].mean() > MOST_TIED and not curves.response.counts:
        warn(
            f"{people.tied[used].mean():.0%} of the controls tie with others, as on a floor, so "
            "the shift and the scale are rough. Check the result with calibration()."
        )
    scores = [
        winsorised(people.z[used & (codes == code)], "controls") for code in range(len(levels))
    ]
    if absent := [level for level, z in zip(levels, scores, strict=True) if not len(z)]:
        warn(f"There are no controls where {by} is {listing(absent)}, so those curves stay put.")
    shift, scale = np.array([shift_and_scale(z) for z in scores]).T

    params: dict[str, float] = {}
    lines = []
    for level, z, own_shift, own_scale in zip(levels, scores, shift, scale, strict=True):
        suffix, name = (f"[{level}]", f"{by} {level}: ") if feature else ("", "")
        params |= {f"shift{suffix}": own_shift, f"scale{suffix}": own_scale}
        lines.append(f"{name}shift {own_shift:+.2f} SD, scale {own_scale:.2f}, {len(z):,} controls")
    if len(lines) > MOST_LISTED:
        lines = [f"to {len(lines):,} levels of {by}, from {used.sum():,} controls; see params"]
    line = "; then ".join(filter(None, [statistics.notes.get("Adapted"), "; ".join(lines)]))
    statistics = replace(statistics, notes=statistics.notes | {"Adapted": line})
    adaptation = Adaptation(shift, scale, feature, curves.distribution)
    return (
        replace(curves, layout=layout, distribution=adaptation),
        without_fit(statistics, len(curves.tau), params),
    )


def _sites(layout: Layout, table: Table, by: Any, used: Array) -> tuple[Layout, str | None, Array]:
    """A layout that reads `by`, the feature that holds it, and each control's level."""
    if by is None:
        return layout, None, np.zeros(len(used), dtype=np.intp)
    if not isinstance(by, str) or by in layout.response_inputs:
        raise InputError(f"by={shown(by)} must name one column of labels, such as by='site'.")
    column = read_labels(by, table[by], table.rows())
    if by not in layout.covariates:
        present = column.take(np.flatnonzero(used & ~column.missing()), None)
        if not present.levels:
            raise InputError(f"Column {by!r} is missing for every control. Fill it in.")
        check_distinct(present)
        return with_covariate(layout, present), by, column.recoded(present.levels)
    for label, feature in layout.features.items():
        if feature.levels and layout.expressions[label].value == by:
            return layout, label, column.recoded(feature.levels)
    raise InputError(
        f"by={by!r} is a covariate that the chart does not use as a factor. Copy it to a column "
        "of labels with another name, and give that."
    )


def shift_and_scale(z: Array) -> tuple[float, float]:
    """Posterior means for normal scores: of the log of their SD, and then of their mean."""
    if not len(z):
        return 0.0, 1.0
    scale, df = 1.0, len(z) - 1
    if df:
        log_sd = np.log(max(z.std(ddof=1), LEAST_SD))
        scale = np.exp(
            _posterior_mean(
                lambda t: -df * (t + np.exp(2 * (log_sd - t)) / 2),
                log_sd,
                1 / np.sqrt(2 * df),
                SCALE_PRIOR,
            )
        )
    mean, error = z.mean(), scale / np.sqrt(len(z))
    shift = _posterior_mean(lambda t: -(((t - mean) / error) ** 2) / 2, mean, error, SHIFT_PRIOR)
    return shift, float(scale)


def _posterior_mean(
    log_likelihood: Callable[[Array], Array], estimate: float, error: float, prior: float
) -> float:
    grid = estimate + error * np.linspace(-12, 12, 2001)
    log_density = log_likelihood(grid) - (PRIOR_DF + 1) / 2 * np.log1p(
        (grid / prior) ** 2 / PRIOR_DF
    )
    return float(np.average(grid, weights=np.exp(log_density - log_density.max())))
