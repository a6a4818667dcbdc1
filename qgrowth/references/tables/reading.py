"""From a published table and a formula to curves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS, LevelRanges
from qgrowth.curves.statistics import FitStatistics
from qgrowth.curves.support.support import Support
from qgrowth.errors import InputError
from qgrowth.formula import Covariate, Layout
from qgrowth.formula.language.syntax import Node
from qgrowth.frames.columns import Column, read_column
from qgrowth.frames.table import Table
from qgrowth.messages import in_row, shown
from qgrowth.references.derived import with_covariate, without_fit
from qgrowth.references.tables.arranging import arrange
from qgrowth.references.tables.cells import read_cells
from qgrowth.references.tables.columns import assign_roles, warn_of_unused
from qgrowth.references.tables.covariates import (
    Covariates,
    counts_from_one,
    is_in_weeks,
    read_covariates,
    read_formula,
    read_measure,
)
from qgrowth.references.tables.plausibility import warn_of_disagreement, warn_of_implausible_spread
from qgrowth.references.tables.published import PublishedTable
from qgrowth.references.tables.smoothness import warn_of_roughness
from qgrowth.references.tables.wide import wide_table
from qgrowth.terms.term import Term

MODEL = "from_table"
# The curves that a table of parameters shows by default, by convention.
DEFAULT_TAU = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
# So many people that sampling error vanishes.
EVERYONE = 10**9
# The range of a table of bands stops short of its last end by this share, which is more than the
# rounding error that ranges forgive. So that end itself counts as outside.
SHORT_OF_THE_END = 1e-8


def table_curves(
    data: Any, formula: str, family: str | None, tails: str | None, until: Any
) -> tuple[Curves, FitStatistics]:
    """See `qgrowth.from_table`."""
    response, as_factor = read_formula(formula)
    keys = _key_columns(list(as_factor), until)
    table, unit, left_out = wide_table(data, keys)
    for name in keys:
        if name not in table:
            raise table.unknown(name)

    # Read the table. A fault that leaves no distribution is an error.
    roles = assign_roles(table, keys, unit, family, tails)
    cells, rows = read_cells(table, roles)
    ends = None if until is None else _read_ends(table, until, rows)
    covariates = read_covariates(table, as_factor, rows, ends)
    published = PublishedTable(
        roles.form,
        axes=tuple(axis.name for axis in covariates.axes),
        factors=tuple(factor.name for factor in covariates.factors),
        groups=arrange(covariates, cells, None if ends is None else ends.values),
    )

    # Warn of whatever suggests that it is not the distribution that the user means.
    unused = roles.unused
    if roles.form.z is None:
        warn_of_implausible_spread(cells, roles, covariates)
        unused = unused + warn_of_disagreement(table, rows, cells, roles)
    possible_ends = _possible_ends(table, rows, unused, covariates) if ends is None else []
    warn_of_unused(unused + left_out, possible_ends)
    # Limits may jump from one band to the next.
    if covariates.axes and ends is None:
        warn_of_roughness(published, covariates, unused + left_out)

    layout = _layout(formula, response, table, covariates, ends)
    tau = np.array(DEFAULT_TAU) if roles.form.z is None else _levels(roles.form.z)
    # The table takes the place of terms and coefficients.
    curves = Curves(
        layout,
        terms=(Term("Intercept", "linear", (), ("Intercept",)),),
        tau=tau,
        coefs=np.zeros((1, len(tau))),
        ranges=_level_ranges(covariates, ends),
        support=_support(covariates),
        distribution=published,
    )
    blank_count = len(table.rows()) - len(rows)
    notes = _notes(published, until)
    statistics = FitStatistics(MODEL, len(rows), blank_count, 0, True, {}, {}, notes)
    return curves, without_fit(statistics, len(tau))


def people_behind(statistics: FitStatistics) -> int:
    """How many people the curves rest on. A table is taken as exact."""
    return EVERYONE if statistics.model == MODEL else statistics.nobs


def _key_columns(covariates: list[str], until: Any) -> list[str]:
    """The columns that say whom each row describes."""
    if until is None:
        return covariates
    if not isinstance(until, str) or until in covariates:
        raise InputError(
            f"until={shown(until)} must name the column that holds the end of each band, such as "
            "until='age_to'. The formula names only the start."
        )
    return [*covariates, until]


def _read_ends(table: Table, until: str, rows: Array) -> Column:
    """The end of each row's band."""
    given = table[until].iloc[rows]
    endless = (given.isna() | given.isin([np.inf])).to_numpy()
    if endless.any():
        raise InputError(
            f"The table's band{in_row(given.index, endless.argmax())} has no end in {until!r}. If "
            "it holds for all later ages, give it an end that nobody reaches, such as 120 years."
        )
    ends = read_measure(table, until, rows)
    if ends.kind not in RANGED_KINDS:
        raise InputError(
            f"until={until!r} must hold the end of each band as a number, not labels such as "
            f"{shown(given.iloc[-1])}."
        )
    return ends


