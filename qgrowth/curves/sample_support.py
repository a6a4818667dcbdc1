"""Where the covariates of a sample lie, in the summaries that its curves keep."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array, central, evenly_spread
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS, level_ranges, measured_on
from qgrowth.curves.support.axes import Axis, GroupAxis, NumberAxis, few_whole_values
from qgrowth.curves.support.exposure import sample_exposures
from qgrowth.curves.support.gaps import bent_gaps, planned_gaps, unseen_phases
from qgrowth.curves.support.nominal import nominal_range, stored_range
from qgrowth.curves.support.region import occupancies
from qgrowth.curves.support.support import Support
from qgrowth.curves.support.trends import Trend, fit_trend
from qgrowth.curves.typical import group_values, main_covariate, typical_columns
from qgrowth.formula import Columns, Covariate, Feature, Layout, Sample, Values
from qgrowth.frames.anonymous import padded_range
from qgrowth.frames.codes import missing_codes
from qgrowth.frames.outliers import bulk
from qgrowth.terms.term import design_rows

# Trends come from at most this many rows, for speed.
MOST_ROWS = 20_000


def with_support(curves: Curves, sample: Sample) -> Curves:
    """The curves, knowing where the covariates of `sample` lie.

    Their layout gets ranges that are nobody's own value, so it is not the sample's.
    """
    ordered = {}
    whole_values = {}
    for name, known in sample.layout.covariates.items():
        if known.kind in RANGED_KINDS:
            ordered[name] = np.sort(sample.columns[name])
        if known.kind == "numeric":
            values = few_whole_values(ordered[name])
            if values is not None:
                whole_values[name] = values
    measured = {name: x for name, x in ordered.items() if name not in whole_values}

    # The ranges.
    layout = _stored_layout(sample, measured)
    nominal = {}
    trimmed = {}
    for name, x in measured.items():
        known = layout.covariates[name]
        nominal[name] = nominal_range(sample, name, x, (known.low, known.high))
        main_range = _without_outliers(x, known)
        if main_range != (known.low, known.high):
            trimmed[name] = main_range
    support = Support(nominal=nominal, trimmed=trimmed, whole_values=whole_values)
    curves = replace(curves, layout=layout, ranges=level_ranges(sample, layout), support=support)

    # What lies where within them.
    axes = _axes(curves, ordered)
    support = replace(
        support,
        axes=axes,
        occupancies=occupancies(axes, sample.columns, len(sample.y)),
        trends=_trends(sample, axes, main_covariate(curves)),
        exposures=sample_exposures(sample, curves.terms, layout, whole_values),
    )

    # Gaps are judged on the typical person's curve, which needs the trends.
    curves = replace(curves, support=support)
    gaps = _gaps(curves, sample, measured)
    return replace(curves, support=replace(support, gaps=gaps))


def _stored_layout(sample: Sample, ordered: Columns) -> Layout:
    """The sample's layout, with its exact ranges moved out a little."""
    covariates = dict(sample.layout.covariates)
    for name, x in ordered.items():
        low, high = stored_range(sample, name, x)
        covariates[name] = replace(covariates[name], low=low, high=high)

    features = {}
    for label, feature in sample.layout.features.items():
        features[label] = _stored_feature(sample, feature, covariates)
    return replace(sample.layout, covariates=covariates, features=features)


def _stored_feature(sample: Sample, feature: Feature, covariates: dict[str, Covariate]) -> Feature:
    """A feature whose range holds that of the rows, and ends at none of them."""
    if feature.levels:
        return feature
    low = np.full(len(feature.names), np.inf)
    high = np.full(len(feature.names), -np.inf)

    # A function of one covariate is usually least and greatest at its ends, which are stored.
    name = measured_on(sample.layout, feature.label)
    if name is not None:
        ends = np.array([covariates[name].low, covariates[name].high])
        at_ends = sample.layout.evaluate({name: ends}, [feature.label])[feature.label]
        low = at_ends.min(axis=0)
        high = at_ends.max(axis=0)

    # Any other extreme is some row's value, and is padded itself.
    for k, column in enumerate(sample.values[feature.label].T):
        reaches_low = low[k] <= feature.low[k]
        reaches_high = high[k] >= feature.high[k]
        if not (reaches_low and reaches_high):
            padded_low, padded_high = padded_range(np.sort(column))
            low[k] = low[k] if reaches_low else padded_low
            high[k] = high[k] if reaches_high else padded_high
    return replace(feature, low=tuple(low.tolist()), high=tuple(high.tolist()))


