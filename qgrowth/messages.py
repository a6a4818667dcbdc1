"""Pieces that the error messages share."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

NAME_PATTERN = r"\.?[^\W\d][\w.\u0300-\u036f]*"
"""A name that a formula can spell without back-ticks, unless it is reserved."""
_RESERVED = ("TRUE", "True", "FALSE", "False", "NULL", "None", "and", "or", "not")
# A convention: how alike, by difflib's ratio, a known word must be to be suggested.
_LEAST_LIKENESS = 0.7
# The most characters with which a message shows a value.
_LONGEST_SHOWN = 60


def quoted(name: str) -> str:
    """A column's name as a formula spells it."""
    if re.fullmatch(NAME_PATTERN, name) and name not in _RESERVED:
        return name
    if "`" in name:
        return f"Q({name!r})"
    return f"`{name}`"


def folded(value: object) -> str:
    """Text without the differences that a reader overlooks: case, spaces, byte-order marks."""
    text = unicodedata.normalize("NFKC", str(value))
    for invisible in ("\N{ZERO WIDTH NO-BREAK SPACE}", "\N{ZERO WIDTH SPACE}"):
        text = text.replace(invisible, "")
    words = text.casefold().split()
    return " ".join(words)


def suggestion(word: object, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    by_fold = {folded(name): name for name in known}
    text = folded(word)[:200]  # comparing takes time that is quadratic in the length
    for near in difflib.get_close_matches(text, by_fold, cutoff=_LEAST_LIKENESS):
        if not _differ_by_a_prefix(text, near):
            return f" Did you mean {by_fold[near]!r}?"
    return ""


def _differ_by_a_prefix(first: str, second: str) -> bool:
    """Whether one word is the other with a syllable in front, as 'female' is 'male'.

    That is no slip of the keyboard, and often means the opposite: 'woman', 'preterm', 'non-smoker'.
    """
    shared = difflib.SequenceMatcher(None, first, second).find_longest_match()
    prefix = max(first[: shared.a], second[: shared.b], key=len)
    one_starts_there = min(shared.a, shared.b) == 0
    return one_starts_there and re.fullmatch(r"[^\W\d_]{2,}[- ]?", prefix) is not None


def shown(value: object) -> str:
    """A short representation of a value."""
    if isinstance(value, pd.Series) or hasattr(value, "columns"):
        return f"<{type(value).__name__}>"
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()  # so that it reads 1.5 and not np.float64(1.5)
    text = repr(value)
    if len(text) > _LONGEST_SHOWN:
        return text[: _LONGEST_SHOWN - 3] + "..."
    return text


def listing(values: Sequence[Any], most: int = 20) -> str:
    """The first few values, and a count of the rest."""
    text = ", ".join(shown(value) for value in values[:most])
    if len(values) > most:
        text += f" and {len(values) - most:,} more"
    return text


def in_row(index: pd.Index | None, position: int | np.integer[Any]) -> str:
    """Where a value lies, by the caller's own row label."""
    if index is None:
        return ""
    # Going through a list gives Python's own types, also inside a MultiIndex's tuples.
    label = index[[int(position)]].tolist()[0]
    return f" in row {shown(label)}"
