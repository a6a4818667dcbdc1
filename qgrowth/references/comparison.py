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
    if at is None or main_covariate(curves) not in at:
        inside = ~other.locate(other.layout.read(grid)[1], len(grid)).outside
        if not inside.any():
            raise InputError(
                "No row of this reference's table lies within the other's range. Check that both "
                "use the same units, or choose the rows with at=."
            )
        grid = grid[inside].reset_index(drop=True)
    values = values_at(curves, locate_grid(curves, grid), levels.z)
    located = locate_grid(other, grid)
    z = np.column_stack([z_scores(other, located, column).z for column in values.T])
    return pd.DataFrame(z, index=grid_index(grid), columns=levels.labels)


def check_comparable(curves: Curves, other: Curves) -> None:
    """Refuse references that are known to measure on different scales."""
    own, theirs = curves.layout, other.layout
    computed = {own.response_expression.kind, theirs.response_expression.kind} != {"name"}
    if computed and own.response_expression != theirs.response_expression:
        raise InputError(
            f"One reference is of {own.response} and the other of {theirs.response}. To compare "
            "them, fit the plain measurement, with transform= for another scale."
        )
    for name, their_name in [(own.response, theirs.response), *((n, n) for n in own.covariates)]:
        unit, their_unit = curves.units.get(name), other.units.get(their_name)
        if unit and their_unit and unit.casefold() != their_unit.casefold():
            raise InputError(
                f"One reference has {name} in {unit!r} and the other in {their_unit!r}. Convert "
                "one's data or table, or save it again with the same spelling of the unit."
            )


def _shared_grid(curves: Curves, other: Curves, at: Any) -> pd.DataFrame:
    """The grid of `curves`, with the values in `at` of covariates that only `other` reads."""
    extra = [name for name in other.layout.covariates if name not in curves.layout.covariates]
    named = at if isinstance(at, Mapping | pd.DataFrame) else {}
    if lacking := [name for name in extra if name not in named]:
        raise InputError(
            f"The other reference reads {listing(lacking)}, and this one does not. Give values "
            "in at=, or use the same names for the columns of both."
        )
    if isinstance(at, pd.DataFrame):
        grid = product_grid(curves, at.drop(columns=extra))
        repeats = len(grid) // max(len(at), 1)
        return grid.assign(**{name: at[name].repeat(repeats).array for name in extra})
    grid = product_grid(curves, {k: v for k, v in at.items() if k not in extra} if extra else at)
    for name in extra:
        values = list(at[name]) if is_sequence(at[name]) else [at[name]]
        grid = pd.DataFrame({name: values}).merge(grid, how="cross")
    return grid