def _possible_ends(
    table: Table, rows: Array, unused: list[str], covariates: Covariates
) -> list[str]:
    """The unused columns that look like the ends of bands: most are where another row starts."""
    found = []
    for name in unused:
        try:
            column = read_column(name, table[name], table.rows())
        except InputError:
            # A column that is not used may hold anything.
            continue
        for axis in covariates.axes:
            if column.kind != axis.kind:
                continue
            values = column.values[rows]
            is_later = not (values <= axis.values).any()
            if is_later and np.isin(values, axis.values).mean() >= 0.5:
                found.append(name)
    return found


def _covered(axis: Column, ends: Column | None) -> tuple[Array, Array]:
    """The least and the greatest value of an axis that each row describes."""
    if ends is None:
        return axis.values, axis.values
    width = ends.values.max() - axis.values.min()
    return axis.values, ends.values - SHORT_OF_THE_END * width


def _layout(
    formula: str, response: str, table: Table, covariates: Covariates, ends: Column | None
) -> Layout:
    """The layout that reads the people to be scored."""
    layout = Layout(
        formula=formula,
        response=response,
        covariates={},
        features={},
        linear=(),
        smooths=(),
        expressions={},
        response_expression=Node("name", response, text=response),
        response_inputs={response: Covariate(response, "numeric")},
    )
    for axis in covariates.axes:
        covered = replace(axis, values=np.concatenate(_covered(axis, ends)))
        layout = with_covariate(layout, covered, in_weeks=is_in_weeks(table, axis.name))
    for factor in covariates.factors:
        layout = with_covariate(layout, factor)
    return layout


def _level_ranges(covariates: Covariates, ends: Column | None) -> tuple[LevelRanges, ...]:
    """For each factor whose levels cover different stretches of an axis, their ranges."""
    found = []
    for axis in covariates.axes:
        least, greatest = _covered(axis, ends)
        for factor in covariates.factors:
            low = pd.Series(least).groupby(factor.values).min().to_numpy()
            high = pd.Series(greatest).groupby(factor.values).max().to_numpy()
            if np.ptp(low) > 0 or np.ptp(high) > 0:
                found.append(LevelRanges(axis.name, factor.name, low, high))
    return tuple(found)


def _support(covariates: Covariates) -> Support:
    """Where the table applies. Its ranges are exact, unlike those of a sample."""
    # A second axis that may be codes, such as stages 1 to 5, is charted at each of them.
    codes = [axis for axis in covariates.axes[1:] if counts_from_one(axis)]
    whole_values = {axis.name: np.unique(axis.values) for axis in codes}
    return Support(whole_values=whole_values, tabulated=True)


def _levels(z: Array) -> Array:
    """Tau, with the 3rd centile as exactly 0.03."""
    tau = special.ndtr(z)
    rounded = tau.round(6)
    is_round = np.abs(rounded - tau) < 1e-12 * np.minimum(tau, 1 - tau)
    return np.where(is_round, rounded, tau)


def _notes(table: PublishedTable, until: str | None) -> dict[str, str]:
    """The lines of the summary that say how the table was read."""
    form = table.form
    if form.z is not None:
        notes = {"Table": f"{len(form.z)} centiles"}
    else:
        notes = {"Table": f"{', '.join(form.parameters[:-1])} and {form.parameters[-1]}"}
    if form.family:
        notes["Family"] = form.family
    if len(table.axes) == 2:
        notes["Grid"] = " by ".join(table.axes)

    steps = sorted({age for line in table.lines for age in line.steps})
    if until is not None:
        notes["Bands"] = f"from {table.axes[0]} up to {until}"
    elif steps:
        notes["Steps"] = f"at {table.axes[0]} " + ", ".join(f"{age:g}" for age in steps)

    if form.tails == "who":
        notes["Tails"] = "the WHO's, beyond 3 SD"
    elif form.tails == "cdc":
        notes["Tails"] = "the CDC's, above the 95th centile"
    return notes
