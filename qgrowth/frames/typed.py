"""Numbers as people type them: with a typographic minus, or as weeks plus days."""

from __future__ import annotations

import numpy as np

from qgrowth.frames.columns import Column
from qgrowth.frames.misread import PLAIN, TYPOGRAPHIC_MINUS, WEEKS_AND_DAYS, matches
from qgrowth.frames.table import Level

DAYS_IN_A_WEEK = 7


def has_weeks_and_days(column: Column) -> bool:
    """Whether any cell is written as a gestation, such as '25+3'."""
    return any(matches(WEEKS_AND_DAYS, level) for level in column.levels)


def has_typographic_minus(column: Column) -> bool:
    """Whether any cell starts with the minus sign or the dash of a printed page."""
    return any(TYPOGRAPHIC_MINUS.match(str(level)) for level in column.levels)


def as_typed_numbers(column: Column) -> Column:
    """A column of text as numbers, in which '25+3' is 25 3/7 weeks.

    If some cell is not a number, the column stays text, and `Column.numbers` names that cell.
    """
    if column.kind != "categorical":
        return column
    levels = tuple(_typed_number(level) for level in column.levels)
    converted = Column(column.name, "categorical", column.values, levels, index=column.index)
    if any(isinstance(level, str) for level in levels):
        return converted
    values = np.asarray(converted.numbers())
    return Column(column.name, "numeric", values, index=column.index)


def _typed_number(level: Level) -> Level:
    """The number that a cell stands for, or else the cell itself."""
    if not isinstance(level, str):
        return level
    gestation = WEEKS_AND_DAYS.fullmatch(level)
    if gestation:
        return int(gestation["weeks"]) + int(gestation["days"]) / DAYS_IN_A_WEEK
    text = TYPOGRAPHIC_MINUS.sub("-", level)
    if matches(PLAIN, text):
        return float(text)
    return level
