"""Shifting and scaling a chart's z-scores to suit a new site."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves, Distribution
from qgrowth.curves.statistics import FitStatistics
from qgrowth.curves.support.exposure import factor_exposures
from qgrowth.errors import InputError, warn
from qgrowth.formula import Layout
from qgrowth.frames.columns import Column, read_labels
from qgrowth.frames.table import Level, Table
from qgrowth.frames.text import check_distinct
from qgrowth.messages import listing, shown
from qgrowth.references.derived import with_covariate, without_fit
from qgrowth.references.scoring import (
    row_weights,
    scored,
    winsorised,
    with_intervals,
)
from qgrowth.references.site_effects import shifts_and_scales
from qgrowth.sampling import Sampling
from qgrowth.scores.centiles import values_at, z_scores

# A larger share of unexplained ties gets a warning. It is a convention.
MOST_TIED = 0.2
# The summary lists this many sites, which is as many as fit a few lines.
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
    uses_intervals: bool = True
    """Whether a tie scores the middle of its centiles at the site. In files of format 2 it does
    not: its middle on the original chart is shifted and scaled like any other score."""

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
        original = replace(curves, distribution=self.original)
        scores = z_scores(original, located, y)
        z = (scores.z - shift) / scale
        if self.uses_intervals and scores.tied.any():
            recorded = with_intervals(original, located, y, scores.z)
            z = np.where(scores.tied, recorded.standardised(shift, scale), z)
        return z, scores.beyond, scores.tied

    def _of_rows(self, located: CovariateRows) -> tuple[Array, Array]:
        codes = np.zeros(len(located.usable), dtype=np.intp)
        if self.by is not None:
            codes[located.usable] = located.values[self.by]
        return self.shift[codes], self.scale[codes]


def adapt(
    curves: Curves, statistics: FitStatistics, controls: Any, by: Any, weights: Any = None
) -> tuple[Curves, FitStatistics]:
    """See `Reference.adapt`."""
    table = Table(controls)
    labels = _read_sites(curves.layout, table, by)
    scores, unexplained_ties = scored(curves, controls)
    weights = row_weights(table, weights)
    used = ~np.isnan(scores.z) & (weights > 0)
    if not used.any():
        raise InputError(
            "No control has the response, every covariate and a positive weight. Check the data."
        )
    layout, feature, sites = _with_sites(curves.layout, labels, used)
    used &= sites >= 0
    if not used.any():
        raise InputError(f"Column {by!r} holds none of the chart's levels. Check its spelling.")
    _warn_of_ties(unexplained_ties[used])

    levels = layout.features[feature].levels if feature else ("",)
    counts = np.bincount(sites[used], minlength=len(levels))
    absent = [level for level, count in zip(levels, counts, strict=True) if not count]
    if absent:
        warn(f"There are no controls where {by} is {listing(absent)}, so those curves stay put.")

    # Estimate for the sites that have controls.
    present, codes = np.unique(sites[used], return_inverse=True)
    sampling = Sampling(weights[used])
    scores = winsorised(scores.take(used), sampling.weights, codes, "controls")
    shift = np.zeros(len(levels))
    scale = np.ones(len(levels))
    shift[present], scale[present] = shifts_and_scales(scores, sampling, codes)

    adaptation = Adaptation(shift, scale, feature, curves.distribution)
    statistics = _with_note(statistics, _description(adaptation, by, levels, counts))
    support = curves.support
    if feature:
        exposures = factor_exposures(by, levels, sites[used])
        support = replace(support, exposures=(*support.exposures, *exposures))
    return (
        replace(curves, layout=layout, support=support, distribution=adaptation),
        without_fit(statistics, len(curves.tau), _params(adaptation, levels)),
    )


def _read_sites(layout: Layout, table: Table, by: Any) -> Column | None:
    """The column `by` as labels, if one is named."""
    if by is None:
        return None
    if not isinstance(by, str) or by in layout.response_inputs:
        raise InputError(f"by={shown(by)} must name one column of labels, such as by='site'.")
    column = read_labels(by, table[by], table.rows())
    n_levels = np.count_nonzero(np.bincount(column.values[~column.missing()]))
    if n_levels > limits.LEVELS:
        raise InputError(
            f"by={by!r} has {n_levels:,} levels, and the limit is {limits.LEVELS:,}. Name a "
            "column of sites, or merge some."
        )
    return column


def _with_sites(
    layout: Layout, labels: Column | None, used: Array
) -> tuple[Layout, str | None, Array]:
    """A layout that reads the labels, the feature that holds them, and each control's level."""
    if labels is None:
        return layout, None, np.zeros(len(used), dtype=np.intp)
    by = labels.name
    if by not in layout.covariates:
        present = labels.take(np.flatnonzero(used & ~labels.missing()), None)
        if not present.levels:
            raise InputError(f"Column {by!r} is missing for every control. Fill it in.")
        check_distinct(present)
        return with_covariate(layout, present), by, labels.recoded(present.levels)
    for name, feature in layout.features.items():
        if feature.levels and layout.expressions[name].value == by:
            return layout, name, labels.recoded(feature.levels)
    raise InputError(
        f"by={by!r} is a covariate that the chart does not use as a factor. Copy it to a column "
        "of labels with another name, and give that."
    )


def _warn_of_ties(tied: Array) -> None:
    if tied.mean() > MOST_TIED:
        warn(
            f"{tied.mean():.0%} of the controls tie with others, as on a floor, so the shift and "
            "the scale are rough. Fit the chart with bounds= or rounding=, or check the result "
            "with calibration()."
        )


def _params(adaptation: Adaptation, levels: tuple[Level, ...]) -> dict[str, float]:
    params = {}
    for level, shift, scale in zip(levels, adaptation.shift, adaptation.scale, strict=True):
        suffix = f"[{level}]" if adaptation.by else ""
        params[f"shift{suffix}"] = shift
        params[f"scale{suffix}"] = scale
    return params


def _description(
    adaptation: Adaptation, by: str | None, levels: tuple[Level, ...], counts: Array
) -> str:
    """What the summary says of this adaptation."""
    if len(levels) > MOST_LISTED:
        return f"to {len(levels):,} levels of {by}, from {counts.sum():,} controls; see params"
    parts = []
    for code, level in enumerate(levels):
        name = f"{by} {level}: " if by else ""
        parts.append(
            f"{name}shift {adaptation.shift[code]:+.2f} SD, scale {adaptation.scale[code]:.2f}, "
            f"{counts[code]:,} controls"
        )
    return "; ".join(parts)


def _with_note(statistics: FitStatistics, description: str) -> FitStatistics:
    earlier = statistics.notes.get("Adapted")
    if earlier:
        description = f"{earlier}; then {description}"
    return replace(statistics, notes=statistics.notes | {"Adapted": description})
