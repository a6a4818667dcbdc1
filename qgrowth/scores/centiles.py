"""Where a value stands in a chart's distribution, and the value that stands at a given z-score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves
from qgrowth.response import Response
from qgrowth.scores.extrapolation import warn_of_one_side


@dataclass(frozen=True, eq=False)
class Scores:
    """One entry for each row. Where anything is missing, `z` is NaN and the flags are False."""

    z: Array
    beyond: Array
    """Outside the outermost curves."""
    tied: Array
    """On several curves or on a bound, so that `z` is the middle of a range."""


def z_scores(curves: Curves, located: CovariateRows, y: Array) -> Scores:
    """Score one response, in the data's units, for each row."""
    return Scores(*curves.distribution.scores(curves, located, y))


def values_at(curves: Curves, located: CovariateRows, z: Array) -> Array:
    """The inverse of `z_scores`, (rows, k), in the data's units. `z` is (k,) or (rows, k)."""
    return curves.distribution.values(curves, located, z)


def centile_table(
    curves: Curves, located: CovariateRows, y: Array, index: pd.Index, scores: Scores | None = None
) -> pd.DataFrame:
    """The table of `Reference.centiles`, from these curves' scores unless others are given."""
    if scores is None:
        scores = z_scores(curves, located, y)
    warn_of_one_side(curves)
    extrapolated = scores.beyond | (located.outside & ~np.isnan(scores.z))
    extrapolated |= located.undefined & ~np.isnan(y)
    columns = {
        "centile": 100 * special.ndtr(scores.z),
        "z": scores.z,
        "extrapolated": extrapolated,
        "outside": curves.without_data(located),
    }
    return pd.DataFrame(columns, index=index)


def to_fitting_scale(response: Response, y: Array) -> Array:
    """The transform, continued as a straight line where it is undefined or does not increase."""
    if response.transform is None:
        return y
    inside = np.clip(y, *response.table[0][[0, -1]])
    around = np.array(response.around)
    slope = np.diff(response.forward(around)) / np.diff(around)
    return response.forward(inside) + slope * (y - inside)
