"""The saved form of the curves."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, structs

from qgrowth import limits
from qgrowth.curves.curves import SAME_TAU, Curves, Distribution, ModelDistribution, TauSpline
from qgrowth.curves.ranges import LevelRanges
from qgrowth.curves.rules import EDITIONS
from qgrowth.curves.support.support import Support
from qgrowth.formula import Feature
from qgrowth.response import Response, checked_response
from qgrowth.scores.distribution import LineDistribution
from qgrowth.scores.frozen.distribution import FrozenDistribution
from qgrowth.scores.frozen.settings import TailSettings
from qgrowth.storage.layout import LayoutRecord, read_layout, write_layout
from qgrowth.storage.lines import LinesRecord, check_bound_slopes, read_lines, write_lines
from qgrowth.storage.records import (
    LARGEST,
    Items,
    Matrix,
    Number,
    Record,
    Text,
    read_array,
    require,
    write_array,
)
from qgrowth.storage.support import SupportRecord, read_support, write_support
from qgrowth.storage.terms import Degree, Knots, TermRecord, read_knots, read_term, write_term

# Tolerances of the arithmetic: for the order of tau, and for a spline against the coefficients.
LEAST_TAU_STEP = 1e-10
SPLINE_AGREEMENT = 1e-6


class ScaleRecord(Record):
    """The fields of `Response`. A missing bound is null."""

    transform: Annotated[str, Meta(max_length=500)] | None
    bounds: tuple[Number | None, Number | None]
    around: tuple[Number, Number]
    counts: bool = False
    rounding: Number = 0.0
    origin: Number = 0.0


class TauSplineRecord(Record):
    """The fields of `TauSpline`."""

    knots: Knots
    degree: Degree
    coefs: Matrix
    normal_score: bool


class RangesRecord(Record):
    """The fields of `LevelRanges`."""

    feature: Text
    by: Text
    low: list[Number]
    high: list[Number]


class CurvesRecord(Record):
    """The fields of `Curves`. Those with a default are missing from older files."""

    layout: LayoutRecord
    terms: Annotated[list[TermRecord], Meta(max_length=limits.TERMS + limits.SPLINE_COLUMNS)]
    tau: Annotated[list[Number], Meta(max_length=limits.TAU)]
    coefs: Matrix
    gap: Number | None
    scale: ScaleRecord
    across: TauSplineRecord | None
    ranges: Annotated[list[RangesRecord], Meta(max_length=limits.TERMS)]
    rules: Literal[1, 2, 3] = 1
    support: SupportRecord | None = None
    sign: Literal["any", "non-negative", "positive"] = "any"
    lines: LinesRecord | None = None
    # These two serve only the rules of the second edition.
    least_spread: Number = 0.0
    bound_slopes: tuple[Items[Number], Items[Number]] = ((), ())


def write_curves(curves: Curves) -> CurvesRecord:
    record = CurvesRecord(
        layout=write_layout(curves.layout),
        terms=[write_term(term) for term in curves.terms],
        tau=curves.tau.tolist(),
        coefs=write_array(curves.coefs.T),
        gap=None if curves.gap is None else float(curves.gap),
        scale=_write_scale(curves.response),
        across=None if curves.tau_spline is None else _write_tau_spline(curves.tau_spline),
        ranges=[_write_ranges(ranges) for ranges in curves.ranges],
        rules=curves.rules.edition,
        support=write_support(curves.support),
        sign=curves.sign,
    )
    distribution = curves.distribution.base
    if isinstance(distribution, LineDistribution):
        return structs.replace(record, lines=write_lines(distribution))
    if isinstance(distribution, FrozenDistribution):
        old = distribution.settings
        return structs.replace(record, least_spread=old.least_spread, bound_slopes=old.bound_slopes)
    return record


def _write_scale(scale: Response) -> ScaleRecord:
    low, high = (float(bound) if np.isfinite(bound) else None for bound in scale.bounds)
    return ScaleRecord(
        scale.transform, (low, high), scale.around, scale.counts, scale.rounding, scale.origin
    )


def _write_ranges(ranges: LevelRanges) -> RangesRecord:
    return RangesRecord(ranges.feature, ranges.by, ranges.low.tolist(), ranges.high.tolist())


def _write_tau_spline(spline: TauSpline) -> TauSplineRecord:
    coefs = write_array(spline.coefs)
    return TauSplineRecord(spline.knots.tolist(), spline.degree, coefs, bool(spline.normal_score))


def read_curves(record: CurvesRecord) -> Curves:
    """The curves, once every part is known to fit the others."""
    layout = read_layout(record.layout)
    tau = np.array(record.tau)
    require(len(tau) and tau[0] > 0 and tau[-1] < 1, "tau does not lie between 0 and 1")
    require((np.diff(tau) > LEAST_TAU_STEP).all(), "tau is not ascending")
    require(record.gap is None or record.gap >= 0, "gap is negative")
    terms = tuple(read_term(term, layout.features) for term in record.terms)
    size = sum(term.size for term in terms)
    require(0 < size <= limits.COEFFICIENTS, "there are no coefficients, or too many")
    curves = Curves(
        layout=layout,
        terms=terms,
        tau=tau,
        coefs=read_array(record.coefs, "coefs", len(tau), size).T.copy(),
        response=_read_scale(record.scale),
        gap=record.gap,
        ranges=tuple(_read_ranges(ranges, layout.features) for ranges in record.ranges),
        support=read_support(record.support, layout) if record.support else Support(),
        sign=record.sign,
        rules=EDITIONS[record.rules],
    )
    require((np.abs(curves.diagonal @ curves.coefs) <= LARGEST).all(), "the curves overflow")
    if record.across is not None:
        curves = replace(curves, tau_spline=_read_tau_spline(record.across, curves))
    return replace(curves, distribution=_read_distribution(record, curves))


def _read_distribution(record: CurvesRecord, curves: Curves) -> Distribution:
    """That of the coefficients. A table or an adaptation is read later, and takes its place."""
    if not curves.rules.lines:
        require(record.least_spread >= 0, "least_spread is negative")
        check_bound_slopes(record.bound_slopes, len(curves.tau))
        settings = TailSettings(record.rules, record.least_spread, record.bound_slopes)
        return FrozenDistribution(settings)
    if record.lines is None:
        return ModelDistribution()
    return read_lines(record.lines, curves)


def _read_scale(record: ScaleRecord) -> Response:
    require(record.around[0] < record.around[1], "around is reversed")
    require(record.rounding >= 0, "rounding is negative")
    require(not (record.counts and record.rounding), "a count is rounded")

    # The transform and the bounds pass the checks that a user's do.
    y = np.array(() if record.transform is None else record.around)
    response = checked_response(y, "y", record.transform)
    bounds = checked_response(y[:0], "y", None, record.bounds).bounds
    return replace(
        response,
        around=record.around,
        bounds=bounds,
        counts=record.counts,
        rounding=record.rounding,
        origin=record.origin,
    )


def _read_ranges(record: RangesRecord, features: dict[str, Feature]) -> LevelRanges:
    feature = features[record.feature]
    by = features[record.by]
    require(len(feature.names) == 1 and by.levels, "a range does not fit its features")
    low, high = read_array([record.low, record.high], "a level's range", 2, len(by.levels))
    require((low <= high).all(), "a level's range is reversed")
    return LevelRanges(feature.label, by.label, low, high)


def _read_tau_spline(record: TauSplineRecord, curves: Curves) -> TauSpline:
    knots = read_knots(record.knots, record.degree)
    n_splines = len(knots) - record.degree - 1
    coefs = read_array(record.coefs, "across", n_splines, len(curves.coefs))
    tau_spline = TauSpline(knots, record.degree, coefs, record.normal_score)

    # The fitted curves must be those that the spline gives.
    low, high = tau_spline.range
    covered = low - SAME_TAU <= curves.tau[0] and curves.tau[-1] <= high + SAME_TAU
    require(covered, "across does not cover tau")
    errors = np.abs(tau_spline(curves.tau) - curves.coefs)
    allowed = SPLINE_AGREEMENT * np.abs(curves.coefs).max()
    require((errors <= allowed).all(), "across does not agree with coefs")
    return tau_spline
