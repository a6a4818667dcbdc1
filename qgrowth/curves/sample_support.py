"""Where the covariates of a sample lie, in the summaries that its curves keep."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array, evenly_spread
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS, level_ranges
from qgrowth.curves.support.axes import Axis, GroupAxis, NumberAxis, few_whole_values
from qgrowth.curves.support.nominal import nominal_range
from qgrowth.curves.support.region import occupancies
from qgrowth.curves.support.support import Support
from qgrowth.curves.support.trends import fit_trend
from qgrowth.curves.typical import group_values, main_covariate
from qgrowth.formula import Sample
from qgrowth.frames.columns import Kind
from qgrowth.frames.outliers import bulk, missing_codes

# Trends come from at most this many rows.
MOST_ROWS = 20_000


def with_support(curves: Curves, sample: Sample) -> Curves:
    """The curves, knowing where the covariates of `sample` lie."""
    return replace(curves, ranges=level_ranges(sample), support=_support(curves, sample))


def _support(curves: Curves, sample: Sample) -> Support:
    known = sample.layout.covariates
    ordered = {n: np.sort(sample.columns[n]) for n, c in known.items() if c.kind in RANGED_KINDS}
    whole = {
        name: values
        for name, x in ordered.items()
        if known[name].kind == "numeric" and (values := few_whole_values(x)) is not None
    }
    curves = replace(curves, support=Support(whole_values=whole))
    along, groups = main_covariate(curves), group_values(curves)
    # The main covariate and the groups come first, since only the first few are combined.
    axes: dict[str, Axis] = {
        name: GroupAxis(groups[name]) if name in groups else NumberAxis.of(ordered[name])
        for name in dict.fromkeys([*([along] if along else []), *groups, *ordered])
    }
    rows = evenly_spread(min(MOST_ROWS, len(sample.y)), len(sample.y))
    columns, weights = {name: sample.columns[name][rows] for name in axes}, sample.weights[rows]
    others = [name for name in ordered if name != along and name not in groups]
    trends = {name: fit_trend(axes, columns, weights, name, along) for name in others if along}
    return Support(
        nominal={n: nominal_range(sample, n, x) for n, x in ordered.items() if n not in whole},
        trimmed={n: ends for n, x in ordered.items() if (ends := _trimmed(x, known[n].kind))},
        whole_values=whole,
        axes=axes,
        occupancies=occupancies(axes, sample.columns, len(sample.y)),
        trends={name: trend for name, trend in trends.items() if trend is not None},
    )


def _trimmed(ordered: Array, kind: Kind) -> tuple[float, float] | None:
    """The range of sorted values without codes and strays, or None if that is the whole range."""
    codes = missing_codes(ordered) if kind == "numeric" else []
    low, high = map(float, bulk(ordered[~np.isin(ordered, codes)] if codes else ordered))
    return (low, high) if low < high and (low, high) != (ordered[0], ordered[-1]) else None
