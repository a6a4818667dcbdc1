"""Recognising numbers and dates that were read as text, and advice on converting them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from qgrowth.frames.table import Level

# A number that pandas can convert as it stands, as '12.5' or '1e-3'.
PLAIN = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
# A number as a spreadsheet may dress it, as '1,234.5', '7,5', '$12' or '(3%)'.
NUMBER = re.compile(r"[\s'=\"(]*[-+\u2212$€£]*\s*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-%€)\"\s]*")
# A date with or without a time, as '2020-01-31' or '31/Jan/20'.
DATE = re.compile(r"\s*\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{2,4}([T ].*)?\s*")
# A number with a short unit or a qualifier, as '12 kg', '~5' or '1:30'.
MEASURE = re.compile(r"\s*[<>~]?\s*-?\d[\d.,:]*\s*[^\W\d]{0,8}\s*")
# A result beyond a detection limit, as '<0.3', '< LOD' or 'not detected'.
CENSORED = re.compile(
    r"\s*([<>\u2264\u2265]=?\s*(-?[.,]?\d.*|[lu]{0,2}o[dq]|dl)|bdl|blq|bql|(not |un)detect\w+)\s*",
    re.I,
)
# A number with a decimal point or comma.
FRACTION = re.compile(r"\s*-?\d+[.,]\d+\s*")
# A gestation, as in '25+3', '25+3/7' or '25w3d'.
WEEKS_AND_DAYS = re.compile(r"\s*(?P<weeks>\d{1,3})\s*(\+|w\+?)\s*(?P<days>[0-6])(d|/7)?\s*", re.I)
# The same with too many days, as in '25+9'.
TOO_MANY_DAYS = re.compile(r"\s*\d{1,3}\s*(\+|w\+?)\s*([7-9]|\d\d)(d|/7)?\s*", re.I)
# The minus sign and the dashes that stand for it in print, before a number.
TYPOGRAPHIC_MINUS = re.compile(r"^\s*[\u2010-\u2015\u2212]\s*(?=[\d.])")


def matches(pattern: re.Pattern[str], level: Level) -> bool:
    """Whether the whole of a level, as text, has the form of the pattern."""
    if isinstance(level, bool):
        return False
    start = str(level)[:60]  # longer than any number, and keeps the matching quick
    return pattern.fullmatch(start) is not None


def worst_text(levels: Sequence[Level]) -> int:
    """The position of the level that best shows why a column is not numeric."""
    texts = [code for code, level in enumerate(levels) if isinstance(level, str)]
    unconvertible = [code for code in texts if not matches(PLAIN, levels[code])]
    # A dressed number or a detection limit leads to better advice than a word does.
    for pattern in (NUMBER, CENSORED):
        for code in unconvertible:
            if matches(pattern, levels[code]):
                return code
    return unconvertible[0] if unconvertible else texts[0]


def _is_in_wide_digits(text: str) -> bool:
    """Whether this is a number in the full-width characters of East Asian keyboards."""
    has_wide = any(unicodedata.east_asian_width(character) == "F" for character in text)
    return has_wide and matches(PLAIN, unicodedata.normalize("NFKC", text))


def number_advice(name: str, example: Level) -> str:
    """How to turn a column with this value into numbers."""
    text = str(example)
    column = f"data[{name!r}]"
    if _is_in_wide_digits(text):
        return f"Convert it with {column}.str.normalize('NFKC').astype(float)."
    if matches(PLAIN, text):
        return f"Convert it with pd.to_numeric({column})."
    if matches(WEEKS_AND_DAYS, text):
        return (
            "If these are weeks plus days, make them a number of weeks with "
            f"{column}.str.split('+', expand=True).astype(float) @ [1, 1 / 7]."
        )
    if matches(TOO_MANY_DAYS, text):
        return "If that is weeks plus days, correct it: the days run from 0 to 6."
    if TYPOGRAPHIC_MINUS.match(text):
        sign = text.lstrip()[0]
        return (
            "It starts with a typographic minus. Convert it with "
            f"pd.to_numeric({column}.str.replace({sign!a}, '-'))."
        )
    if matches(CENSORED, text):
        is_ceiling = text.lstrip()[0] in ">\u2265"
        bounds = "(None, limit)" if is_ceiling else "(limit, None)"
        return (
            "If that is a detection limit, keep those rows: put the limit itself in their place, "
            f"and for a response pass gcrq(..., bounds={bounds}). "
            'See "Detection limits" in the manual.'
        )
    if matches(DATE, text):
        return f"If these are dates, convert them with pd.to_datetime({column}, format=...)."
    if matches(NUMBER, text) and "," in text:
        return (
            'If the file uses decimal commas, read it with pd.read_csv(..., decimal=","); '
            'if commas separate thousands, with thousands=",".'
        )
    # A spreadsheet's errors, such as #DIV/0!, may hold a digit too.
    if any(character.isdigit() for character in text) and not text.startswith("#"):
        return f"Remove units and separators, then convert it with pd.to_numeric({column})."
    return f"If that marks a missing value, use pd.read_csv(..., na_values=[{text[:40]!r}])."
