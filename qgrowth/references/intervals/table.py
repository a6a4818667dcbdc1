"""From the arguments of `Reference.intervals` to its table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arguments import checked_tau
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS, SLACK, value_in_words
from qgrowth.errors import ExtrapolationWarning, InputError, warn
from qgrowth.formula import Covariate, Sample
from qgrowth.formula.newdata import read_like
from qgrowth.frames.table import Table, is_sequence
from qgrowth.inference.band_options import Bands
from qgrowth.messages import listing, shown, suggestion
from qgrowth.parallel import run_tasks
from qgrowth.references.intervals.ages import charted_range
from qgrowth.references.intervals.banded import BandedGroup
from qgrowth.references.intervals.confidence import confidence_limits
from qgrowth.references.intervals.groups import Group, find_groups
from qgrowth.references.intervals.search import fewest_bands
from qgrowth.references.tables.wide import INTERVALS
from qgrowth.scores.chart import beside
from qgrowth.scores.extrapolation import warn_of_far_lines

SIDES = ("lower", "upper")


@dataclass(frozen=True, eq=False)
class Intervals:
    """Every group's bands."""

    age: Covariate
    tau: Array
    groups: list[BandedGroup]
    confidence: Array | None
    """(2, bands, 2): the low and the high confidence limit of each limit."""
    level: float | None

    def table(self) -> pd.DataFrame:
        """A row for each group and band."""
        layout = self.groups[0].group.curves.layout
        sizes = [len(banded.starts) for banded in self.groups]
        held = {}
        for name in self.groups[0].group.held:
            values = np.concatenate([banded.group.held[name] for banded in self.groups])
            held[name] = np.repeat(values, sizes, axis=0)
        covariates = layout.frame(held).reindex(range(sum(sizes)))

        name = self.age.name
        starts = np.concatenate([banded.starts for banded in self.groups])
        ends = np.concatenate([banded.ends for banded in self.groups])
        limits = np.concatenate([banded.limits for banded in self.groups])
        results = {
            "start": layout.frame({name: starts})[name],
            "end": layout.frame({name: ends})[name],
            "lower": limits[:, 0],
            "upper": limits[:, 1],
            "departure_z": np.concatenate([banded.departures for banded in self.groups]),
        }
        if self.confidence is not None:
            for side, limit in enumerate(SIDES):
                results[f"{limit}_ci_low"] = self.confidence[0, :, side]
                results[f"{limit}_ci_high"] = self.confidence[1, :, side]
        table = beside(covariates, results)
        # The headers say neither which covariate nor which centiles, and `from_table` needs both.
        table.attrs[INTERVALS] = {"variable": name, "tau": self.tau.tolist()}
        return table


def find_intervals(
    curves: Curves,
    sample: Sample | None,
    n_rows: int,
    variable: Any,
    *,
    at: Any,
    tau: Any,
    breaks: Any,
    tolerance: Any,
    confidence: Bands | None,
) -> Intervals:
    """See `Reference.intervals`. `n_rows` were fitted, whether or not the sample is at hand."""
    age = _checked_variable(curves, variable)
    at = _checked_at(at, age)
    tau = _checked_limits(tau)
    tolerance = _checked_tolerance(tolerance)
    span = _checked_span(age, at)
    if breaks is not None and span is not None:
        raise InputError(
            f"breaks and at[{age.name!r}] both say where the bands start and end. Leave one out."
        )
    edges = None if breaks is None else _checked_edges(age, breaks, "breaks")

    groups = find_groups(curves, sample, n_rows, age.name, at)
    if edges is None:
        cut = partial(_searched, age, span, tau, tolerance)
    else:
        cut = partial(_with_edges, age, edges, tau)
    banded = run_tasks(cut, groups, description="Bands")

    warn_of_far_lines(curves, special.ndtri(tau))
    _warn_of_extrapolation(curves, age, banded)
    if edges is None:
        _warn_of_excess(age, banded, tolerance)
    if confidence is None:
        return Intervals(age, tau, banded, None, None)
    return Intervals(age, tau, banded, confidence_limits(confidence, banded), confidence.level)


def _searched(
    age: Covariate, span: Array | None, tau: Array, tolerance: float, group: Group
) -> BandedGroup:
    start, end = group.ages.outer_ends()
    if span is not None:
        start = max(start, span[0])
        end = min(end, span[1])
        if start >= end:
            raise _empty_band(age, group, span[0], span[1], f"Change at[{age.name!r}]")
    edges, mixture = fewest_bands(group, start, end, tau, tolerance)
    if not mixture.band_weights(edges).all():
        raise _empty_band(age, group, start, end, f"Change at[{age.name!r}]")
    return BandedGroup(group, edges, mixture)


def _with_edges(age: Covariate, edges: Array, tau: Array, group: Group) -> BandedGroup:
    mixture = group.mixture(edges, tau)
    empty = np.flatnonzero(mixture.band_weights(edges) == 0)
    if len(empty):
        start, end = edges[empty[0] : empty[0] + 2]
        raise _empty_band(age, group, start, end, "Drop a break to merge it with a neighbour")
    return BandedGroup(group, edges, mixture)


