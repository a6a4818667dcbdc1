"""The saved form of a fit's distribution: its lines, or what an older file says of its tails."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import special

from qgrowth import limits
from qgrowth.curves.curves import Curves
from qgrowth.scores.distribution import LineDistribution
from qgrowth.scores.lines import BoundSlopes, Lines, own_levels
from qgrowth.storage.records import (
    LARGEST,
    Items,
    Matrix,
    Number,
    Record,
    read_array,
    require,
    write_array,
)

# A line lies at least this far in z from a fitted curve, and no further than this from the median.
NEAREST = 1e-6
FURTHEST = 40


class LinesRecord(Record):
    """The fields of `Lines` and of its `LineDistribution`."""

    z: Annotated[list[Number], Meta(max_length=limits.TAU)]
    coefs: Matrix
    spread: Number
    bound_slopes: tuple[Items[Number], Items[Number]]
    narrow_spread: Number
    people: Number
    borrowed: bool


def write_lines(distribution: LineDistribution) -> LinesRecord:
    lines = distribution.lines
    return LinesRecord(
        z=lines.z.tolist(),
        coefs=write_array(lines.coefs.T),
        spread=lines.spread,
        bound_slopes=lines.bound_slopes,
        narrow_spread=lines.narrow_spread,
        people=distribution.people,
        borrowed=distribution.borrowed,
    )


def read_lines(record: LinesRecord, curves: Curves) -> LineDistribution:
    z = np.array(record.z)
    own_z = special.ndtri(own_levels(curves))
    require(len(z) and (np.diff(z) > 0).all(), "the lines are not ascending")
    require(np.abs(z).max() <= FURTHEST, "a line is too far out")
    require(np.abs(z[:, None] - own_z).min() > NEAREST, "a line repeats a curve")
    require(record.spread > 0 and record.narrow_spread >= 0, "the lines' spread is not positive")
    require(record.people > 0, "the lines rest on nobody")
    check_bound_slopes(record.bound_slopes, len(own_z))
    for slopes, bound in zip(record.bound_slopes, curves.response.censoring_limits(), strict=True):
        require(not slopes or (np.isfinite(bound) and min(slopes) > 0), "bound_slopes are wrong")

    coefs = read_array(record.coefs, "lines", len(z), len(curves.coefs)).T.copy()
    require((np.abs(curves.diagonal @ coefs) <= LARGEST).all(), "the lines overflow")
    lines = Lines(z, coefs, record.spread, record.bound_slopes, record.narrow_spread)
    return LineDistribution(lines, record.people, record.borrowed)


def check_bound_slopes(slopes: BoundSlopes, n_curves: int) -> None:
    lengths = {len(side) for side in slopes}
    require(lengths <= {0, n_curves - 1}, "bound_slopes do not fit tau")
