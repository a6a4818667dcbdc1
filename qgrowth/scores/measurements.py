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
    if isinstance(z, Real) and not isinstance(z, bool):
        rows = pd.Series(float(z), index)
    elif isinstance(source, Sample):
        rows = source.rows_of(z, "z")
    else:
        table = Table(source)
        rows = table[z] if isinstance(z, str) else aligned(z, index, table.labelled, "z")
    column = read_column(z if isinstance(z, str) else "z", rows, index)
    if column.kind not in ("numeric", "categorical"):
        raise InputError(f"z must be one number for each row, not a {column.kind}.")
    column = Column(column.name, "numeric", column.numbers(), index=index)
    column.check_finite()
    return column.values
