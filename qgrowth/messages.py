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


def quoted(name: str) -> str:
    """A column's name as a formula spells it."""
    if re.fullmatch(NAME_PATTERN, name) and name not in _RESERVED:
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def folded(value: object) -> str:
    """Text without the differences that a reader overlooks: case, spaces, byte-order marks."""
    text = unicodedata.normalize("NFKC", str(value)).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.casefold().split())


def suggestion(word: object, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    by_fold = {folded(name): name for name in known}
    text = folded(word)[:200]
    for near in difflib.get_close_matches(text, by_fold, cutoff=0.7):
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
    text = repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def listing(values: Sequence[Any], most: int = 20) -> str:
    """The first few values, and a count of the rest."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(shown(value) for value in values[:most]) + rest


def in_row(index: pd.Index | None, position: int | np.integer[Any]) -> str:
    """Where a value lies, by the caller's own row label."""
    return "" if index is None else f" in row {shown(index[[int(position)]].tolist()[0])}"
