"""The response at each row's own z-score: the inverse of `centiles`, row by row."""

from __future__ import annotations

from numbers import Real
from typing import Any

import pandas as pd

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.frames.columns import Column, read_column
from qgrowth.frames.table import Table, aligned
from qgrowth.scores.centiles import values_at


def measurement_series(
    curves: Curves, located: CovariateRows, index: pd.Index, source: Sample | Any, z: Any
) -> pd.Series:
    """The Series of `Reference.measurements`. `z` may name a column of `source`."""
    scores = _read_z(source, index, z)
    curves.report_outside(located)
    values = values_at(curves, located, scores[:, None])[:, 0]
    return pd.Series(values, index, name=curves.layout.response)


def _read_z(source: Sample | Any, index: pd.Index, z: Any) -> Array:
    """A z for each row, from one number, a column's name or an array."""
    if isinstance(z, Real) and not isinstance(z, bool):
        rows = pd.Series(float(z), index)
    elif isinstance(source, Sample):
        rows = source.rows_of(z, "z")
    elif isinstance(z, str):
        rows = Table(source)[z]
    else:
        rows = aligned(z, index, Table(source).labelled, "z")

    name = z if isinstance(z, str) else "z"
    column = read_column(name, rows, index)
    if column.kind not in ("numeric", "categorical"):
        raise InputError(f"z must be one number for each row, not a {column.kind}.")
    # Text that spells numbers is read as numbers, and any other text is refused here.
    numbers = Column(column.name, "numeric", column.numbers(), index=index)
    numbers.check_finite()
    return numbers.values
