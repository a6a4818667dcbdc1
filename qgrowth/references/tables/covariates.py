"""The covariates of a table: which are interpolated, and which are factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.errors import InputError, warn
from qgrowth.formula.language.expressions import blamed_on
from qgrowth.formula.language.syntax import parse_formula
from qgrowth.frames.columns import Column, read_column, read_labels
from qgrowth.frames.table import Table
from qgrowth.frames.text import check_distinct
from qgrowth.frames.typed import as_typed_numbers, has_typographic_minus, has_weeks_and_days
from qgrowth.messages import in_row, quoted, shown

# As in a fit, a column of so few whole values is a set of codes, such as 1 and 2 for sex.
MOST_CODES = 3


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates at the rows that are not blank."""

    axes: list[Column]
    """Those that are interpolated: none, one, or the two of a grid."""
    factors: list[Column]
    count: int
    """The number of rows."""

    def combinations(self) -> Iterator[tuple[Array, str]]:
        """For each combination of levels, its rows and words such as " where sex is 'F'"."""
        for codes in product(*(range(len(factor.levels)) for factor in self.factors)):
            rows = np.ones(self.count, dtype=bool)
            conditions = []
            for factor, code in zip(self.factors, codes, strict=True):
                rows &= factor.values == code
                conditions.append(f"{factor.name} is {shown(factor.levels[code])}")
            where = f" where {' and '.join(conditions)}" if conditions else ""
            yield rows, where


def read_formula(formula: str) -> tuple[str, dict[str, bool]]:
    """The response's name, and for each covariate whether it is written as a factor."""
    example = "such as 'height ~ age + sex'"
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, {example}, not {type(formula).__name__}.")
    left, right = parse_formula(formula)

    as_factor = {}
    pending = [right]
    while pending:
        node = pending.pop()
        if node.calls("+"):
            pending.extend(reversed(node.args))
            continue
        is_factor = node.calls("C", "factor") and len(node.args) == 1 and not node.options
        column = node.args[0] if is_factor else node
        if column.kind != "name":
            raise InputError(f"A table's formula only names columns, {example}, not {node.text}.")
        as_factor[column.value] = is_factor

    if left.kind != "name" or left.value in as_factor:
        raise InputError(
            f"The left of a table's formula names the measurement to be scored, {example}, not "
            f"{left.text}."
        )
    return left.value, as_factor


def read_covariates(
    table: Table, as_factor: dict[str, bool], rows: Array, ends: Column | None
) -> Covariates:
    """Sort the covariates into axes and factors. `ends` are those of bands, if the table has any.

    The numeric covariate with the most values is interpolated. So is a second, if the two make a
    full grid. Every other covariate is a factor.
    """
    numeric = []
    for name, is_factor in as_factor.items():
        if not is_factor:
            column = read_measure(table, name, rows)
            if column.kind in RANGED_KINDS:
                numeric.append(column)
    by_count = sorted(numeric, key=_count_values, reverse=True)

    def with_axes(axes: list[Column]) -> Covariates:
        taken = [axis.name for axis in axes]
        factors = [_read_factor(table, name, rows) for name in as_factor if name not in taken]
        return Covariates(axes, factors, len(rows))

    if ends is not None:
        return with_axes([_start_of_bands(by_count, ends)])
    axes = [column for column in by_count[:1] if _count_values(column) > 1]
    measures = [column for column in by_count[1:] if not _are_few_codes(column)]
    if measures and _is_full_grid(with_axes([*axes, measures[0]])):
        second = measures.pop(0)
        axes.append(second)
        if not counts_from_one(second):
            # A chart is drawn against the first axis, so the formula's order decides.
            axes.sort(key=numeric.index)
    for column in measures:
        if not counts_from_one(column):
            _warn_of_labels(column)
    return with_axes(axes)


def read_measure(table: Table, name: str, rows: Array) -> Column:
    """Some rows of a column, as numbers if people would read them so."""
    index = table.rows()
    column = read_column(name, table[name], index).take(rows, index[rows])
    if has_weeks_and_days(column) or has_typographic_minus(column):
        typed = as_typed_numbers(column)
        # A lone word, such as "Birth", must not turn the ages into labels.
        needs_numbers = has_weeks_and_days(column) and not column.declared
        column = typed if typed.kind == "numeric" or needs_numbers else column
    else:
        digits = sum(str(level).replace(".", "", 1).isdigit() for level in column.levels)
        needs_numbers = digits > max(2, len(column.levels) / 2) and not column.declared
    if needs_numbers:
        with blamed_on("The table"):
            column.numbers()
    _check_complete(column)
    return column


def is_in_weeks(table: Table, name: str) -> bool:
    """Whether the table writes a column as weeks plus days."""
    return has_weeks_and_days(read_column(name, table[name], table.rows()))


def counts_from_one(column: Column) -> bool:
    """Whether the values are 1, 2, 3 and so on, or start at 0. They may then be codes of groups."""
    values = np.unique(column.values)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _read_factor(table: Table, name: str, rows: Array) -> Column:
    index = table.rows()
    factor = read_labels(name, table[name], index).take(rows, index[rows])
    _check_complete(factor)
    check_distinct(factor)
    return factor


def _check_complete(column: Column) -> None:
    column.check_finite()
    missing = column.missing()
    if missing.any():
        raise InputError(
            f"The table's column {column.name!r} is missing"
            f"{in_row(column.index, missing.argmax())}. Fill it in, or drop that row."
        )


def _count_values(column: Column) -> int:
    return len(np.unique(column.values))


def _are_few_codes(column: Column) -> bool:
    """Whether a column looks like a few codes, such as 1, 2 and 9, and not like 2, 4 and 6."""
    values = np.unique(column.values)
    if len(values) == 1:
        return True
    if len(values) > MOST_CODES or (values != values.round()).any():
        return False
    gaps = np.diff(values)
    if (gaps == 1).all():
        return True
    evenly_spaced = len(gaps) > 1 and np.ptp(gaps) == 0
    are_digits = np.abs(values).max() < 10
    return bool(are_digits and not evenly_spaced)


def _is_full_grid(covariates: Covariates) -> bool:
    """Whether each group has a row for every pair of its values of the two axes."""
    first, second = covariates.axes
    for rows, _ in covariates.combinations():
        pairs = np.unique(np.column_stack([first.values[rows], second.values[rows]]), axis=0)
        counts = [len(np.unique(values)) for values in pairs.T]
        if min(counts) < 2 or len(pairs) < counts[0] * counts[1]:
            return False
    return True


def _warn_of_labels(column: Column) -> None:
    warn(
        f"The table's {column.name} is read as labels, so only the values that it lists can be "
        "scored. A table is interpolated in two covariates at most, and only if they make a full "
        f"grid, with a row for every pair. Fill the grid in, or write C({quoted(column.name)})."
    )


def _start_of_bands(numeric: list[Column], ends: Column) -> Column:
    """The covariate that holds the start of each band: the one that the ends follow on from."""
    alike = [column for column in numeric if column.kind == ends.kind]
    if not alike:
        raise InputError(
            f"until={ends.name!r} names the end of each band, so the formula must name its start, "
            "in the same units, as in 'level ~ age_from'."
        )

    def likeness(column: Column) -> tuple[bool, int]:
        shared = np.intersect1d(column.values, ends.values)
        return bool((column.values <= ends.values).all()), len(shared)

    return max(alike, key=likeness)
