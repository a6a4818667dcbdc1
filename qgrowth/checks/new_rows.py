"""The test of fit for rows that are scored on a chart, and the slip that would explain a failure.

It needs no training rows, so a loaded chart and a published table give the warning too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central, evenly_spread
from qgrowth.checks.finding import stretch_text, value_text
from qgrowth.checks.q_statistics import Sides, halvings, tested_curves, worst_departure
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.typical import main_covariate
from qgrowth.errors import CheckWarning, warn
from qgrowth.formula import Columns
from qgrowth.frames.outliers import resolution
from qgrowth.sampling import Sampling
from qgrowth.warning_capture import caught_warnings

# Rows are scored far more often than charts are fitted, so false alarms must be rarer.
FALSE_ALARMS = 0.001
# All the rest are conventions. Fewer rows than this may be one child's visits, and are not tested.
FEWEST_TESTED = 50
MOST_TESTED = 2000
# Even so, the median z of n rows is suspect beyond FAR_Z + FEW_ROWS_Z / n.
FEWEST_ROWS = 5
FAR_Z = 2.5
FEW_ROWS_Z = 8
# Sound samples differ a little from a chart, by their population and by repeated visits. So a
# departure must be this large in z, or half as large if a known slip explains it.
LEAST_SIZE = 0.4
LEAST_EXPLAINED_SIZE = 0.2
# Another unit of age must bring the rows nearer the curve's shape by so many standard errors.
SHAPE_ERRORS = 2

# How many of the second unit make one of the first.
TIME_UNITS = {
    ("years", "months"): 12,
    ("months", "weeks"): 4.348,
    ("weeks", "days"): 7,
    ("months", "days"): 30.44,
    ("years", "weeks"): 52.18,
    ("years", "days"): 365.25,
}
RESPONSE_UNITS = {
    "kilograms and pounds": 2.2046,
    "inches and centimetres": 2.54,
    "centimetres and millimetres": 10,
    "metres and centimetres": 100,
    "kilograms and grams": 1000,
}


@dataclass(frozen=True, eq=False)
class NewRows:
    """Complete rows that are compared with a chart."""

    curves: Curves
    columns: Columns
    y: Array

    @cached_property
    def located(self) -> CovariateRows:
        return self.curves.locate(self.columns, len(self.y))

    @property
    def mostly_outside(self) -> bool:
        return bool(self.located.outside.mean() > 0.5)

    def with_column(self, name: str, values: Array) -> NewRows:
        return replace(self, columns=self.columns | {name: values})

    @cached_property
    def quantiles(self) -> Array:
        # Whatever there is to say of these rows was said when they were scored.
        with caught_warnings():
            return self.curves.quantiles(self.located)

    @cached_property
    def scatter(self) -> Array:
        """Each row's distance from the central curve, once that is shifted to halve the rows."""
        residuals = self.y - self.quantiles[:, central(self.curves.tau)]
        return np.abs(residuals - np.median(residuals))

    @cached_property
    def sides(self) -> Sides:
        # Only the chart's own lines are tested, since those between them are interpolated.
        tested = tested_curves(self.curves.tau)
        distances = self.quantiles[:, tested] - self.y[:, None]
        tied = np.abs(distances) <= resolution(np.sort(self.y)) / 2
        return Sides(self.curves.tau[tested], below=(distances > 0) & ~tied, tied=tied)

    def misfit(self, partitions: list[Array], least_size: float) -> float:
        """The statistic of the test of fit, or 0 if the rows pass."""
        departure = worst_departure(
            self.sides,
            Sampling.simple(len(self.y)),
            partitions,
            false_alarms=FALSE_ALARMS,
            least_size=least_size,
        )
        return 0.0 if departure is None else departure.statistic


def warn_of_disagreement(
    curves: Curves, located: CovariateRows, y: Array, z: Array, *, shift_expected: bool = False
) -> None:
    """Warn when scored rows disagree with the chart as a whole.

    With `shift_expected`, as for a site that the chart is adapted to, a moderate disagreement
    is worth a warning only if a slip explains it.
    """
    scored = np.flatnonzero(~np.isnan(z))
    count = len(scored)
    if count < FEWEST_ROWS:
        return
    if count > MOST_TESTED:
        by_score = scored[np.argsort(z[scored])]
        scored = by_score[evenly_spread(MOST_TESTED, count)]
    columns = {name: column[scored] for name, column in located.columns.items()}
    rows = NewRows(curves, columns, y[scored])

    low, median, high = np.quantile(z[scored], [0.25, 0.5, 0.75], method="nearest")
    disagree = abs(median) > FAR_Z + FEW_ROWS_Z / count
    if count < FEWEST_TESTED and not disagree and not located.outside.all():
        return
    if count >= FEWEST_TESTED and not shift_expected:
        disagree |= rows.misfit([np.zeros(len(scored), dtype=np.intp)], LEAST_SIZE) > 0
    slip = _likely_slip(rows)
    if not disagree and not slip:
        return

    sd = (high / 2 - low / 2) / special.ndtri(0.75)
    found = f"These {count:,} rows as a whole disagree with the reference"
    if abs(median) > FAR_Z:
        side = "below" if median < 0 else "above"
        found = f"These {count:,} rows as a whole lie far {side} the reference"
    warn(
        f"{found}: their z-scores have a median of {median:.2g} and a spread of {sd:.2g}, where 0 "
        f"and 1 are expected. {slip or _possible_causes(curves)}",
        CheckWarning,
    )


