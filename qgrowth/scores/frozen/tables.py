"""The quantile function of a table of centiles that was saved in format 2."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from qgrowth.arrays import Array
from qgrowth.scores.frozen.quantile_function import QuantileFunction

FrozenFunction: TypeAlias = QuantileFunction

# The least slope of a tail, as a share of the table's average SD.
LEAST_SLOPE = 0.02
# Values within this share of that SD are tied.
TIE = 1e-6


def function_of_table(z: Array, cells: Array, table: Array) -> FrozenFunction:
    """The function through rows of `cells`. Its tails keep to the sign of the whole `table`."""
    average_sd = np.ptp(table, axis=1).mean() / (z[-1] - z[0])
    least = table.min()
    return QuantileFunction(
        z,
        np.sort(cells).T,
        least_slope=LEAST_SLOPE * average_sd,
        tolerance=TIE * average_sd,
        zero=0.0 if least >= 0 else None,
        positive=least > 0,
    )