def _empty_band(age: Covariate, group: Group, start: float, end: float, fix: str) -> InputError:
    covered = _in_words(age, group.ages.low, group.ages.high)
    return InputError(
        f"The band of {_in_words(age, start, end)} holds nobody{group.where}. A band includes its "
        f"start but not its end, and the chart covers {covered}. "
        f"{fix}, or ask for one group at a time with at=."
    )


def _in_words(age: Covariate, start: float, end: float) -> str:
    return f"{age.name} {value_in_words(start, age.kind)} to {value_in_words(end, age.kind)}"


def _checked_variable(curves: Curves, variable: Any) -> Covariate:
    covariates = curves.layout.covariates
    names = [name for name, known in covariates.items() if known.kind in RANGED_KINDS]
    if isinstance(variable, str) and variable in names:
        return covariates[variable]
    fix = f"Use one of {listing(names)}" if names else "It has none, so use chart() for its limits"
    raise InputError(
        f"variable={shown(variable)} is not a numeric covariate of the chart, so it cannot be cut "
        f"into bands.{suggestion(str(variable), names)} {fix}."
    )


def _checked_at(at: Any, age: Covariate) -> Mapping[str, Any]:
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise InputError(
            f"at must map covariates to their values, such as {{'sex': 'F', {age.name!r}: "
            f"(2, 18)}}, not be a {type(at).__name__}."
        )
    return at


def _checked_limits(tau: Any) -> Array:
    levels = checked_tau(tau)
    if len(levels) != 2:
        raise InputError(
            f"tau={shown(tau)} must be two levels, for the lower and the upper limit, such as "
            "(0.025, 0.975)."
        )
    return levels


def _checked_tolerance(tolerance: Any) -> float:
    is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
    if not is_number or not 0 < float(tolerance) < np.inf:
        raise InputError(
            f"tolerance={shown(tolerance)} must be a positive number of z-scores, such as 0.25."
        )
    return float(tolerance)


def _checked_span(age: Covariate, at: Mapping[str, Any]) -> Array | None:
    """The range that `at` gives for the variable itself, if any."""
    if age.name not in at:
        return None
    span = _checked_edges(age, at[age.name], f"at[{age.name!r}]")
    if len(span) > 2:
        raise InputError(
            f"at[{age.name!r}] is the range to cut into bands, so it takes two values. To choose "
            "the ends of the bands yourself, pass them as breaks=."
        )
    return span


def _checked_edges(age: Covariate, given: Any, what: str) -> Array:
    rule = f"{what}={shown(given)} must be two or more rising values of {age.name}"
    example = "They include the outer ends, as in [0, 12, 18] for two bands."
    if not is_sequence(given) or isinstance(given, Mapping):
        raise InputError(f"{rule}. {example}")
    try:
        edges = read_like(age, Table({age.name: list(given)})).values
    except InputError as error:
        raise InputError(
            f"{rule}, of the same kind as in the data. For a band that holds at all later ages, "
            "give an end that nobody reaches, such as 120 years."
        ) from error
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"{rule}. {example}")
    return edges


def _warn_of_extrapolation(curves: Curves, age: Covariate, groups: list[BandedGroup]) -> None:
    """Warn of bands that reach well past the data, and of covariates that nobody has."""
    low, high = charted_range(curves, age.name)
    allowed = SLACK * (high - low)
    for banded in groups:
        start, end = banded.edges[[0, -1]]
        if start < low - allowed or end > high + allowed + banded.group.ages.step:
            warn(
                f"The bands cover {_in_words(age, start, end)}, but the chart only "
                f"{_in_words(age, low, high)}. The limits and departures are those of that range.",
                ExtrapolationWarning,
            )
            return

        # A few rows of any sample lie alone, but most of a band's people should not.
        mixture = banded.mixture
        lacking = replace(mixture, weights=mixture.weights * curves.without_data(banded.located))
        guessed = lacking.band_weights(banded.edges) > mixture.band_weights(banded.edges) / 2
        if guessed.any():
            band = _in_words(age, banded.starts[guessed][0], banded.ends[guessed][0])
            warn(
                f"The data hold hardly anyone of {band}{banded.group.where}, so those limits are "
                "extrapolated.",
                ExtrapolationWarning,
            )
            return


def _warn_of_excess(age: Covariate, groups: list[BandedGroup], tolerance: float) -> None:
    count = sum(np.count_nonzero(banded.departures > tolerance) for banded in groups)
    if not count:
        return
    worst = max(groups, key=lambda banded: banded.departures.max())
    place = int(worst.departures.argmax())
    band = _in_words(age, worst.starts[place], worst.ends[place])
    warn(
        f"tolerance={tolerance:g} is exceeded in {count} of the bands, by most in that of {band}"
        f"{worst.group.where}, which departs by {worst.departures[place]:.2f}. Narrower bands "
        "would be empty, or too many. Raise the tolerance, or use the curves themselves there."
    )
