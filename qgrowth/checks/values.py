"""Codes, piles and typing errors in the response, the covariates and the weights."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qgrowth.arrays import Array
from qgrowth.checks.finding import (
    BRIEF_DIGITS,
    EXACT_DIGITS,
    MOST_NAMED,
    Finding,
    place_text,
    value_text,
    which_rows,
)
from qgrowth.checks.fitted import Fitted
from qgrowth.checks.second_unit import second_unit
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.formula import Sample
from qgrowth.frames.codes import NEIGHBOURS, is_apart, is_pile, missing_codes, tally
from qgrowth.frames.columns import Column, read_column
from qgrowth.frames.outliers import bulk, outlier_limits
from qgrowth.frames.table import Table

# A pile at an end is compared with this many values beside it, in a column with twice as many.
# One of under 1% of the rows moves no usual curve. Both are conventions.
PILE_NEIGHBOURS = 5
LEAST_PILE = 0.01
# These were chosen by trial on tails of t distributions. A response is an outlier for its age only
# beyond so many SDs, or fewer if it pulls a curve, and at so many times the distance of the next.
LEAST_SDS = 7
LEAST_SDS_PULLING = 5
FAR_FOR_AGE = 1.6
# Rows in the outer 2% of ages have the most leverage. A heavy tail seldom puts its largest value
# just there, so one that pulls a curve needs a less unlikely gap than another outlier does.
END_SHARE = 0.02
INFLUENTIAL_CHANCE = 0.05
MOST_INFLUENTIAL = 3

CORRECT_IT = (
    "Look for a typing error, another unit or a code. Correct it or make it missing, and refit: "
    "nothing was dropped."
)

Blame = tuple[Finding, Array]
"""A finding, and the rows that it explains."""


def doubtful_values(fitted: Fitted) -> Iterator[Finding]:
    """Values that may not be measurements. Each row is blamed once, for its plainest fault."""
    sample = fitted.sample
    blamed = np.zeros(len(sample.y), dtype=bool)

    # A second unit explains values that would else be mere outliers.
    if fitted.has_residuals:
        for finding, rows in second_unit(fitted):
            blamed |= rows
            yield finding
    in_second_unit = blamed.copy()

    for column in _numeric_columns(sample):
        for finding, rows in _in_column(fitted, column, in_second_unit):
            blamed |= rows
            yield finding
    if fitted.has_residuals:
        yield from _outliers_for_age(fitted, blamed)


def piled_ends(fitted: Fitted) -> list[float]:
    """The least and the greatest response, where many rows share it and it is not a bound."""
    distinct, counts = tally(fitted.ordered)
    if len(distinct) < 2 * PILE_NEIGHBOURS:
        return []
    piles = []
    for inwards in slice(None), slice(None, None, -1):
        value = distinct[inwards][0]
        count = counts[inwards][0]
        neighbour_counts = counts[inwards][1 : 1 + PILE_NEIGHBOURS]
        if value in fitted.response.limits or not is_pile(count, neighbour_counts):
            continue
        if count >= LEAST_PILE * counts.sum() or is_apart(distinct[inwards]):
            piles.append(float(value))
    return piles


# One column at a time.


def _in_column(fitted: Fitted, column: Column, explained: Array) -> Iterator[Blame]:
    """The codes in a column, then its piles, and then the outliers among what is left."""
    sample = fitted.sample
    is_response = column.values is sample.y
    ordered = fitted.ordered if is_response else np.sort(column.values)

    codes = missing_codes(ordered) if column.kind == "numeric" else []
    piles = []
    if is_response:
        codes = [code for code in codes if code not in fitted.response.bounds]
        piles = [value for value in piled_ends(fitted) if value not in codes]
    if column.kind == "numeric" and not piles and _zero_is_code(fitted, ordered, is_response):
        codes.append(0.0)
    for code in codes:
        yield _code(sample, column, code)
    for value in piles:
        yield _pile(fitted, value, piles)

    named = [*codes, *piles]
    if is_response:
        named += fitted.response.bounds
    ordered = ordered[~np.isin(ordered, named)]
    if not len(ordered):
        return
    low, high = _usual_responses(ordered) if is_response else bulk(ordered)
    if low > ordered[0] or high < ordered[-1]:
        rows = (column.values < low) | (column.values > high)
        rows &= ~np.isin(column.values, named) & ~explained
        if rows.any():
            least = value_text(low, column.kind, BRIEF_DIGITS)
            greatest = value_text(high, column.kind, BRIEF_DIGITS)
            reason = f"far from all others, which run from {least} to {greatest}"
            yield _outliers(sample, column, rows, reason, _outlier_advice(fitted, rows)), rows


def _usual_responses(ordered: Array) -> tuple[float, float]:
    """The range of the sorted responses, without those that no covariates could explain.

    A trend makes the column's tails look shorter than they are at any one age. So a value counts
    here only beyond a gap as wide as the whole range. The rest are judged beside their like.
    """
    kept = ordered[_within_reach(ordered)]
    if kept[0] > 0:
        # A positive measure has a long tail above and no room below, so judge its logarithm.
        positive = ordered[ordered > 0]
        kept = positive[_within_reach(np.log(positive))]
    return kept[0], kept[-1]


def _within_reach(ordered: Array) -> slice:
    """The sorted values that are no further from the bulk than it is wide."""
    low, high = bulk(ordered)
    width = high - low
    first = np.searchsorted(ordered, low - width)
    stop = np.searchsorted(ordered, high + width, side="right")
    return slice(first, stop)


def _zero_is_code(fitted: Fitted, ordered: Array, is_response: bool) -> bool:
    """Whether a few zeros stand in a column whose other values never come near zero."""
    if ordered[0] != 0 or (is_response and fitted.response.limits[0] == 0):
        return False
    positive = ordered[ordered > 0]
    if len(positive) < max(0.95 * len(ordered), NEIGHBOURS):
        return False
    distinct, _ = tally(ordered)
    if len(distinct) < 3 or not is_apart(distinct):
        return False
    # Zero is a real age, as at birth, if other values come within a quarter of the median.
    return bool(positive[0] > np.median(positive) / 4)


# Each response beside those of like covariates.


def _outliers_for_age(fitted: Fitted, blamed: Array) -> Iterator[Finding]:
    """Responses far from those with like covariates, in rows that are not yet blamed."""
    sample = fitted.sample
    scores = fitted.standardised
    if np.abs(scores).max() < LEAST_SDS_PULLING:
        return

    # Rows at a bound, or at an end that a twentieth of all rows share, are no errors.
    excused = blamed | (fitted.response.censored(sample.y) != 0)
    for end in fitted.ordered[[0, -1]]:
        at_end = sample.y == end
        if at_end.sum() > len(scores) // 20 + 2:
            excused |= at_end

    # Copies of a row are no further evidence.
    ordered = np.unique(scores[~excused])
    if len(ordered) < 10:
        return
    step = float((fitted.step_widths / fitted.local_sd).max())
    n_far = int(max(np.sum(ordered <= -LEAST_SDS), np.sum(ordered >= LEAST_SDS)))
    low, high = outlier_limits(ordered, min(n_far, len(ordered) // 10), FAR_FOR_AGE, step)
    rows = ((scores < low) | (scores > high)) & (np.abs(scores) >= LEAST_SDS)

    influential = _pulled_a_curve(fitted)
    if influential.any():
        first, last = np.quantile(fitted.position, [END_SHARE, 1 - END_SHARE])
        at_an_end = (fitted.position <= first) | (fitted.position >= last)
        low, high = outlier_limits(ordered, MOST_INFLUENTIAL, FAR_FOR_AGE, step, INFLUENTIAL_CHANCE)
        rows |= ((scores < low) | (scores > high)) & influential & at_an_end
    rows &= ~excused

    if rows.any():
        farthest = int(np.argmax(rows * np.abs(scores)))
        median = fitted.response.back(fitted.local_median[[farthest]])[0]
        reason = (
            f"far from others with like covariates: about {value_text(median, digits=3)} is usual "
            f"at {place_text(sample, farthest)}"
        )
        column = Column(sample.layout.response, "numeric", sample.y)
        yield _outliers(sample, column, rows, reason, _outlier_advice(fitted, rows))


def _pulled_a_curve(fitted: Fitted) -> Array:
    """The far rows at which an outer curve lies twice as far out as it usually does."""
    pulled = np.zeros(len(fitted.y), dtype=bool)
    for curve, side in (0, -1), (-1, 1):
        reach = side * (fitted.quantiles[:, curve] - fitted.local_median) / fitted.local_sd
        far = side * fitted.standardised >= LEAST_SDS_PULLING
        usual_reach = max(float(np.median(reach)), 1.0)
        pulled |= far & (reach > 2 * usual_reach)
    return pulled


def _outlier_advice(fitted: Fitted, rows: Array) -> str:
    if not (rows & _pulled_a_curve(fitted)).any():
        return CORRECT_IT
    advice = f"It has pulled the outermost curve out to itself. {CORRECT_IT}"
    if fitted.can_borrow:
        advice += " If it is real, refit with borrow=True, under which no one row sets a curve."
    return advice


# The columns, and the findings in words.


def _numeric_columns(sample: Sample) -> list[Column]:
    """The response or the columns that it is computed from, the covariates, and the weights."""
    layout = sample.layout
    columns = []
    if layout.response_expression.kind == "name":
        columns.append(Column(layout.response, "numeric", sample.y))
    else:
        table = Table(sample.data)
        for name, known in layout.response_inputs.items():
            if known.kind in RANGED_KINDS and name not in sample.columns:
                columns.append(read_column(name, table[name], None))
    for name, known in layout.covariates.items():
        if known.kind in RANGED_KINDS:
            columns.append(Column(name, known.kind, sample.columns[name]))
    if sample.weighted:
        columns.append(Column("", "numeric", sample.weights))
    return columns


def _holds(sample: Sample, column: Column) -> str:
    """The start of a sentence about a column. The weights' name has to be looked up."""
    if column.name:
        return f"Column {column.name!r} holds"
    for name, values in sample.data.select_dtypes("number").items():
        if np.array_equal(values.to_numpy(float), column.values):
            return f"The weights in column {name!r} hold"
    return "The weights hold"


