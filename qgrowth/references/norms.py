"""Norm tables: each raw score's centile and standard score, as a test's manual prints them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arguments import checked_level
from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.grid import locate_grid, product_grid
from qgrowth.curves.steps import round_values
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.frames.table import is_sequence
from qgrowth.messages import listing, shown, suggestion
from qgrowth.parallel import run_tasks
from qgrowth.scores.centiles import values_at, z_scores
from qgrowth.scores.chart import beside
from qgrowth.scores.extrapolation import warn_of_far_lines, warn_of_one_side

# The mean and the SD of each named scale.
SCALES = {"T": (50.0, 10.0), "IQ": (100.0, 15.0), "z": (0.0, 1.0)}
# By convention, scores stop this many SDs from the mean: at T scores of 20 and 80.
CLIP_Z = 3.0
# By default a table lists every possible raw score, unless there are more than this many.
MOST_RAW_SCORES = 1000
# Without its rows, a chart is taken to be of whole scores if it spans at least this many.
FEWEST_WHOLE_SCORES = 10
# A table of so many rows takes about 400 MB.
MOST_ROWS = 5_000_000
# Rounding z to this many decimals keeps the arithmetic's noise from reversing two equal scores.
DECIMALS = 9


@dataclass(frozen=True)
class Scale:
    """A standard score is `mean + sd * z`, clipped at the z-scores `least` and `greatest`."""

    mean: float
    sd: float
    least: float
    greatest: float

    def clipped(self, z: Array) -> Array:
        return np.clip(z, self.least, self.greatest)

    def scores(self, z: Array) -> Array:
        return self.mean + self.sd * self.clipped(z)


def norm_table(
    curves: Curves,
    sample: Sample | None,
    at: Any,
    *,
    scale: Any,
    values: Any,
    reliability: Any,
    clip: Any,
    level: Any,
) -> pd.DataFrame:
    """See `Reference.norms`."""
    scale = _checked_scale(scale, clip)
    level = checked_level(level)
    if reliability is not None:
        reliability = _checked_reliability(reliability)
    grid = product_grid(curves, at)
    located = locate_grid(curves, grid)
    if values is None:
        raw = _default_values(curves, sample, located, scale)
    else:
        raw = _checked_values(curves, values)
    if len(grid) * len(raw) > MOST_ROWS:
        raise InputError(
            f"The table would have {len(grid) * len(raw):,} rows, one for each of {len(raw):,} raw "
            f"scores at each of {len(grid):,} rows of at. Give fewer in at= or values=."
        )

    z = _z_table(curves, located, raw).ravel()
    clipped = scale.clipped(z)
    warn_of_one_side(curves)
    if not np.isnan(z).all():
        warn_of_far_lines(curves, np.array([np.nanmin(clipped), np.nanmax(clipped)]))

    rows = grid.take(np.repeat(np.arange(len(grid)), len(raw)))
    rows = rows.assign(**{curves.layout.response: np.tile(raw, len(grid))})
    results = {"centile": 100 * special.ndtr(clipped), "score": scale.scores(z)}
    if reliability is not None:
        lower, upper = _true_score_limits(z, scale, reliability, level)
        results["lower"] = scale.scores(lower)
        results["upper"] = scale.scores(upper)
    return beside(rows, results)


def _z_table(curves: Curves, located: CovariateRows, raw: Array) -> Array:
    """The z-score of every raw score at every row of the grid, (rows, raw scores)."""
    usable = np.flatnonzero(located.usable)
    rows = np.repeat(usable, len(raw))
    y = np.tile(raw, len(usable)).astype(float)
    score = partial(_score_block, curves, located, rows, y)
    parts = run_tasks(score, in_blocks(len(rows)), description="Norms")

    z = np.full((len(located.usable), len(raw)), np.nan)
    if len(usable):
        z[usable] = np.concatenate(parts).reshape(len(usable), len(raw))
    # A score that is so large as to overflow is clipped in any case.
    with np.errstate(over="ignore"):
        return np.round(z, DECIMALS)


def _score_block(
    curves: Curves, located: CovariateRows, rows: Array, y: Array, block: slice
) -> Array:
    return z_scores(curves, located.take(rows[block]), y[block]).z


def _true_score_limits(
    z: Array, scale: Scale, reliability: float, level: float
) -> tuple[Array, Array]:
    """The interval for the true z-score, under classical test theory with normal errors.

    At reliability r, the true scores of people who score z have mean r z and variance r (1 - r).
    """
    estimate = reliability * scale.clipped(z)
    margin = special.ndtri((1 + level) / 2) * np.sqrt(reliability * (1 - reliability))
    # A clipped score stands for any beyond it, so its interval is open on that side.
    lower = np.where(z < scale.least, -np.inf, estimate - margin)
    upper = np.where(z > scale.greatest, np.inf, estimate + margin)
    return lower, upper


def _default_values(
    curves: Curves, sample: Sample | None, located: CovariateRows, scale: Scale
) -> Array:
    """Every possible raw score in the range of the data, or round values of an exact measure."""
    response = curves.response
    if sample is None:
        reached = values_at(curves, located, np.array([scale.least, scale.greatest]))
        reached = reached[np.isfinite(reached)]
        if not len(reached):
            raise InputError("at has no complete row at which the chart is defined. Correct it.")
        low = reached.min()
        high = reached.max()
        are_whole = high - low >= FEWEST_WHOLE_SCORES
        recorded = 0.0
    else:
        low = sample.y.min()
        high = sample.y.max()
        are_whole = not (sample.y % 1).any()
        recorded = float(low)

    # The table runs to any floor and ceiling, which are themselves possible scores.
    floor, ceiling = response.limits
    if np.isfinite(floor):
        low = floor
        recorded = floor
    if np.isfinite(ceiling):
        high = ceiling

    step = response.step or float(are_whole)
    if not step or (high - low) / step > MOST_RAW_SCORES:
        return round_values(low, high)
    first = round((low - recorded) / step)
    last = round((high - recorded) / step)
    raw = np.round(recorded + step * np.arange(first, last + 1), DECIMALS)
    return _whole_if_possible(np.unique(np.clip(raw, floor, ceiling)))


def _whole_if_possible(raw: Array) -> Array:
    """Whole scores as integers, so that they print without a decimal point."""
    whole = np.clip(raw, -(2.0**53), 2.0**53).astype(np.int64)
    return whole if (whole == raw).all() else raw


def _numbers(given: Any) -> Array:
    """A number or a flat sequence of them, as an array. Anything else gives an empty one."""
    if not is_sequence(given) and not isinstance(given, set | frozenset):
        given = [given]
    if not all(isinstance(one, Real) and not isinstance(one, bool) for one in given):
        return np.empty(0)
    numbers = np.array(list(given), dtype=float)
    return np.empty(0) if np.isnan(numbers).any() else numbers


def _checked_values(curves: Curves, values: Any) -> Array:
    raw = np.unique(_numbers(values))
    if not len(raw) or not np.isfinite(raw).all():
        raise InputError(
            f"values={shown(values)} must be the raw scores to list, such as range(0, 31)."
        )
    floor, ceiling = curves.response.limits
    impossible = (raw < floor) | (raw > ceiling)
    kind = "values"
    if curves.response.counts:
        impossible |= raw % 1 != 0
        kind = "whole numbers"
    if impossible.any():
        raise InputError(
            f"values holds {raw[impossible][0]:g}, but {curves.layout.response} was fitted as "
            f"{kind} from {floor:g} to {ceiling:g}. List only possible scores."
        )
    return _whole_if_possible(raw)


def _checked_scale(scale: Any, clip: Any) -> Scale:
    if isinstance(scale, str):
        numbers = np.array(SCALES.get(scale, ()))
        hint = suggestion(scale, SCALES)
    else:
        numbers = _numbers(scale)
        hint = ""
    if len(numbers) != 2 or not np.isfinite(numbers).all() or numbers[1] <= 0:
        raise InputError(
            f"scale={shown(scale)} must be one of {listing(list(SCALES))}, or a mean and a "
            f"positive SD, such as (10, 3).{hint}"
        )
    mean, sd = numbers.tolist()
    if clip is None:
        return Scale(mean, sd, -CLIP_Z, CLIP_Z)

    ends = _numbers(clip)
    if len(ends) != 2 or not np.isfinite(ends).all() or not ends[0] < mean < ends[1]:
        raise InputError(
            f"clip={shown(clip)} must be the lowest and the highest score to report, on either "
            f"side of the scale's mean, such as ({mean - CLIP_Z * sd:g}, {mean + CLIP_Z * sd:g})."
        )
    least, greatest = ((ends - mean) / sd).tolist()
    return Scale(mean, sd, least, greatest)


def _checked_reliability(reliability: Any) -> float:
    numbers = _numbers(reliability)
    if len(numbers) != 1 or not 0 < numbers[0] <= 1:
        raise InputError(
            f"reliability={shown(reliability)} must be one number above 0 and at most 1, such as "
            "0.9. If it varies with age, make a table for each age."
        )
    return float(numbers[0])
