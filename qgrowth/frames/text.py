"""Telling labels from numbers and dates that were read as text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qgrowth.errors import InputError, warn
from qgrowth.formula.language.syntax import quoted
from qgrowth.formula.specs import Level
from qgrowth.messages import folded

if TYPE_CHECKING:
    from qgrowth.frames.columns import Column

_MANY_LEVELS = 20
_MISSING_MARKS = ("na", "n/a", "#n/a", "<na>", "nan", "null", ".")
_PLAIN = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_NUMBER = re.compile(
    r"[\s'=\"(]*[-+\u2212$€£]*\s*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-%€)\"\s]*"
)
_DATE = re.compile(r"\s*\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{2,4}([T ].*)?\s*")
_MEASURE = re.compile(r"\s*[<>~]?\s*-?\d[\d.,:]*\s*[^\W\d]{0,8}\s*")
_FRACTION = re.compile(r"\s*-?\d+[.,]\d+\s*")


def _matches(pattern: re.Pattern[str], level: Level) -> bool:
    return not isinstance(level, bool) and pattern.fullmatch(str(level)[:60]) is not None


def are_words(levels: Sequence[Level]) -> bool:
    """Whether the levels are text of which none could be a misread number or date."""
    patterns = _NUMBER, _DATE, _MEASURE
    return all(
        isinstance(level, str) and not any(_matches(pattern, level) for pattern in patterns)
        for level in levels
    )


def worst_text(levels: Sequence[Level]) -> int:
    """The position of the level that best shows why a column is not numeric."""
    texts = [code for code, level in enumerate(levels) if isinstance(level, str)]
    odd = [code for code in texts if not _matches(_PLAIN, levels[code])]
    return next((code for code in odd if _matches(_NUMBER, levels[code])), (odd or texts)[0])


def number_advice(name: str, example: Level) -> str:
    """How to turn a column with this value into numbers."""
    text, column = str(example), f"data[{name!r}]"
    if _matches(_PLAIN, text):
        return f"Convert it with pd.to_numeric({column})."
    if _matches(_DATE, text):
        return f"If these are dates, convert them with pd.to_datetime({column}, format=...)."
    if _matches(_NUMBER, text) and "," in text:
        return (
            'If the file uses decimal commas, read it with pd.read_csv(..., decimal=","); '
            'if commas separate thousands, with thousands=",".'
        )
    if any(character.isdigit() for character in text) and not text.startswith("#"):
        return f"Remove units and separators, then convert it with pd.to_numeric({column})."
    return f"If that marks a missing value, use pd.read_csv(..., na_values=[{text[:40]!r}])."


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
        patterns = [_FRACTION] if many else []
    else:
        patterns = [_NUMBER, _DATE, _MEASURE] if many else [_NUMBER, _DATE]
    numeric = sum(any(_matches(pattern, level) for pattern in patterns) for level in levels)
    if 2 * numeric > len(levels):
        code = worst_text(levels)
        raise InputError(
            f"Column {column.name!r} looks like numbers or dates but holds text, such as "
            f"{column.example(code)}, and would become a factor with {len(levels):,} levels.\n"
            f"{number_advice(column.name, levels[code])} {as_factor}"
        )
    if many and not column.declared and 2 * len(levels) > len(column.values):
        raise InputError(
            f"Column {column.name!r} holds text, such as {column.example(0)}, that differs in most "
            f"rows, and would become a factor with {len(levels):,} levels. Convert it to numbers "
            f"or leave it out. {as_factor}"
        )


def warn_of_missing_marks(column: Column) -> None:
    """Warn when text such as 'n/a' is about to become a group of its own."""
    for code, level in enumerate(() if column.declared else column.levels):
        if folded(level) in _MISSING_MARKS:
            warn(
                f"Column {column.name!r} holds {column.example(code)}, which is fitted as a level. "
                f"If it marks a missing value, use data.replace({level!r}, None); if it is a "
                f"group, write C({quoted(column.name)})."
            )
            return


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
