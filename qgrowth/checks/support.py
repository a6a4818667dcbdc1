"""Curves, and stretches of them, that rest on too few rows or children."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qgrowth.arrays import Array
from qgrowth.checks.finding import Finding, stretch_text
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.ranges import measured_on
from qgrowth.curves.stretches import stretches_without_data
from qgrowth.curves.support.gaps import in_gaps
from qgrowth.frames.anonymous import HANDFUL
from qgrowth.messages import shown

# The shares of a covariate's range from which a gap, and an end with a handful of rows, are long.
# All are conventions.
LONG_GAP = 0.25
LONG_BENT_GAP = 0.1
LONG_END = 0.2

KEEP_OUT = (
    "Do not judge anyone there. Leave that stretch out of the chart, or gather more data in it."
)


def too_few_rows(levels: Array, count: float, subject: str = "") -> Finding | None:
    """The finding, if any, that not even one of `count` rows is expected beyond a curve.

    `subject` names those rows, if they are not simply all.
    """
    tau, tail = _outermost(levels)
    needed = np.ceil(1 / tail - 1e-9)
    if count >= 1 / tail - 1e-9:
        return None
    subject = subject or f"{count} rows"
    return Finding(
        f"{subject} are too few for tau={tau:g}: that curve rests on the most extreme of them",
        f"tau={tau:g}",
        f"It needs at least {needed:.0f}, and many more to be precise. Fit less extreme centiles, "
        "or gather more data.",
        grave=True,
    )


def thin_tails(fitted: Fitted) -> Iterator[Finding]:
    """An outer curve with less than one row, or one independent row, expected beyond it."""
    for count, subject in _sample_sizes(fitted):
        finding = too_few_rows(fitted.curves.tau, count, subject)
        if finding is not None:
            yield finding
            return


def _sample_sizes(fitted: Fitted) -> Iterator[tuple[float, str]]:
    """The ways to count the rows under a curve, each with its words."""
    sampling = fitted.sample.sampling
    yield sampling.n_rows, ""

    # A level with a smooth of its own has only its own rows.
    for _, rows, group in _smoothed_groups(fitted):
        yield rows.sum(), f"{rows.sum()} rows{group}"

    worth = sampling.effective_size
    yield worth, f"The weights are so unequal that the rows, worth {worth:.0f} equal ones,"

    # Few clusters matter only if their rows are alike, as a child's visits are and a town's
    # people are not.
    _, tail = _outermost(fitted.curves.tau)
    if sampling.clusters is not None and tail <= 0.25 and sampling.n_units * tail < 1:
        worth = sampling.worth(np.clip(fitted.standardised, -3, 3))
        yield worth, f"{sampling.n_units} clusters (children or sites), whatever their rows,"


def empty_stretches(fitted: Fitted) -> Iterator[Finding]:
    """A long stretch inside the chart at which `centiles` and `predict` find no data."""
    # Planned visits leave moderate gaps. Those count only if the curves bend across them.
    long_ones = []
    for stretch in stretches_without_data(fitted.curves):
        bent_gaps = fitted.curves.support.gaps.get(stretch.covariate, np.empty((0, 2)))
        middle = np.array([(stretch.low + stretch.high) / 2])
        least_share = LONG_BENT_GAP if in_gaps(middle, bent_gaps)[0] else LONG_GAP
        if stretch.share > least_share:
            long_ones.append(stretch)
    if long_ones:
        longest = max(long_ones, key=lambda stretch: stretch.share)
        ends = np.array([longest.low, longest.high])
        where = stretch_text(fitted.sample.layout, longest.covariate, ends)
        if longest.group:
            where += f" where {longest.group}"
        yield Finding("A long stretch of the curves rests on a gap in the data", where, KEEP_OUT)


def sparse_ends(fitted: Fitted) -> Iterator[Finding]:
    """A long stretch at an end of a smooth's covariate that holds only a handful of rows."""
    sample = fitted.sample
    for feature, rows, group in _smoothed_groups(fitted):
        name = measured_on(sample.layout, feature)
        if name is None or rows.sum() <= 4 * HANDFUL:
            continue
        order = np.argsort(sample.values[feature][rows, 0])
        smoothed = sample.values[feature][rows, 0][order]
        recorded = sample.columns[name][rows][order]
        for end in slice(HANDFUL + 1), slice(-HANDFUL - 1, None):
            # A logarithm stretches the first few days of life, so look at the column itself too.
            long_in_smooth = np.ptp(smoothed[end]) > LONG_END * np.ptp(smoothed)
            long_in_column = np.ptp(recorded[end]) > LONG_END / 2 * np.ptp(recorded)
            if long_in_smooth and long_in_column:
                yield Finding(
                    f"A long stretch of the curves rests on {HANDFUL} rows or fewer",
                    stretch_text(sample.layout, name, recorded[end]) + group,
                    KEEP_OUT,
                )


def _smoothed_groups(fitted: Fitted) -> Iterator[tuple[str, Array, str]]:
    """Each feature that has a spline, with the rows of each of its curves and their words."""
    sample = fitted.sample
    splines = [spec for spec in sample.layout.smooths if spec.kind == "spline"]
    for feature, by in dict.fromkeys((spec.feature, spec.by) for spec in splines):
        if by is None or not sample.layout.features[by].levels:
            yield feature, np.ones(len(sample.y), dtype=bool), ""
            continue
        for code, level in enumerate(sample.layout.features[by].levels):
            yield feature, sample.values[by] == code, f" where {by} is {shown(level)}"


def _outermost(tau: Array) -> tuple[float, float]:
    """The level with the smallest tail, and that tail."""
    lowest = float(tau[0])
    highest = float(tau[-1])
    if lowest <= 1 - highest + 1e-12:
        return lowest, lowest
    return highest, 1 - highest
