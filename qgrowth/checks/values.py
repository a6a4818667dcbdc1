"""Codes and typing errors in the response, the covariates and the weights."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qgrowth.arrays import Array
from qgrowth.checks.finding import Finding, place_text, value_text, which_rows
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.formula import Sample
from qgrowth.frames.columns import Column, read_column
from qgrowth.frames.outliers import bulk, missing_codes, stray_limits
from qgrowth.frames.table import Table

# How many times as far from its age's median as the next a stray response lies, at least.
FAR_FOR_ITS_AGE = 1.6
# It is also this many 10th-to-90th centile ranges from the median of its age, or about 5 SD.
LEAST_SPREADS = 2.0
FEWEST_ROWS = 10
# Zero is a code only if no other value is below this share of its median.
NEAR_ZERO = 0.3
MOST_SHOWN = 3


def doubtful_numbers(fitted: Fitted) -> Iterator[Finding]:
    """Missing-value codes, and values far from all others in their column."""
    return (finding for finding, _ in _doubtful_rows(fitted))


def _doubtful_rows(fitted: Fitted) -> Iterator[tuple[Finding, Array]]:
    sample, responses = fitted.sample, _response_columns(fitted.sample)
    for column in [*responses, *_covariate_columns(sample)]:
        is_response = column in responses
        ordered = np.sort(column.values)
        codes = missing_codes(ordered) if column.kind == "numeric" else []
        codes = [code for code in codes if not is_response or code not in fitted.response.bounds]
        if codes:
            ordered = ordered[~np.isin(ordered, codes)]
        if column.kind == "numeric" and _zero_is_a_code(fitted, column, ordered, is_response):
            codes, ordered = [*codes, 0.0], ordered[ordered != 0]
        for code in codes:
            rows = column.values == code
            yield _code(sample, column, rows), rows
        low, high = bulk(ordered)
        if is_response and 0 < low < ordered[len(ordered) // 2] / 2:
            # A positive measure has no room below, so a lost digit shows only in its logarithm.
            logs = np.log(positive := ordered[ordered >= low])
            low = positive[np.searchsorted(logs, bulk(logs)[0])]
        if low > ordered[0] or high < ordered[-1]:
            rows = ((column.values < low) | (column.values > high)) & ~np.isin(column.values, codes)
            others = " to ".join(value_text(end, column.kind, 4) for end in (low, high))
            reason = f"far from all others, which run from {others}"
            yield _stray(sample, column, rows, reason), rows


def far_for_their_age(fitted: Fitted) -> Iterator[Finding]:
    """Responses far from those with like covariates, in rows that hold no doubtful number."""
    sample, (middle, spread), scores = fitted.sample, fitted.local, fitted.standardised
    if np.abs(scores).max() < LEAST_SPREADS or not fitted.has_residuals:
        return
    blamed = np.zeros(len(scores), dtype=bool)
    for _, rows in _doubtful_rows(fitted):
        blamed |= rows
    # Many rows at a floor or a ceiling, such as zeros, are no errors wherever the curves are.
    for end, next_in in fitted.ordered[[[0, len(scores) // 20 + 2], [-1, -3 - len(scores) // 20]]]:
        if end == next_in:
            blamed = blamed | (fitted.y == end)
    # Copies of a row are no further evidence.
    ordered = np.unique(scores[~blamed])
    if len(ordered) < FEWEST_ROWS:
        return
    low, high = stray_limits(
        ordered, len(ordered) // 10, FAR_FOR_ITS_AGE, fitted.step / spread.min()
    )
    rows = ((scores < low) | (scores > high)) & ~blamed & (np.abs(scores) >= LEAST_SPREADS)
    if rows.any():
        row = int(rows.argmax())
        usual = value_text(fitted.response.back(middle[[row]])[0], digits=3)
        place = place_text(sample.layout, sample.columns, row)
        response = Column(sample.layout.response, "numeric", sample.y)
        reason = f"far from others with like covariates: about {usual} is usual at {place}"
        yield _stray(sample, response, rows, reason)


def _zero_is_a_code(fitted: Fitted, column: Column, ordered: Array, is_response: bool) -> bool:
    """Whether a few zeros stand in a column whose other values never come near zero."""
    if ordered[0] != 0 or len(ordered) < 30:
        return False
    rest = ordered[ordered > 0]
    if len(rest) < (0.85 if is_response else 0.95) * len(ordered) or rest[0] == rest[-1]:
        return False
    if rest[0] <= 2 * np.diff(np.unique(rest)[:10]).max():
        return False
    usual = rest[len(rest) // 2]
    if column.values is not fitted.sample.y:
        return bool(rest[0] > NEAR_ZERO * usual)
    usual, positive = fitted.response.back(fitted.local[0]), column.values > 0
    apart = (column.values > NEAR_ZERO * usual)[positive].all()
    return bool(apart and fitted.response.bounds[0] != 0 and usual[~positive].min() > rest[0] / 2)


def _response_columns(sample: Sample) -> list[Column]:
    """The response, or the columns that it is computed from."""
    layout = sample.layout
    if layout.response_expression.kind == "name":
        return [Column(layout.response, "numeric", sample.y)]
    table = Table(sample.data)
    names = [name for name, known in layout.response_inputs.items() if known.kind in RANGED_KINDS]
    return [read_column(name, table[name], None) for name in names if name not in sample.columns]


def _covariate_columns(sample: Sample) -> list[Column]:
    """The numeric covariates, and the weights."""
    columns = [
        Column(name, known.kind, sample.columns[name])
        for name, known in sample.layout.covariates.items()
        if known.kind in RANGED_KINDS
    ]
    return [*columns, Column("", "numeric", sample.weights)] if sample.weighted else columns


def _subject(sample: Sample, column: Column) -> str:
    """The start of a sentence about a column. The weights' name has to be looked up."""
    if column.name:
        return f"Column {column.name!r} holds"
    numbers = sample.data.select_dtypes("number").items()
    names = (name for name, own in numbers if np.array_equal(own.to_numpy(float), column.values))
    return next((f"The weights in column {name!r} hold" for name in names), "The weights hold")


def _code(sample: Sample, column: Column, rows: Array) -> Finding:
    code = value_text(column.values[rows.argmax()], digits=9 if column.values.max() > 1e6 else 7)
    return Finding(
        f"{_subject(sample, column)} {code}, which looks like a code for a missing value and "
        "was fitted as a number",
        which_rows(sample, rows),
        f"If it is one, make it missing in that column with .replace({code}, np.nan), and refit.",
        grave=True,
    )


def _stray(sample: Sample, column: Column, rows: Array, reason: str) -> Finding:
    values = list(dict.fromkeys(column.values[rows].tolist()))
    texts = [value_text(value, column.kind) for value in values[:MOST_SHOWN]]
    more = f" and {len(values) - MOST_SHOWN:,} more" if len(values) > MOST_SHOWN else ""
    return Finding(
        f"{_subject(sample, column)} {', '.join(texts)}{more}, {reason}",
        which_rows(sample, rows),
        "Look for a typing error, another unit or a code. Correct it or make it missing, and "
        "refit: nothing was dropped.",
        grave=True,
    )
