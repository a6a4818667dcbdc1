"""Thrive lines: the paths of people who gain at one centile at every step (Cole 1998)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth import limits
from qgrowth.arguments import checked_tau
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.grid import locate_grid, product_grid
from qgrowth.errors import InputError
from qgrowth.formula.newdata import read_like
from qgrowth.frames.table import is_sequence, spare_name
from qgrowth.messages import shown
from qgrowth.references.scoring import RecordedScores
from qgrowth.references.tracking.conditional import next_score
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.references.tracking.visits import ages_table, check_age_count
from qgrowth.scores.centiles import values_at

# By default, lines start on those of a nine-centile chart, which are two-thirds of an SD apart.
CHART_LINES = np.arange(-4, 5) * 2 / 3
# They also enter along its edge at up to this many later ages. More would crowd a plot.
LATER_STARTS = 12


@dataclass(frozen=True, eq=False)
class ThriveLines:
    tau: float
    """The centile of each gain."""
    table: pd.DataFrame
    """See `Tracking.thrive_lines`."""
    grid: pd.DataFrame
    """The covariates: a row for each group and age."""
    ages: Array
    values: Array
    """(rows of the grid, lines), with NaN where a line has not begun or has left the chart."""


def thrive_lines(
    curves: Curves, correlation: Correlation, at: Any, tau: Any, z: Any
) -> ThriveLines:
    """See `Tracking.thrive_lines`."""
    variable = correlation.variable
    level = _checked_level(tau)
    check_age_count(at, variable, limits.TRACKED_AGES, "thrive lines")
    if not isinstance(at, Mapping):
        at = {variable: at}
    ages = _read_steps(curves, variable, at)
    correlation.warn_if_beyond(ages[:-1], ages[1:])
    correlation.warn_if_close(np.diff(ages))

    gain = float(special.ndtri(level))
    if z is None:
        paths = _paths_across_chart(correlation, ages, gain)
    else:
        starts = _checked_starts(z)
        paths = _paths(correlation, ages, gain, np.zeros(len(starts), dtype=np.intp), starts)

    # Every group of the chart follows the same paths in z.
    grid = product_grid(curves, at)
    if len(grid) * paths.shape[1] > limits.FORECAST_VALUES:
        raise InputError(
            f"{paths.shape[1]:,} thrive lines at {len(grid):,} rows of covariates pass the limit "
            f"of {limits.FORECAST_VALUES:,} values. Ask for fewer."
        )
    _, columns = curves.layout.read(grid)
    steps = np.searchsorted(ages, columns[variable])
    scores = paths[steps]
    values = values_at(curves, locate_grid(curves, grid), np.nan_to_num(scores))
    values[np.isnan(scores)] = np.nan
    table = _long_table(grid, scores, values, curves.layout.response)
    return ThriveLines(level, table, grid, ages, values)


def _checked_level(tau: Any) -> float:
    levels = checked_tau(tau)
    if len(levels) != 1:
        raise InputError(
            f"tau={shown(tau)} must be the one centile of every gain, such as 0.05. For several, "
            "call thrive_lines() once for each."
        )
    return float(levels[0])


def _checked_starts(z: Any) -> Array:
    problem = f"z={shown(z)} must hold the z-scores at which lines start, such as [-2, 0, 2]."
    if is_sequence(z) and len(z) > limits.TAU:
        raise InputError(f"z holds {len(z):,} scores, and the limit is {limits.TAU}. Use fewer.")
    try:
        starts = np.atleast_1d(np.asarray(z, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if starts.ndim > 1 or not starts.size or not np.isfinite(starts).all():
        raise InputError(problem)
    return starts


def _read_steps(curves: Curves, variable: str, at: Mapping[str, Any]) -> Array:
    problem = (
        f"at must hold two or more increasing values of {variable}: the ages of the visits. The "
        "lines depend on how far apart those are."
    )
    if not is_sequence(at.get(variable)) or hasattr(at[variable], "columns"):
        raise InputError(f"{problem} Give a list, or a dict such as {{{variable!r}: [1, 2, 3]}}.")
    ages = read_like(curves.layout.covariates[variable], ages_table(at[variable], variable)).values
    if len(ages) < 2 or not (np.diff(ages) > 0).all():
        raise InputError(problem)
    return ages


def _paths(
    correlation: Correlation, ages: Array, gain: float, first_steps: Array, starts: Array
) -> Array:
    """The z-scores, (ages, lines), of lines that begin at `starts` at their `first_steps`."""
    paths = np.full((len(ages), len(starts)), np.nan)
    paths[first_steps, np.arange(len(starts))] = starts
    for step in range(1, len(ages)):
        begun = np.flatnonzero(first_steps < step)
        earlier = RecordedScores.exact(paths[step - 1, begun])
        earlier_age = np.full(len(begun), ages[step - 1])
        mean, sd = next_score(correlation, earlier_age, earlier, np.full(len(begun), ages[step]))
        paths[step, begun] = mean + gain * sd
    return paths


def _paths_across_chart(correlation: Correlation, ages: Array, gain: float) -> Array:
    """Paths that cover a chart. Each ends at its first step beyond the outermost line."""
    # Falling lines enter the chart from its top, and rising ones from its bottom.
    edge = CHART_LINES[-1] if gain <= 0 else CHART_LINES[0]
    stride = int(np.ceil(len(ages) / (LATER_STARTS + 2)))
    later_steps = np.arange(stride, len(ages) - 1, stride)
    first_steps = np.append(np.zeros(len(CHART_LINES), dtype=np.intp), later_steps)
    starts = np.append(CHART_LINES, np.full(len(later_steps), edge))
    paths = _paths(correlation, ages, gain, first_steps, starts)

    has_left = np.logical_or.accumulate(np.abs(paths) > CHART_LINES[-1], axis=0)
    paths[1:][has_left[:-1]] = np.nan
    return paths


def _long_table(grid: pd.DataFrame, scores: Array, values: Array, response: str) -> pd.DataFrame:
    """A row for each point, a line at a time."""
    lines, rows = np.nonzero(~np.isnan(scores.T))
    table = grid.take(rows).reset_index(drop=True)
    taken = [*table.columns, response]
    table.insert(0, spare_name("line", taken), lines)
    table[spare_name("z", taken)] = scores[rows, lines]
    table[response] = values[rows, lines]
    return table
