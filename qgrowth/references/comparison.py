"""One reference's centiles as z-scores of another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.curves.curves import Curves
from qgrowth.curves.grid import grid_index, locate_grid, product_grid
from qgrowth.curves.typical import main_covariate
from qgrowth.errors import InputError
from qgrowth.frames.table import is_sequence
from qgrowth.messages import listing
from qgrowth.scores.centiles import values_at, z_scores
from qgrowth.scores.chart import Levels


def comparison_table(curves: Curves, other: Curves, at: Any, levels: Levels) -> pd.DataFrame:
    """See `Reference.compare`."""
    check_comparable(curves, other)
    grid = _shared_grid(curves, other, at)
    # Ages that the user chose are kept. The default ones stop where the other reference does.
    if at is None or main_covariate(curves) not in at:
        grid = _rows_within(other, grid)

    # Each of our curves is scored on the other reference, as if it were a person.
    values = values_at(curves, locate_grid(curves, grid), levels.z)
    located = locate_grid(other, grid)
    scores = [z_scores(other, located, curve).z for curve in values.T]
    return pd.DataFrame(np.column_stack(scores), index=grid_index(grid), columns=levels.labels)


def check_comparable(curves: Curves, other: Curves) -> None:
    """Refuse references that are known to measure on different scales."""
    ours = curves.layout
    theirs = other.layout

    # Plain columns may have different names, but log(y) cannot be compared with y.
    both_plain = ours.response_expression.kind == theirs.response_expression.kind == "name"
    if not both_plain and ours.response_expression != theirs.response_expression:
        raise InputError(
            f"One reference is of {ours.response} and the other of {theirs.response}. To compare "
            "them, fit the plain measurement, with transform= for another scale."
        )

    _check_same_unit(
        ours.response, curves.units.get(ours.response), other.units.get(theirs.response)
    )
    for name in ours.covariates:
        _check_same_unit(name, curves.units.get(name), other.units.get(name))


def _check_same_unit(name: str, unit: str | None, their_unit: str | None) -> None:
    if unit and their_unit and unit.casefold() != their_unit.casefold():
        raise InputError(
            f"One reference has {name} in {unit!r} and the other in {their_unit!r}. Convert "
            "one's data or table, or save it again with the same spelling of the unit."
        )


def _rows_within(other: Curves, grid: pd.DataFrame) -> pd.DataFrame:
    """The rows of the grid that lie within the other reference's range."""
    _, columns = other.layout.read(grid)
    outside = other.locate(columns, len(grid)).outside
    if outside.all():
        raise InputError(
            "No row of this reference's table lies within the other's range. Check that both "
            "use the same units, or choose the rows with at=."
        )
    return grid[~outside].reset_index(drop=True)


def _shared_grid(curves: Curves, other: Curves, at: Any) -> pd.DataFrame:
    """The grid of `curves`, with the values in `at` of covariates that only `other` reads."""
    theirs_only = [name for name in other.layout.covariates if name not in curves.layout.covariates]
    if not theirs_only:
        return product_grid(curves, at)

    given = at if isinstance(at, Mapping | pd.DataFrame) else {}
    lacking = [name for name in theirs_only if name not in given]
    if lacking:
        raise InputError(
            f"The other reference reads {listing(lacking)}, and this one does not. Give values "
            "in at=, or use the same names for the columns of both."
        )
    if isinstance(at, pd.DataFrame):
        return _grid_of_rows(curves, at, theirs_only)
    return _grid_of_values(curves, at, theirs_only)


def _grid_of_rows(curves: Curves, at: pd.DataFrame, theirs_only: list[str]) -> pd.DataFrame:
    grid = product_grid(curves, at.drop(columns=theirs_only))
    # The grid repeats each row of `at` for every default value of the covariates that it lacks.
    repeats = len(grid) // max(len(at), 1)
    for name in theirs_only:
        grid[name] = at[name].repeat(repeats).array
    return grid


def _grid_of_values(curves: Curves, at: Mapping[str, Any], theirs_only: list[str]) -> pd.DataFrame:
    ours = {name: values for name, values in at.items() if name not in theirs_only}
    grid = product_grid(curves, ours)
    for name in theirs_only:
        values = list(at[name]) if is_sequence(at[name]) else [at[name]]
        grid = pd.DataFrame({name: values}).merge(grid, how="cross")
    return grid
