"""One objection to a chart, and the words that several checks share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qgrowth.arrays import Array
from qgrowth.formula import Columns, Layout, Sample
from qgrowth.frames.columns import Kind, times
from qgrowth.messages import in_row, shown

MOST_NAMED = 4


class Finding(NamedTuple):
    """What is wrong, where, and what to do. A grave finding is also a warning at the fit."""

    finding: str
    where: str
    advice: str
    grave: bool = False

    def __str__(self) -> str:
        where = "" if self.where in self.finding else f" ({self.where})"
        return f"{self.finding}{where}. {self.advice}"


def value_text(value: float, kind: Kind = "numeric", digits: int = 7) -> str:
    """A value of a column as its owner would write it."""
    if kind == "date":
        return str(times(np.array([value]), kind).astype("datetime64[D]")[0])
    # Rounding must not turn a large number, such as a weight in grams, into a power of ten.
    text = f"{value:.0f}" if 1000 <= abs(value) < 1e13 and digits < 7 else f"{value:.{digits}g}"
    return text + " days" * (kind == "duration")


def stretch_text(layout: Layout, name: str, values: Array) -> str:
    """The range of some values of a covariate, such as "age 2 to 3.5"."""
    ends = (value_text(end, layout.covariates[name].kind, 4) for end in (min(values), max(values)))
    return f"{name} {' to '.join(dict.fromkeys(ends))}"


def place_text(layout: Layout, columns: Columns, row: int) -> str:
    """The first few covariates of one row, such as "sex 'F', age 2.5"."""
    parts = [
        f"{name} {shown(known.levels[columns[name][row]])}"
        if known.levels
        else stretch_text(layout, name, columns[name][[row]])
        for name, known in layout.covariates.items()
        if known.kind != "matrix"
    ]
    return ", ".join(parts[:MOST_NAMED]) or "some rows"


def counted(count: int, noun: str = "row") -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def which_rows(sample: Sample, rows: Array) -> str:
    """How many rows are marked, and the label of the first."""
    first = in_row(sample.index, rows.argmax()).removeprefix(" in ")
    return f"1 row: {first}" if rows.sum() == 1 else f"{counted(rows.sum())}, first {first}"
