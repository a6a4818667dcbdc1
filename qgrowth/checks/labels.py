"""Levels of a factor that mark a missing value, are mistyped or have too few rows."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from qgrowth.checks.finding import Finding, counted, which_rows
from qgrowth.checks.fitted import Fitted
from qgrowth.checks.support import HANDFUL
from qgrowth.curves.typical import grouping_factors
from qgrowth.frames.outliers import CODES, missing_codes
from qgrowth.frames.table import Level
from qgrowth.frames.text import are_words
from qgrowth.messages import folded, in_row, quoted, shown, suggestion

# A level may be a mistyping of one that has this many handfuls of rows.
COMMONER = 4
MOST_LEVELS = 20
_OFTEN_A_GROUP = "missing", "unknown"
_MISSING_LABEL = re.compile(
    r"[-?._*/\u2013\u2014 ]+|#?n[./]?a\.?|<na>|nan|null|n[./][dk]\.?|missing|unknown|unk|#\S+[!?]"
)


def missing_labels(fitted: Fitted) -> Iterator[Finding]:
    """Levels of a factor, such as '?' or 999, that look like marks for a missing value."""
    sample = fitted.sample
    for name, known in sample.layout.covariates.items():
        # Under C() the user has said that the text is labels.
        plain = name in sample.layout.features
        for level in _marks(known.levels, plain) if known.levels else ():
            group = f" If it is a group, write C({quoted(name)})." if plain else ""
            rows = sample.columns[name] == known.levels.index(level)
            yield Finding(
                f"Column {name!r} holds {shown(level)}{in_row(sample.index, rows.argmax())}, "
                "which is fitted as a level",
                counted(rows.sum()),
                f"If it marks a missing value, use .replace({level!r}, None) on that column, and "
                f"refit.{group}",
                grave=folded(level) not in _OFTEN_A_GROUP,
            )


def rare_levels(fitted: Fitted) -> Iterator[Finding]:
    """Levels with a handful of rows. It is grave if one has a single row or looks mistyped."""
    sample = fitted.sample
    for name in grouping_factors(fitted.curves):
        levels, counts = sample.layout.covariates[name].levels, np.bincount(sample.columns[name])
        rare = [k for k in np.argsort(counts, kind="stable") if counts[k] < HANDFUL]
        marks = _marks(levels, name in sample.layout.features) if rare else []
        if not (rare := [k for k in rare if levels[k] not in marks]):
            continue
        common = [levels[k] for k in np.flatnonzero(counts >= COMMONER * HANDFUL)]
        hints = {k: _mistyped(levels[k], common) for k in rare[:MOST_LEVELS]}
        first = next((k for k, hint in hints.items() if hint), rare[0])
        others = (
            f", as do those of {counted(len(rare) - 1, 'other level')}" if len(rare) > 1 else ""
        )
        yield Finding(
            f"The curves for {shown(levels[first])} in column {name!r} rest on too few "
            f"rows{others}",
            which_rows(sample, sample.columns[name] == first),
            f"{hints[first]} Correct it, merge it with another level or leave it out. For many "
            f"small groups write ps(C({quoted(name)})).".lstrip(),
            grave=bool(hints[first] or (counts[first] == 1 and common)),
        )


def _mistyped(level: Level, common: list[Level]) -> str:
    """A sentence that offers the common label which a rare one nearly spells or abbreviates."""
    words = [other for other in common if are_words([level, other])]
    if any(character.isdigit() for character in str(level)):
        return ""
    begun = [other for other in words if folded(other).startswith(folded(level))]
    return f" Did you mean {begun[0]!r}?" if begun else suggestion(level, words)


def _marks(levels: tuple[Level, ...], plain: bool) -> list[Level]:
    numbers = [level for level in levels if not isinstance(level, str | bool)]
    if len(numbers) == len(levels):
        ordered = np.sort(numbers).astype(float)
        # One digit is as likely the number of a site.
        codes = [code for code in missing_codes(ordered) if not 0 < code < 9.5]
        return [level for level in levels if level in codes]
    if not plain:
        return []
    written = {f"{code:g}" for code in CODES if not 0 < code < 9.5}
    numeric = [level for level in levels if re.fullmatch(r"-?[\d.]*\d", str(level).strip())]
    marks = [level for level in levels if _MISSING_LABEL.fullmatch(folded(level))]
    if all(str(level).strip().removesuffix(".0") in written for level in numeric):
        marks += numeric
    # Beside '+', a '-' is a negative result.
    return [level for level in marks if level != "-" or "+" not in levels]
