"""Putting a table's rows in order within each group. A repeated age is a step in the curves."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.references.tables.covariates import Covariates
from qgrowth.references.tables.groups import Grid, Group

# One order of a step's two rows is plainly right if its misfit is under this share of the other's.
# It is a convention.
PLAINLY = 0.5
# Two bands meet if they are this close, as a share of all the bands: a tolerance of the arithmetic.
SAME_AGE = 1e-9


def arrange(covariates: Covariates, cells: Array, ends: Array | None) -> tuple[Group | Grid, ...]:
    """The rows of each combination of levels. `ends` are those of bands, if the table has any."""
    axes = covariates.axes
    name = axes[0].name if axes else "age"
    ages = axes[0].values if axes else np.zeros(len(cells))

    groups: list[Group | Grid] = []
    for rows, where in covariates.combinations():
        if not rows.any():
            raise _too_few("no rows", where)
        if ends is not None:
            groups.append(_bands(ages[rows], ends[rows], cells[rows], name, where))
        elif axes and np.ptp(ages[rows]) == 0:
            raise _too_few(f"only one {name}", where)
        elif len(axes) == 2:
            groups.append(_grid(ages[rows], axes[1].values[rows], cells[rows], name, where))
        else:
            groups.append(_in_order(ages[rows], cells[rows], name, where))
    return tuple(groups)


def _too_few(problem: str, where: str) -> InputError:
    return InputError(
        f"The table has {problem}{where}. It needs rows to interpolate between for each "
        "combination of its factors. Add them, or shorten the formula."
    )


def _grid(ages: Array, heights: Array, cells: Array, name: str, where: str) -> Grid:
    distinct = np.unique(heights)
    lines = []
    for height in distinct:
        rows = heights == height
        lines.append(_in_order(ages[rows], cells[rows], name, where))
    return Grid(distinct, tuple(lines))


def _bands(starts: Array, ends: Array, cells: Array, name: str, where: str) -> Group:
    """Each band as two equal rows, at its start and its end, so that the curves step between."""
    bands = np.unique(np.column_stack([starts, ends, cells]), axis=0)
    starts = bands[:, 0]
    ends = bands[:, 1]
    _check_bands_meet(starts, ends, name, where)
    edges = np.append(starts, ends[-1])
    ages = np.repeat(edges, 2)[1:-1]
    return Group(ages, np.repeat(bands[:, 2:], 2, axis=0))


def _check_bands_meet(starts: Array, ends: Array, name: str, where: str) -> None:
    """Refuse bands that are empty, overlap or leave a gap. They are in order of their starts."""
    rule = "A band holds from its start up to, but not including, its end."
    inclusive = "If '1 to 3' takes in all three-year-olds, add 1 to the ends."
    tolerance = SAME_AGE * (ends.max() - starts.min())
    for band, (start, end) in enumerate(zip(starts, ends, strict=True)):
        subject = f"The table's band of {name} from {start:g} to {end:g}{where}"
        if end <= start:
            raise InputError(f"{subject} is empty. {rule} {inclusive}")
        if band + 1 == len(starts):
            break
        following = starts[band + 1]
        if following > end + tolerance:
            raise InputError(
                f"{subject} leaves a gap before the next, at {following:g}. {rule} {inclusive}"
            )
        if following < end - tolerance:
            raise InputError(
                f"{subject} overlaps the one from {following:g}. Correct them, or add the column "
                "that tells them apart to the formula, such as sex."
            )


def _in_order(ages: Array, cells: Array, name: str, where: str) -> Group:
    """The distinct rows by age. Of two at one age, the first continues the younger ages.

    `name` is that of the ages, and `where` names the group in messages.
    """
    if (np.diff(ages) <= 0).all():
        ages = ages[::-1]
        cells = cells[::-1]
    was_sorted = (np.diff(ages) >= 0).all()

    # Drop exact copies, and sort the rest so that rows of one age keep their order.
    _, first_copies = np.unique(np.column_stack([ages, cells]), axis=0, return_index=True)
    kept = np.sort(first_copies)
    kept = kept[np.argsort(ages[kept], kind="stable")]
    ages = ages[kept]
    cells = cells[kept]

    steps = np.flatnonzero(np.diff(ages) == 0)
    _refuse_mixed_groups(ages, steps, name, where)
    for step in steps.tolist():
        as_given, swapped = _misfits(ages, cells, step)
        is_plain = min(as_given, swapped) < PLAINLY * max(as_given, swapped)
        if was_sorted and not is_plain:
            continue
        if swapped < as_given:
            cells[[step, step + 1]] = cells[[step + 1, step]]
        if not is_plain:
            warn(
                f"The table has two rows at {name} {ages[step]:g}{where}, and it is not clear "
                f"which of them continues the rows before. Sort the table by {name}, with that "
                "row first."
            )
    return Group(ages, cells)


def _refuse_mixed_groups(ages: Array, steps: Array, name: str, where: str) -> None:
    """Steps are rare. Repeats at neighbouring ages are two tables, such as boys' and girls'."""
    crowded = steps[:-1][np.diff(steps) <= 2] if len(ages) > 2 else steps
    if len(crowded):
        raise InputError(
            f"The table has different rows for the same {name}{where}, such as "
            f"{ages[crowded[0]]:g}, too often to be steps. Add the column that tells them apart "
            "to the formula, such as sex. If two tables overlap, keep one's rows at those ages."
        )


def _misfits(ages: Array, cells: Array, step: int) -> tuple[float, float]:
    """How far a step's two rows lie from where each side's rows lead, as given and when swapped."""
    as_given = 0.0
    swapped = 0.0
    for own, other, direction in ((step, step + 1, -1), (step + 1, step, 1)):
        near = own + direction
        far = near + direction
        if not 0 <= near < len(ages):
            continue
        expected = cells[near]
        if 0 <= far < len(ages):
            slope = (cells[near] - cells[far]) / (ages[near] - ages[far])
            expected = expected + slope * (ages[step] - ages[near])
        as_given += np.abs(cells[own] - expected).sum()
        swapped += np.abs(cells[other] - expected).sum()
    return as_given, swapped
