"""Putting a group's rows in order, where a repeated age is a step in the curves."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn

# One order of a step's two rows is plainly right if its misfit is under this share of the other's.
PLAINLY = 0.5


def in_order(ages: Array, cells: Array, name: str, where: str) -> tuple[Array, Array]:
    """The distinct rows by age. Of two at one age, the first continues the younger ages.

    `name` is that of the ages, and `where` names the group in messages.
    """
    direction = np.sign(np.diff(ages))
    if (direction <= 0).all():
        ages, cells = ages[::-1], cells[::-1]
    kept = np.sort(np.unique(np.column_stack([ages, cells]), axis=0, return_index=True)[1])
    kept = kept[np.argsort(ages[kept], kind="stable")]
    ages, cells = ages[kept], cells[kept]
    steps = np.flatnonzero(np.diff(ages) == 0)
    _refuse_mixed_groups(ages, steps, name, where)
    for step in steps.tolist():
        pair = [step, step + 1]
        as_given, swapped = _misfits(ages, cells, step)
        plain = min(as_given, swapped) < PLAINLY * max(as_given, swapped)
        if not plain and ((direction >= 0).all() or (direction <= 0).all()):
            continue
        if swapped < as_given:
            cells[pair] = cells[pair[::-1]]
        if not plain:
            warn(
                f"The table has two rows at {name} {ages[step]:g}{where}, and it is not clear "
                f"which of them continues the rows before. Sort the table by {name}, with that "
                "row first."
            )
    return ages, cells


def _refuse_mixed_groups(ages: Array, steps: Array, name: str, where: str) -> None:
    """Steps are rare. Repeats at neighbouring ages are two tables, such as boys' and girls'."""
    crowded = steps[:-1][np.diff(steps) <= 2] if len(ages) > 2 else steps
    if len(crowded):
        raise InputError(
            f"The table has different rows for the same {name}{where}, such as "
            f"{ages[crowded[0]]:g}, too often to be steps. Add the column that tells them apart "
            "to the formula, such as sex, or keep one group's rows."
        )


def _misfits(ages: Array, cells: Array, step: int) -> tuple[float, float]:
    """How far a step's rows lie from where each side's rows lead, as given and when swapped."""
    misfit = np.zeros(2)
    for side, (near, far) in enumerate([(step - 1, step - 2), (step + 2, step + 3)]):
        if not 0 <= near < len(ages):
            continue
        expected = cells[near]
        if 0 <= far < len(ages):
            slope = (cells[near] - cells[far]) / (ages[near] - ages[far])
            expected = expected + slope * (ages[step] - ages[near])
        misfit += np.abs(cells[[step + side, step + 1 - side]] - expected).sum(axis=1)
    return float(misfit[0]), float(misfit[1])
