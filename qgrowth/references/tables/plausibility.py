"""Whether a table's parameters are a plausible distribution, and agree with its other columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.frames.table import Table
from qgrowth.messages import in_row, listing
from qgrowth.references.tables.cells import last_digit, read_numbers
from qgrowth.references.tables.columns import Roles
from qgrowth.references.tables.covariates import Covariates
from qgrowth.references.tables.form import Form

# These limits were chosen by trial on some 900 published tables, of body sizes and of assays.
# The typical S of a table lies in this range.
LEAST_S = 0.002
GREATEST_S = 1.0
# In a typical row, no more than this share of the normal scores belongs to no positive value.
MOST_IMPOSSIBLE = 0.2
# An S above LARGE_S is taken for an SD if it varies widely, and mostly in proportion to M: the SD
# of log S exceeds WIDELY, and that of log(S / M) is less than the share UNEXPLAINED of it.
LARGE_S = 0.3
WIDELY = 0.2
UNEXPLAINED = 0.4
# A line agrees with the parameters if it is this close, in SD, apart from rounding.
AGREEMENT = 0.05


def warn_of_implausible_spread(cells: Array, roles: Roles, covariates: Covariates) -> None:
    """Warn of the first group whose S does not look like a fraction of the median."""
    name = roles.used[roles.form.parameters.index("S")]
    for rows, where in covariates.combinations():
        symptom = _symptom(cells[rows], roles.form)
        if symptom:
            warn(
                f"The table's {name}{where} {symptom}. It should be the SD as a fraction of the "
                "median, such as 0.04 for height or 0.12 for weight. If it is in per cent, divide "
                "it by 100. If it is an SD in the measurement's units, divide it by the median."
            )
            return


def _symptom(cells: Array, form: Form) -> str:
    """What is implausible about S, in words, or nothing."""
    power = form.column(cells, "L")
    median = form.column(cells, "M")
    variation = form.column(cells, "S")
    typical = float(np.median(variation))

    # Cole's formula gives a value only for scores within 1 / (|L| S) on one side.
    with np.errstate(divide="ignore", over="ignore"):
        impossible = float(np.median(special.ndtr(-1 / np.abs(power * variation))))
    change = np.log(variation).std()
    follows_median = change > WIDELY and np.log(variation / median).std() < UNEXPLAINED * change

    size = f"is typically {typical:.3g}"
    if not LEAST_S <= typical <= GREATEST_S:
        return size
    if impossible > MOST_IMPOSSIBLE:
        return f"{size}, so that {impossible:.0%} of people would have no possible value"
    if typical > LARGE_S and follows_median:
        return f"{size}, and rises in proportion to the median"
    return ""


def warn_of_disagreement(table: Table, rows: Array, cells: Array, roles: Roles) -> list[str]:
    """Check the centile and SD columns against the parameters. Return those with no numbers."""
    form = roles.form
    unchecked = []
    faults: dict[str, str] = {}
    for name in [*roles.lines, *filter(None, [roles.sd])]:
        try:
            printed = read_numbers(table, name)[rows]
        except InputError:
            unchecked.append(name)
            continue
        if name in roles.lines:
            expected, wrong = _compare_line(printed, roles.lines[name], cells, form)
        else:
            expected, wrong = _compare_sd(printed, cells, form)
        if wrong.any():
            faults[name] = _describe(name, printed, expected, wrong, table.rows()[rows])
    if faults:
        warn(
            f"The table's {listing(roles.used)} do not agree with its {listing(list(faults))}: "
            f"{next(iter(faults.values()))}. The scores come from {listing(roles.used)}. Check "
            "the cells, the units, and whether the table needs family= or tails=. To score by "
            "the centiles instead, drop the parameters."
        )
    return unchecked


def _compare_line(printed: Array, z: float, cells: Array, form: Form) -> tuple[Array, Array]:
    """The values that the parameters give at z, and the rows where the printed ones differ."""
    median = form.column(cells, "M")[:, 0]
    rounding = (last_digit(printed) + last_digit(median)) / 2
    near = np.array([[z - AGREEMENT, z + AGREEMENT]])

    # The WHO prints 4 SD by its own rule for tails but the 99.9th centile by the plain formula,
    # and the CDC's older files have the 97th by the plain formula. So any of these rules will do.
    agrees = np.isnan(printed)
    for tails in dict.fromkeys([form.tails, None, "who"]):
        variant = replace(form, tails=tails)
        columns = [form.parameters.index(parameter) for parameter in variant.parameters]
        with np.errstate(invalid="ignore"):
            low, high = variant.distributions(cells[:, columns]).values(near).T
        agrees |= (low - rounding <= printed) & (printed <= high + rounding)
    expected = form.distributions(cells).values(np.array([[z]]))[:, 0]
    return expected, ~agrees


def _compare_sd(printed: Array, cells: Array, form: Form) -> tuple[Array, Array]:
    """M times S, and the rows where the printed SD differs from it."""
    expected = (form.column(cells, "M") * form.column(cells, "S"))[:, 0]
    allowed = AGREEMENT * expected + last_digit(printed) / 2
    return expected, np.abs(printed - expected) > allowed


def _describe(name: str, printed: Array, expected: Array, wrong: Array, index: pd.Index) -> str:
    """The worst row of a column, in words."""
    row = int(np.where(wrong, np.abs(printed - expected), -1).argmax())
    return (
        f"{name!r} differs in {wrong.sum():,} of {len(wrong):,} rows, and is {printed[row]:g}"
        f"{in_row(index, row)}, where they give {expected[row]:.5g}"
    )