def _code(sample: Sample, column: Column, code: float) -> Blame:
    rows = column.values == code
    text = value_text(code)
    finding = Finding(
        f"{_holds(sample, column)} {text}, which looks like a code for a missing value and was "
        "fitted as a number",
        which_rows(sample, rows),
        f"If it is one, make it missing in that column with .replace({text}, np.nan), and refit.",
        grave=True,
    )
    return finding, rows


def _pile(fitted: Fitted, value: float, piles: list[float]) -> Blame:
    """A pile at an end is a floor or a ceiling. If it is set apart, it is more likely a code."""
    sample = fitted.sample
    rows = sample.y == value
    text = value_text(value, digits=EXACT_DIGITS)
    distinct, _ = tally(fitted.ordered)
    is_least = value == distinct[0]
    from_end = distinct if is_least else distinct[::-1]
    limit = "floor" if is_least else "ceiling"
    refit = f"refit with {bounds_option(fitted, piles)}"

    name = sample.layout.response
    if is_apart(from_end):
        finding = (
            f"Column {name!r} holds {text}, a likely code: those rows form a pile, set apart from "
            f"the next value of {value_text(from_end[1], digits=BRIEF_DIGITS)}"
        )
        advice = (
            f"If it marks a missing value, use .replace({text}, np.nan) on that column, and refit. "
            f"If it is a true {limit}, {refit}."
        )
    else:
        finding = f"{name} piles up at exactly {text}, which looks like a {limit}"
        advice = f"If the measurement cannot pass it, {refit}."
    return Finding(finding, which_rows(sample, rows), advice, grave=True), rows


def bounds_option(fitted: Fitted, new_bounds: list[float]) -> str:
    """Such as "bounds=(0, None)": the fit's own bounds, with some new ones."""
    low, high = fitted.response.bounds
    for bound in new_bounds:
        if bound <= fitted.ordered[0]:
            low = bound
        else:
            high = bound
    # Every digit is given, since a bound that misses the pile censors nothing.
    texts = []
    for bound in low, high:
        texts.append(repr(float(bound)).removesuffix(".0") if np.isfinite(bound) else "None")
    option = f"bounds=({texts[0]}, {texts[1]})"
    return option if fitted.is_gcrq else f"gcrq(..., {option})"


def _outliers(sample: Sample, column: Column, rows: Array, reason: str, advice: str) -> Finding:
    values = np.unique(column.values[rows])
    listed = ", ".join(value_text(value, column.kind) for value in values[:MOST_NAMED])
    if len(values) > MOST_NAMED:
        listed += f" and {len(values) - MOST_NAMED:,} more"
    finding = f"{_holds(sample, column)} {listed}, {reason}"
    return Finding(finding, which_rows(sample, rows), advice, grave=True)
