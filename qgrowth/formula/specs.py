"""What the formula stage hands on: plain descriptions of columns and terms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from qgrowth.arrays import Array
from qgrowth.frames.table import Level

SmoothKind: TypeAlias = Literal["spline", "levels", "matrix"]
"""What a penalised term is: a P-spline or surface, an intercept for each level, or slopes."""
Columns: TypeAlias = dict[str, Array]
"""By covariate: floats with NaN for missing, (n,) or (n, k); or level codes with -1."""
Values: TypeAlias = dict[str, Array]
"""By feature: floats of shape (n, k) with NaN for missing; or level codes (n,) with -1."""


@dataclass(frozen=True)
class Covariate:
    """A column of the data that the formula reads.

    It is categorical if it holds labels, or if the formula makes it a factor, as in
    ``C(site)``. Durations and dates are read as days. A matrix has no range of its own.
    """

    name: str
    kind: Literal["numeric", "categorical", "duration", "date", "matrix"]
    low: float = 0.0
    high: float = 0.0
    levels: tuple[Level, ...] = ()
    typical: Level | tuple[float, ...] = 0.0
    """The median, the commonest level, or a matrix's column medians."""
    names: tuple[str, ...] = ()
    """A matrix's column names."""
    in_weeks: bool = False
    """Whether it is known to be in weeks, so that new data may give weeks plus days, as '25+3'."""


@dataclass(frozen=True)
class Feature:
    """One expression of the formula, such as ``age``, ``log(age)`` or ``C(site)``."""

    label: str
    covariates: tuple[str, ...]
    levels: tuple[Level, ...] = ()
    """Empty unless the feature is categorical."""
    names: tuple[str, ...] = ()
    """Column names of a numeric feature. `low` and `high` hold their observed ranges."""
    low: tuple[float, ...] = ()
    high: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class LinearSpec:
    """An unpenalised term: the row-wise product of its features, the last varying fastest.

    The intercept is the term with no features. A categorical feature comes with its coding,
    a matrix of levels by columns; a numeric one with None.
    """

    label: str
    features: tuple[str, ...]
    codings: tuple[Array | None, ...]
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class SmoothSpec:
    """A ``ps()`` call with checked options. None stands for an option left to its default.

    A ``te()`` call has one for each of its two directions, with the same label.
    """

    label: str
    kind: SmoothKind
    feature: str
    by: str | None = None
    lam: float | tuple[float, ...] | None = None
    ndx: int | None = None
    deg: int = 3
    knots: Array | None = None
    period: float | None = None
    d: int | None = None
    monotone: int = 0
    concave: int = 0
    penalty: Literal["l1", "l2", "curvature"] = "l1"
    K: float | None = None
    ad: float = 0.0
    var_pen: str | Array | None = None
    pen_matrix: Array | None = None
    shared_pen: bool = False
    st: bool = False
    dropc: bool = True
    center: bool = True
