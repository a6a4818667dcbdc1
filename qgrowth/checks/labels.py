"""Levels of a factor that mark a missing value, are mistyped or have too few rows."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from qgrowth.checks.finding import Finding, counted, first_row, which_rows
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.typical import grouping_factors
from qgrowth.formula import Layout
from qgrowth.frames.anonymous import HANDFUL
from qgrowth.frames.codes import CODES, TWO_DIGITS, missing_codes
from qgrowth.frames.table import Level
from qgrowth.frames.text import are_words
from qgrowth.messages import folded, in_row, quoted, shown, suggestion

# A rare level may be a mistyping of one with this many rows (a convention).
COMMON_FROM = 20
# Spelling is slow to compare, so only this many of the rarest levels are looked at.
MOST_COMPARED = 20

MISSING_LABEL = re.compile(
    r"[-?._*/\u2013\u2014 ]+|#?n[./]?a\.?|<na>|nan|null|n[./][dk]\.?|missing|unknown|unk|#\S+[!?]"
)
# These are often kept as a group on purpose, so they are a finding but no warning.
OFTEN_A_GROUP = ("missing", "unknown")
NUMBER = re.compile(r"-?[\d.]*\d")
# One digit is as likely the number of a site.
WRITTEN_CODES = frozenset(f"{code:g}" for code in CODES if not 0 < code < TWO_DIGITS)


def missing_labels(fitted: Fitted) -> Iterator[Finding]:
    """Levels of a factor, such as '?' or 999, that look like marks for a missing value."""
    sample = fitted.sample
    for name, known in sample.layout.covariates.items():
        for level in _missing_marks(sample.layout, name):
            rows = sample.columns[name] == known.levels.index(level)
            place = in_row(sample.index, first_row(sample, rows))
            advice = (
                f"If it marks a missing value, use .replace({level!r}, None) on that column, and "
                "refit."
            )
            if name in sample.layout.features:
                advice += f" If it is a group, write C({quoted(name)})."
            yield Finding(
                f"Column {name!r} holds {shown(level)}{place}, which is fitted as a level",
                counted(rows.sum()),
                advice,
                grave=folded(level) not in OFTEN_A_GROUP,
            )


def rare_levels(fitted: Fitted) -> Iterator[Finding]:
    """Levels with a handful of rows. It is grave if one has a single row or looks mistyped."""
    sample = fitted.sample
    for name in grouping_factors(fitted.curves):
        levels = sample.layout.covariates[name].levels
        counts = np.bincount(sample.columns[name])
        if counts.min() >= HANDFUL:
            continue

        # The rare levels, rarest first. Marks for a missing value have a finding of their own.
        marks = _missing_marks(sample.layout, name)
        rare = []
        for code in np.argsort(counts, kind="stable"):
            if counts[code] < HANDFUL and levels[code] not in marks:
                rare.append(code)
        if not rare:
            continue

        # Name the first that looks mistyped, or else the rarest.
        common = [levels[code] for code in np.flatnonzero(counts >= COMMON_FROM)]
        named = rare[0]
        hint = ""
        for code in rare[:MOST_COMPARED]:
            hint = _did_you_mean(levels[code], common)
            if hint:
                named = code
                break

        finding = f"The curves for {shown(levels[named])} in column {name!r} rest on too few rows"
        if len(rare) > 1:
            finding += f", as do those of {counted(len(rare) - 1, 'other level')}"
        advice = (
            f"{hint} Correct it, merge it with another level or leave it out. For many small "
            f"groups write ps(C({quoted(name)}))."
        )
        is_lone_row = counts[named] == 1 and len(common) > 0
        where = which_rows(sample, sample.columns[name] == named)
        yield Finding(finding, where, advice.lstrip(), grave=bool(hint or is_lone_row))


def _did_you_mean(level: Level, common: list[Level]) -> str:
    """A sentence that offers the common label which a rare one nearly spells or abbreviates."""
    # Labels such as "site 11" and "site 12" are meant to be alike.
    if any(character.isdigit() for character in str(level)):
        return ""
    words = [other for other in common if are_words([level, other])]
    for word in words:
        if folded(word).startswith(folded(level)):
            return f" Did you mean {word!r}?"
    return suggestion(level, words)


def _missing_marks(layout: Layout, name: str) -> list[Level]:
    """The levels of a covariate that look like marks for a missing value."""
    levels = layout.covariates[name].levels
    if not levels:
        return []

    numbers = [level for level in levels if not isinstance(level, str | bool)]
    if len(numbers) == len(levels):
        codes = missing_codes(np.sort(numbers).astype(float))
        return [level for level in numbers if level in codes and not 0 < level < TWO_DIGITS]

    # Under C() the user has said that the text is labels.
    if name not in layout.features:
        return []
    marks = [level for level in levels if MISSING_LABEL.fullmatch(folded(level))]

    # Numbers among words are marks if every one of them is a code.
    numeric = [level for level in levels if NUMBER.fullmatch(str(level).strip())]
    if all(str(level).strip().removesuffix(".0") in WRITTEN_CODES for level in numeric):
        marks += numeric

    # Beside '+', a '-' is a negative result.
    if "+" in levels and "-" in marks:
        marks.remove("-")
    return marks