def _without_outliers(ordered: Array, known: Covariate) -> tuple[float, float]:
    """The stored range of sorted values, less any codes for missing and values far from all."""
    kept = ordered
    if known.kind == "numeric":
        codes = missing_codes(ordered)
        if codes:
            kept = ordered[~np.isin(ordered, codes)]
    least, greatest = bulk(kept)
    if least == greatest:
        return known.low, known.high

    kept = kept[np.searchsorted(kept, least) : np.searchsorted(kept, greatest, side="right")]
    low, high = padded_range(kept)
    if least == ordered[0]:
        low = known.low
    if greatest == ordered[-1]:
        high = known.high
    return max(low, known.low), min(high, known.high)


def _axes(curves: Curves, ordered: Columns) -> dict[str, Axis]:
    """The main covariate's axis and the groups' come first, as only the first few are combined."""
    groups = group_values(curves)
    axes: dict[str, Axis] = {}
    for name in (main_covariate(curves), *groups, *ordered):
        if name is None or name in axes:
            continue
        known = curves.layout.covariates[name]
        if name in groups:
            axes[name] = GroupAxis(groups[name])
        else:
            axes[name] = NumberAxis.of(ordered[name], (known.low, known.high))
    return axes


def _trends(sample: Sample, axes: dict[str, Axis], along: str | None) -> dict[str, Trend]:
    """The trend of each other number that varies with the main covariate, `along`, or a group."""
    others = [name for name, axis in axes.items() if isinstance(axis, NumberAxis) and name != along]
    if along is None or not others:
        return {}
    rows: Array | slice = slice(None)
    if len(sample.y) > MOST_ROWS:
        rows = evenly_spread(MOST_ROWS, len(sample.y))
    columns = {name: sample.columns[name][rows] for name in axes}

    trends = {}
    for name in others:
        trend = fit_trend(axes, columns, sample.weights[rows], name, along)
        if trend is not None:
            trends[name] = trend
    return trends


def _gaps(curves: Curves, sample: Sample, ordered: Columns) -> dict[str, Array]:
    """The wide gaps between planned visits, for each covariate whose curves can bend."""
    layout = curves.layout
    smoothed = {spline.feature for term in curves.terms for spline in term.splines}
    computed = {label for label, node in layout.expressions.items() if node.kind != "name"}
    can_bend = {measured_on(layout, label) for label in smoothed | computed}

    found = {}
    for name, x in ordered.items():
        if name not in can_bend:
            continue
        gaps = np.empty((0, 2))
        candidates = planned_gaps(x)
        if len(candidates):
            gaps = _bent_gaps(curves, sample, name, candidates)
        if name in curves.periods:
            ends = (layout.covariates[name].low, layout.covariates[name].high)
            gaps = np.vstack([gaps, unseen_phases(x, ends, curves.periods[name])])
        if len(gaps):
            found[name] = gaps
    return found


def _bent_gaps(curves: Curves, sample: Sample, name: str, candidates: Array) -> Array:
    """`bent_gaps` of one covariate, with the curves and the response on the fitting scale."""
    # Ties are sorted by the response, so that the order of the file does not matter.
    order = np.lexsort((sample.y, sample.columns[name]))

    def typical_curve(x: Array) -> Array:
        located = curves.locate(typical_columns(curves, {name: x}, len(x)), len(x))
        heights = np.full(len(x), np.nan)
        heights[located.usable] = _central_curve(curves, located.values, located.usable.sum())
        return heights

    def residuals(positions: Array) -> Array:
        rows = order[positions]
        values = {label: value[rows] for label, value in sample.values.items()}
        y = curves.response.on_fitting_scale(sample.y[rows])
        return np.asarray(y - _central_curve(curves, values, len(rows)))

    return bent_gaps(sample.columns[name][order], candidates, typical_curve, residuals)


def _central_curve(curves: Curves, values: Values, count: int) -> Array:
    design = design_rows(curves.terms, values, count)
    coefs = curves.coefs[:, central(curves.tau)]
    return np.asarray((design.values * coefs[design.columns]).sum(axis=1))
