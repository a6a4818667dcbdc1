"""From a published table and a formula to curves."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS, LevelRanges
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError, warn
from qgrowth.formula import Covariate, Layout
from qgrowth.formula.language.expressions import blamed_on
from qgrowth.formula.language.syntax import Node, parse_formula
from qgrowth.frames.columns import Column, read_column, read_labels
from qgrowth.frames.table import Table
from qgrowth.frames.text import check_distinct
from qgrowth.messages import in_row, shown
from qgrowth.references.derived import with_covariate, without_fit
from qgrowth.references.tables.cells import Cells, read_cells, wide_table
from qgrowth.references.tables.published import Group, PublishedTable, reaches_three_sd
from qgrowth.references.tables.steps import in_order
from qgrowth.terms.term import Term

MODEL = "from_table"
# The curves that a table of L, M and S shows by default.
LMS_TAU = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)


def table_curves(data: Any, formula: str, who_tails: bool) -> tuple[Curves, FitStatistics]:
    """See `qgrowth.from_table`."""
    response, as_factor = _read_formula(formula)
    table, unit = wide_table(data, list(as_factor))
    for name in as_factor:
        if name not in table:
            raise table.unknown(name)
    cells = read_cells(table, list(as_factor), unit)
    rows = np.flatnonzero(~np.isnan(cells.values[:, 0]))
    if not len(rows):
        raise InputError("The table has no rows. Check any filter that was applied to it.")
    if blank := len(cells.values) - len(rows):
        warn(f"{blank:,} of the table's {len(cells.values):,} rows are blank, and are left out.")
    along, factors = _read_covariates(table, as_factor, rows)
    cells = Cells(cells.values[rows], cells.z)
    if who_tails and cells.z is None:
        _check_reaches_three_sd(cells.values, table, rows)

    published = PublishedTable(
        along.name if along else None,
        tuple(factor.name for factor in factors),
        _groups(along, factors, cells.values),
        cells.z,
        who_tails,
    )
    tau = np.array(LMS_TAU) if cells.z is None else _levels(cells.z)
    curves = Curves(
        _layout(formula, response, [along, *factors] if along else factors),
        # The table takes the place of terms and coefficients.
        (Term("Intercept", "linear", (), ("Intercept",)),),
        tau,
        np.zeros((1, len(tau))),
        ranges=_level_ranges(along, factors) if along else (),
        distribution=published,
    )
    statistics = FitStatistics(MODEL, len(rows), blank, 0, True, {}, {}, _notes(published))
    return curves, without_fit(statistics, len(tau))


def people_behind(statistics: FitStatistics) -> int:
    """How many people the curves rest on. A table is taken as exact."""
    return 10**9 if statistics.model == MODEL else statistics.nobs


def _read_formula(formula: str) -> tuple[str, dict[str, bool]]:
    """The response's name, and for each covariate whether it is written as a factor."""
    example = "such as 'height ~ age + sex'"
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, {example}, not {type(formula).__name__}.")
    left, right = parse_formula(formula)
    as_factor, pending = {}, [right]
    while pending:
        node = pending.pop()
        wrapped = node.calls("C", "factor") and len(node.args) == 1 and not node.options
        if node.calls("+"):
            pending += node.args[::-1]
        elif (inner := node.args[0] if wrapped else node).kind == "name":
            as_factor[inner.value] = wrapped
        else:
            raise InputError(f"A table's formula only names columns, {example}, not {node.text}.")
    if left.kind != "name" or left.value in as_factor:
        raise InputError(
            f"The left of a table's formula names the measurement to be scored, {example}, not "
            f"{left.text}."
        )
    return left.value, as_factor


def _read_covariates(
    table: Table, as_factor: dict[str, bool], rows: Array
) -> tuple[Column | None, list[Column]]:
    """The numeric covariate with the most values, to interpolate along, and the rest as factors."""
    index = table.rows()
    columns = [
        read_column(name, table[name], index).take(rows, index[rows])
        for name, factor in as_factor.items()
        if not factor
    ]
    numeric = [c for c in columns if c.kind in RANGED_KINDS and len(np.unique(c.values)) > 1]
    along = max(numeric, key=lambda column: len(np.unique(column.values)), default=None)
    for column in columns:
        # A stray word, such as "Birth", must not turn the ages into labels.
        numbers = sum(str(level).replace(".", "", 1).isdigit() for level in column.levels)
        if not column.declared and numbers > 2 and numbers > len(column.levels) / 2:
            with blamed_on("The table"):
                column.numbers()
    names = [name for name in as_factor if along is None or name != along.name]
    factors = [read_labels(name, table[name], index).take(rows, index[rows]) for name in names]
    for column in [along, *factors] if along else factors:
        column.check_finite()
        if (missing := column.missing()).any():
            raise InputError(
                f"The table's column {column.name!r} is missing"
                f"{in_row(column.index, missing.argmax())}. Fill it in, or drop that row."
            )
    for factor in factors:
        check_distinct(factor)
    return along, factors


def _groups(along: Column | None, factors: list[Column], cells: Array) -> tuple[Group, ...]:
    ages, groups = along.values if along else np.zeros(len(cells)), []
    for codes in product(*(range(len(factor.levels)) for factor in factors)):
        own, words = np.ones(len(cells), dtype=bool), []
        for factor, code in zip(factors, codes, strict=True):
            own &= factor.values == code
            words.append(f"{factor.name} is {shown(factor.levels[code])}")
        where = f" where {' and '.join(words)}" if words else ""
        if len(np.unique(ages[own])) < (2 if along else 1):
            raise InputError(
                f"The table has {f'only one {along.name}' if along and own.any() else 'no rows'}"
                f"{where}. It is interpolated along one covariate, and needs rows for each "
                "combination of the others. Add them, or shorten the formula."
            )
        groups.append(
            Group(*in_order(ages[own], cells[own], along.name if along else "age", where))
        )
    return tuple(groups)


def _layout(formula: str, response: str, columns: list[Column]) -> Layout:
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
    for column in columns:
        layout = with_covariate(layout, column)
    return layout


def _level_ranges(along: Column, factors: list[Column]) -> tuple[LevelRanges, ...]:
    """For each factor whose levels cover different ages, their ranges."""
    found = []
    for factor in factors:
        ages = [along.values[factor.values == code] for code in range(len(factor.levels))]
        low, high = np.array([(own.min(), own.max()) for own in ages]).T
        if np.ptp(low) > 0 or np.ptp(high) > 0:
            found.append(LevelRanges(along.name, factor.name, low, high))
    return tuple(found)


def _levels(z: Array) -> Array:
    """Tau, with the 3rd centile as exactly 0.03."""
    tau = special.ndtr(z)
    return np.where(
        np.abs(tau.round(6) - tau) < 1e-12 * np.minimum(tau, 1 - tau), tau.round(6), tau
    )


def _check_reaches_three_sd(lms: Array, table: Table, rows: Array) -> None:
    if (short := ~reaches_three_sd(lms)).any():
        raise InputError(
            'tails="who" needs the values at 3 SD, but L and S give none'
            f"{in_row(table.rows(), rows[short.argmax()])}. Leave tails out."
        )


def _notes(table: PublishedTable) -> dict[str, str]:
    notes = {"Table": "L, M and S" if table.z is None else f"{len(table.z)} centiles"}
    if steps := sorted({ages[0] for group in table.groups for ages, _ in group.pieces[1:]}):
        notes["Steps"] = f"at {table.along} " + ", ".join(f"{age:g}" for age in steps)
    if table.who_tails:
        notes["Tails"] = "the WHO's, beyond 3 SD"
    return notes
