"""Checks on a column of labels that is about to become a factor."""

from __future__ import annotations

from collections.abc import Sequence

from qgrowth.errors import InputError
from qgrowth.frames.columns import Column
from qgrowth.frames.misread import (
    DATE,
    FRACTION,
    MEASURE,
    NUMBER,
    matches,
)
from qgrowth.frames.table import Level
from qgrowth.messages import folded, quoted

_MANY_LEVELS = 20


def are_words(levels: Sequence[Level]) -> bool:
    """Whether the levels are text of which none could be a misread number or date."""
    patterns = NUMBER, DATE, MEASURE
    return all(
        isinstance(level, str) and not any(matches(pattern, level) for pattern in patterns)
        for level in levels
    )


def check_not_numbers(column: Column) -> None:
    """Refuse to let misread numbers or dates become a factor unless the user asks for one."""
    levels = column.levels
    many = len(levels) > _MANY_LEVELS
    as_factor = f"If it does hold labels, write C({quoted(column.name)})."
    if not any(isinstance(level, str) for level in levels):
        fractions = [code for code, level in enumerate(levels) if isinstance(level, float)]
        if many and 4 * len(fractions) > len(levels):
            raise InputError(
                f"Column {column.name!r} is a Categorical of numbers, such as "
                f"{column.example(fractions[0])}, and would become a factor with {len(levels):,} "
                f"levels. Convert it with data[{column.name!r}].astype(float). {as_factor}"
            )
        return
    if column.declared:
        patterns = [FRACTION] if many else []
    else:
        patterns = [NUMBER, DATE, MEASURE] if many else [NUMBER, DATE]
    numeric = sum(any(matches(pattern, level) for pattern in patterns) for level in levels)
    if 2 * numeric > len(levels):
        example, advice = column.why_text()
        raise InputError(
            f"Column {column.name!r} looks like numbers or dates but holds text, such as "
            f"{example}, and would become a factor with {len(levels):,} levels.\n"
            f"{advice} {as_factor}"
        )
    if many and not column.declared and 2 * len(levels) > len(column.values):
        raise InputError(
            f"Column {column.name!r} holds text, such as {column.example(0)}, that differs in most "
            f"rows, and would become a factor with {len(levels):,} levels. Convert it to numbers "
            f"or leave it out. {as_factor}"
        )


def check_distinct(column: Column) -> None:
    """Refuse levels that differ only by case or spaces, which are usually one group mistyped."""
    seen: dict[str, int] = {}
    for code, level in enumerate(column.levels):
        first = seen.setdefault(folded(level).rstrip(".\0"), code)
        if first != code:
            data = f"data[{column.name!r}]"
            raise InputError(
                f"Column {column.name!r} has levels that differ only by case, spaces or spelling: "
                f"{column.example(first)} and {column.example(code)}. Merge them, as with "
                f"{data}.str.strip().str.lower(), or rename one if they are different groups."
            )