def _likely_slip(rows: NewRows) -> str:
    """A sentence on the slip whose correction makes the rows fit the chart, if there is one."""
    partitions = [np.zeros(len(rows.y), dtype=np.intp)]
    along = _numeric_age(rows.curves)
    if along is not None and _age_step(rows.columns[along]):
        # Ages that were cut short matter only where growth is fast, so look at bands of age too.
        partitions += halvings(rows.columns[along], np.ones(len(rows.y), dtype=bool))
    misfit = rows.misfit(partitions, LEAST_EXPLAINED_SIZE)
    if not misfit and not rows.mostly_outside:
        return ""

    # A correction must bring the rows inside the chart, and remove over half of the misfit.
    best = ""
    to_beat = max(misfit / 2, np.finfo(float).tiny)
    for sentence, corrected in _corrections(rows):
        if corrected.mostly_outside or not corrected.located.usable.all():
            continue
        left = corrected.misfit(partitions, LEAST_EXPLAINED_SIZE)
        if left < to_beat:
            best = sentence
            to_beat = left
    return best


def _corrections(rows: NewRows) -> Iterator[tuple[str, NewRows]]:
    """The rows as they would be without each common slip, the commonest first."""
    along = _numeric_age(rows.curves)
    if along is not None:
        age = rows.columns[along]
        step = _age_step(age)
        if step:
            sentence = (
                f"They fit with {value_text(step / 2, digits=3)} added to {along}, so it may have "
                "been cut to whole steps, such as completed months. Use exact values, or add that."
            )
            yield sentence, rows.with_column(along, age + step / 2)
        for (long, short), factor in TIME_UNITS.items():
            sentence = "They fit with {0} {1} by {2:g}, so check its unit: {3} on a chart in {4}?"
            divided = rows.with_column(along, age / factor)
            if _is_more_than_a_shift(rows, divided):
                yield sentence.format(along, "divided", factor, short, long), divided
            multiplied = rows.with_column(along, age * factor)
            if _is_more_than_a_shift(rows, multiplied):
                yield sentence.format(along, "multiplied", factor, long, short), multiplied

    response = rows.curves.layout.response
    for units, factor in RESPONSE_UNITS.items():
        sentence = "They fit with {0} {1} by {2:g}, so check its unit: {3} differ by that."
        yield sentence.format(response, "divided", factor, units), replace(rows, y=rows.y / factor)
        yield (
            sentence.format(response, "multiplied", factor, units),
            replace(rows, y=rows.y * factor),
        )


def _is_more_than_a_shift(rows: NewRows, corrected: NewRows) -> bool:
    """Whether corrected ages explain something that a different population would not.

    Patients who are all small fit the chart at some other age too. But only the right ages bring
    rows inside the chart, or make them follow the shape of its curve more closely.
    """
    if rows.mostly_outside:
        return True
    if corrected.mostly_outside or not corrected.located.usable.all():
        return False
    gains = rows.scatter - corrected.scatter
    return bool(gains.mean() > SHAPE_ERRORS * gains.std() / np.sqrt(len(gains)))


def _numeric_age(curves: Curves) -> str | None:
    """The main covariate, if it is a plain number. Dates and durations know their own unit."""
    along = main_covariate(curves)
    if along is None or curves.layout.covariates[along].kind != "numeric":
        return None
    return along


def _age_step(age: Array) -> float:
    """The step to which ages were recorded, if each value has five rows on average; else 0."""
    distinct = np.unique(age)
    if len(distinct) > len(age) / 5:
        return 0.0
    return resolution(distinct)


def _possible_causes(curves: Curves) -> str:
    layout = curves.layout
    along = main_covariate(curves)
    covered = ""
    if along is not None:
        ends = np.array(curves.support.bulk(layout.covariates[along]))
        covered = f", which covers {stretch_text(layout, along, ends)}"
    return (
        f"That may be right for patients or for another population. If not, check that "
        f"{layout.response} and the covariates are in the units of the reference{covered}. Months "
        "for years or the reverse, and ages cut to whole months, are common causes."
    )
