"""Curves, and stretches of them, that rest on too few rows or children."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qgrowth.arrays import Array
from qgrowth.checks.finding import Finding, counted, stretch_text
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.ranges import measured_on
from qgrowth.formula import Sample
from qgrowth.messages import shown
from qgrowth.terms.bases import SplineBasis

# With fewer rows expected beyond a curve it is rough; with fewer than one it means nothing.
ROUGH = 3
HANDFUL = 5
# The shares of a covariate's range that a handful of rows may cover, at an end and inside.
LONG_END = 0.2
LONG_GAP = 0.25
# A gap is also this many times as long as any other.
LONGER = 2.5


def too_few_rows(levels: Array, count: int, which: str = "") -> Finding | None:
    """The finding, if any, that not even one of `count` rows is expected beyond a curve."""
    tau, tail = _outermost(levels)
    if count * tail >= 1 - 1e-9:
        return None
    return Finding(
        f"{count} rows{which} are too few for tau={tau:g}: that curve follows the most "
        "extreme rows",
        f"tau={tau:g}",
        f"It needs at least {np.ceil(1 / tail - 1e-9):.0f}, and many more to be precise.",
        grave=True,
    )


def thin_tails(fitted: Fitted) -> Iterator[Finding]:
    """An outer curve with few rows expected beyond it, in all or in a level with its own smooth."""
    tau, tail = _outermost(fitted.curves.tau)
    count, which = _smallest_group(fitted.sample)
    advice = "Fit less extreme centiles, or gather more data."
    if too_few := too_few_rows(fitted.curves.tau, count, which):
        yield too_few
    elif count * tail < ROUGH - 1e-9:
        yield Finding(
            f"Only {count * tail:.1f} of the {count:,} rows{which} are expected beyond the "
            "outermost curve, so it is rough",
            f"tau={tau:g}",
            advice,
        )
    elif fitted.sample.weighted and (worth := effective_rows(fitted.sample.weights)) * tail < 1:
        yield Finding(
            f"The weights are so unequal that the rows are worth about {worth:.0f} equal ones, "
            "too few for the outermost curve",
            f"tau={tau:g}",
            f"Trim the largest weights. {advice}",
            grave=True,
        )


def few_children(fitted: Fitted) -> Iterator[Finding]:
    """An outer curve with less than one cluster expected beyond it, where clusters differ."""
    if (clusters := fitted.sample.labels.get("cluster")) is None:
        return
    (tau, tail), count = _outermost(fitted.curves.tau), int(clusters.max()) + 1
    # Too few rows are another finding, and the median needs no more than any estimate does.
    if count * tail >= 1 - 1e-9 or len(clusters) * tail < 1 - 1e-9 or tail > 0.25:
        return
    if len(clusters) / _design_effect(np.clip(fitted.standardised, -1, 1), clusters) * tail < ROUGH:
        yield Finding(
            f"{count} clusters (children or sites) are too few for tau={tau:g}, however many rows "
            "each has: that curve follows the most extreme of them",
            f"tau={tau:g}",
            f"It needs at least {np.ceil(1 / tail - 1e-9):.0f}, and many more to be precise.",
            grave=True,
        )


def sparse_stretches(fitted: Fitted) -> Iterator[Finding]:
    """A long stretch of a smooth's covariate with a handful of rows, at an end or inside."""
    sample, layout = fitted.sample, fitted.curves.layout
    for feature, by in _smoothed(fitted):
        if (name := measured_on(layout, feature)) is None:
            continue
        levels = layout.features[by].levels if by else ()
        groups = [sample.values[by] == k for k in range(len(levels))] if by else [slice(None)]
        for k, rows in enumerate(groups):
            order = np.argsort(x := sample.values[feature][rows, 0])
            for first, last, count in _long_stretches(x[order]):
                ends = sample.columns[name][rows][order[[first, last]]]
                # A logarithm stretches the first few days of life, which are no long stretch.
                if np.ptp(ends) < LONG_END / 2 * np.ptp(sample.columns[name][rows]):
                    continue
                support = counted(count) if count else "no row"
                level = f" where {by} is {shown(levels[k])}" if by else ""
                yield Finding(
                    f"A long stretch of the curves rests on {support}",
                    stretch_text(layout, name, ends) + level,
                    "Do not judge anyone there. Leave that stretch out of the chart, or gather "
                    "more data in it.",
                )


def _smoothed(fitted: Fitted) -> list[tuple[str, str | None]]:
    """Each feature that has a spline, with the factor by which it varies."""
    features, found = fitted.curves.layout.features, []
    for term in fitted.curves.terms:
        by = next((basis.feature for basis in term.bases if features[basis.feature].levels), None)
        found += [(basis.feature, by) for basis in term.bases if isinstance(basis, SplineBasis)]
    return list(dict.fromkeys(found))


def _long_stretches(x: Array) -> Iterator[tuple[int, int, int]]:
    """The positions that bound each such stretch of sorted values, and the rows within it."""
    last, whole = len(x) - 1, x[-1] - x[0]
    if last < 4 * HANDFUL or whole == 0:
        return
    if x[HANDFUL] - x[0] > LONG_END * whole:
        yield 0, HANDFUL, int((x < x[HANDFUL]).sum())
    inner = x[HANDFUL:-HANDFUL]
    widths = inner[HANDFUL:] - inner[:-HANDFUL]
    first = HANDFUL + int(widths.argmax())
    # Planned visits leave gaps too, but several of like sizes.
    others = widths[np.abs(np.arange(len(widths)) - widths.argmax()) >= HANDFUL]
    if widths.max() > max(LONG_GAP * whole, LONGER * others.max(initial=0)):
        yield first, first + HANDFUL, int(((x > x[first]) & (x < x[first + HANDFUL])).sum())
    if x[last] - x[last - HANDFUL] > LONG_END * whole:
        yield last - HANDFUL, last, int((x > x[last - HANDFUL]).sum())


def effective_rows(weights: Array) -> float:
    """Kish's effective sample size."""
    shares = weights / weights.sum()
    return float(1 / (shares @ shares))


def _design_effect(values: Array, clusters: Array) -> float:
    """How many times the clusters inflate the variance of the mean of `values`."""
    centred = values - values.mean()
    totals = np.bincount(clusters, centred)
    return max(float(totals @ totals / (centred @ centred or 1)), 1.0)


def _outermost(tau: Array) -> tuple[float, float]:
    """The level with the smallest tail, and that tail."""
    low, high = float(tau[0]), float(tau[-1])
    return (low, low) if low <= 1 - high + 1e-12 else (high, 1 - high)


def _smallest_group(sample: Sample) -> tuple[int, str]:
    """The fewest rows that have a smooth of their own, and which they are."""
    groups = [(len(sample.y), "")]
    for by in (spec.by for spec in sample.layout.smooths if spec.by is not None):
        if levels := sample.layout.features[by].levels:
            counts = np.bincount(sample.values[by])
            groups.append((int(counts.min()), f" where {by} is {shown(levels[counts.argmin()])}"))
    return min(groups)
