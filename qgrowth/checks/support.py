"""Curves, and stretches of them, that rest on too few rows or children."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.checks.finding import Finding, counted, stretch_text, value_text
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.ranges import measured_on
from qgrowth.curves.stretches import stretches_without_data
from qgrowth.curves.support.gaps import in_gaps
from qgrowth.frames.anonymous import HANDFUL
from qgrowth.messages import shown
from qgrowth.sampling.domains import design_size
from qgrowth.terms.term import design_matrix

# The shares of a covariate's range from which a gap, and an end with a handful of rows, are long.
# All are conventions.
LONG_GAP = 0.25
LONG_BENT_GAP = 0.1
LONG_END = 0.2
# These are conventions too. An end is thin where its rows are this much sparser than average,
THIN = 0.2
# and so few that the test of fit cannot judge them.
MOST_THIN_ROWS = 30
# A curve has turned back once it has lost this many SDs. Noise often makes half of that.
TURN = 1.0
# The points at which a curve is followed on each side of the start of a thin end.
PATH_POINTS = 50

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
        worth = design_size(sampling, np.clip(fitted.standardised, -3, 3))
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


def turned_ends(fitted: Fitted) -> Iterator[Finding]:
    """A central curve that runs one way through the data, and turns back where they thin out.

    The few who stay longest in a study are often unlike the rest, and the curves follow them.
    """
    sample = fitted.sample
    for feature, rows, group in _smoothed_groups(fitted):
        name = measured_on(sample.layout, feature)
        if name is None or rows.sum() <= 4 * MOST_THIN_ROWS:
            continue
        x = sample.columns[name]
        ascending = np.flatnonzero(rows)[np.lexsort((sample.sampling.ranks[rows], x[rows]))]
        for inwards in ascending, ascending[::-1]:
            count = _rows_of_thin_end(x[inwards])
            if not count:
                continue

            # Follow the curve from the other end to the last dense row, and on to this end.
            edge = inwards[count]
            dense = _central_path(fitted, edge, name, x[inwards[-1]], x[edge])
            thin = _central_path(fitted, edge, name, x[edge], x[inwards[0]])
            direction = np.sign(dense[-1] - dense[0])
            least_turn = TURN * fitted.local_sd[edge]
            runs_one_way = _greatest_fall(direction * dense) < least_turn < np.ptp(dense)
            if not runs_one_way or direction * (thin[0] - thin[-1]) < least_turn:
                continue

            change = np.ptp(fitted.response.back(thin[[0, -1]]))
            monotone = 1 if direction * (x[edge] - x[inwards[-1]]) > 0 else -1
            yield Finding(
                f"The curves turn back by {value_text(change, digits=2)} where they rest on only "
                f"{counted(count)}",
                stretch_text(sample.layout, name, x[inwards[[0, count]]]) + group,
                "Those few may be unlike the rest. Leave them out, or, if the curves cannot turn, "
                f"give the smooth of {name} monotone={monotone}.",
            )


def _rows_of_thin_end(inwards: Array) -> int:
    """How many of the first values, which are in order from one end, lie sparsely."""
    counts = np.arange(1, MOST_THIN_ROWS + 1)
    shares_of_range = np.abs(inwards[counts] - inwards[0]) / np.ptp(inwards)
    is_thin = counts / len(inwards) < THIN * shares_of_range
    # An end does not stop in the middle of a tie.
    is_thin &= inwards[counts] != inwards[counts - 1]
    return int(counts[is_thin].max(initial=0))


def _central_path(fitted: Fitted, row: int, name: str, start: float, end: float) -> Array:
    """The central curve on the fitting scale, as one covariate of a row goes from start to end."""
    sample = fitted.sample
    columns = {key: column[np.full(PATH_POINTS, row)] for key, column in sample.columns.items()}
    columns[name] = np.linspace(start, end, PATH_POINTS)
    curves = fitted.curves
    located = curves.locate(columns, PATH_POINTS)
    design = design_matrix(curves.terms, located.values, int(located.usable.sum()))
    return np.asarray(design @ curves.coefs[:, central(curves.tau)])


def _greatest_fall(path: Array) -> float:
    return float((np.maximum.accumulate(path) - path).max())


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
