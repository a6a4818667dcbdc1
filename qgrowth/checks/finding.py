"""One objection to a chart, and the words that several checks share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qgrowth.arrays import Array
from qgrowth.formula import Layout, Sample
from qgrowth.frames.columns import Kind, times
from qgrowth.messages import in_row, shown

# A message names at most this many values or covariates.
MOST_NAMED = 3
# Significant digits: enough to search a file for a value, and enough to describe one.
EXACT_DIGITS = 9
BRIEF_DIGITS = 4


class Finding(NamedTuple):
    """What is wrong, where, and what to do. A grave finding is also a warning at the fit."""

    finding: str
    where: str
    advice: str
    grave: bool = False

    def __str__(self) -> str:
        if self.where in self.finding:
            return f"{self.finding}. {self.advice}"
        return f"{self.finding} ({self.where}). {self.advice}"


def value_text(value: float, kind: Kind = "numeric", digits: int = 7) -> str:
    """A value of a column as its owner would write it."""
    if kind == "date":
        day = times(np.array([value]), kind).astype("datetime64[D]")
        return str(day[0])
    text = f"{value:.{digits}g}"
    # Rounding must not turn a large number, such as a weight in grams, into a power of ten.
    if "e+" in text and abs(value) < 1e13:
        text = f"{value:.0f}"
    if kind == "duration":
        return f"{text} days"
    return text


def stretch_text(layout: Layout, name: str, values: Array) -> str:
    """The range of some values of a covariate, such as "age 2 to 3.5"."""
    kind = layout.covariates[name].kind
    low = value_text(values.min(), kind, BRIEF_DIGITS)
    high = value_text(values.max(), kind, BRIEF_DIGITS)
    if low == high:
        return f"{name} {low}"
    return f"{name} {low} to {high}"


def place_text(sample: Sample, row: int) -> str:
    """The first few covariates of one row, such as "sex 'F', age 2.5"."""
    parts = []
    for name, known in sample.layout.covariates.items():
        column = sample.columns[name]
        if known.levels:
            parts.append(f"{name} {shown(known.levels[column[row]])}")
        elif known.kind != "matrix":
            parts.append(stretch_text(sample.layout, name, column[[row]]))
    return ", ".join(parts[:MOST_NAMED]) or "some rows"


def counted(count: int, noun: str = "row") -> str:
    """Such as "1 row" or "1,200 rows"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def first_row(sample: Sample, rows: Array) -> int:
    """The position of the marked row with the least label, however the file is sorted."""
    positions = np.flatnonzero(rows)
    try:
        return int(positions[sample.index[positions].argsort()[0]])
    except TypeError:
        # Labels of mixed kinds have no order.
        return int(positions[0])


def which_rows(sample: Sample, rows: Array) -> str:
    """How many rows are marked, and the label of the first."""
    first = in_row(sample.index, first_row(sample, rows)).removeprefix(" in ")
    if rows.sum() == 1:
        return f"1 row: {first}"
    return f"{counted(rows.sum())}, first {first}"
