"""Checks on a column of labels that is about to become a factor."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qgrowth.errors import InputError
from qgrowth.frames.columns import Column
from qgrowth.frames.misread import DATE, FRACTION, MEASURE, NUMBER, matches
from qgrowth.frames.table import Level
from qgrowth.messages import folded, quoted

# A convention: a factor that the user intends seldom has more levels than this.
_MANY_LEVELS = 20


def are_words(levels: Sequence[Level]) -> bool:
    """Whether the levels are text of which none could be a misread number or date."""
    if not all(isinstance(level, str) for level in levels):
        return False
    return not any(_matches_any([NUMBER, DATE, MEASURE], level) for level in levels)


def _matches_any(patterns: list[re.Pattern[str]], level: Level) -> bool:
    return any(matches(pattern, level) for pattern in patterns)


def check_not_numbers(column: Column) -> None:
    """Refuse to let misread numbers or dates become a factor unless the user asks for one."""
    as_factor = f"If it does hold labels, write C({quoted(column.name)})."
    if any(isinstance(level, str) for level in column.levels):
        _check_not_misread(column, as_factor)
        _check_not_free_text(column, as_factor)
    else:
        _check_not_measurements(column, as_factor)


def _check_not_measurements(column: Column, as_factor: str) -> None:
    """Refuse a Categorical of many numbers, if over a quarter of them are fractional."""
    count = len(column.levels)
    fractions = [code for code, level in enumerate(column.levels) if isinstance(level, float)]
    if count > _MANY_LEVELS and len(fractions) > count / 4:
        raise InputError(
            f"Column {column.name!r} is a Categorical of numbers, such as "
            f"{column.example(fractions[0])}, and would become a factor with {count:,} "
            f"levels. Convert it with data[{column.name!r}].astype(float). {as_factor}"
        )


def _check_not_misread(column: Column, as_factor: str) -> None:
    """Refuse text of which most levels look like numbers or dates."""
    count = len(column.levels)
    many = count > _MANY_LEVELS
    if column.declared:
        # A Categorical is meant as a factor, so only many decimal fractions give it away.
        patterns = [FRACTION] if many else []
    else:
        # A few levels such as "5 mg" and "10 mg" are the arms of a trial; many are measurements.
        patterns = [NUMBER, DATE, MEASURE] if many else [NUMBER, DATE]
    suspects = sum(_matches_any(patterns, level) for level in column.levels)
    if suspects > count / 2:
        example, advice = column.why_text()
        raise InputError(
            f"Column {column.name!r} looks like numbers or dates but holds text, such as "
            f"{example}, and would become a factor with {count:,} levels.\n"
            f"{advice} {as_factor}"
        )


def _check_not_free_text(column: Column, as_factor: str) -> None:
    """Refuse text, such as names or notes, that has fewer than two rows to a level."""
    count = len(column.levels)
    if not column.declared and count > _MANY_LEVELS and count > len(column.values) / 2:
        raise InputError(
            f"Column {column.name!r} holds text, such as {column.example(0)}, that differs in most "
            f"rows, and would become a factor with {count:,} levels. Convert it to numbers "
            f"or leave it out. {as_factor}"
        )


def check_distinct(column: Column) -> None:
    """Refuse levels that differ only by case or spaces, which are usually one group mistyped."""
    seen: dict[str, int] = {}
    for code, level in enumerate(column.levels):
        # A final full stop or null character is as easily overlooked as a space.
        spelling = folded(level).rstrip(".\0")
        first = seen.setdefault(spelling, code)
        if first != code:
            fix = _merging(column.name, column.levels[first], level)
            raise InputError(
                f"Column {column.name!r} has levels that differ only by case, spaces or spelling: "
                f"{column.example(first)} and {column.example(code)}. Merge them, as with "
                f"{fix}, or rename one if they are different groups."
            )


def _merging(name: str, first: Level, second: Level) -> str:
    """Code that makes two levels one."""
    are_text = isinstance(first, str) and isinstance(second, str)
    if are_text and str(first).strip().lower() == str(second).strip().lower():
        return f"data[{name!r}].str.strip().str.lower()"
    # Escapes show the difference between spellings that look the same on a screen.
    return f"data[{name!r}].astype(object).replace({second!a}, {first!a})"
