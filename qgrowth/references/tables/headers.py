"""The centile or SD line that a header names, in any of the spellings that are published."""

from __future__ import annotations

import re
from collections.abc import Sequence

from scipy import special

from qgrowth.centile_sets import SETS, UK_NAMES
from qgrowth.errors import InputError
from qgrowth.messages import folded, listing

# Beyond this z-score a centile cannot be told from 100 in floating point.
LARGEST_Z = 8
SPELLINGS = "'P3', '3rd', '0.03', 'SD2neg' or '-2 SD'"

_NUMBER = r"(\d+(?:\.\d+)?|\.\d+)"
_CENTILE = r"(?:percentile|centile|quantile|perc|pct|cent|tau|p|c|q)"
_SD = r"(?:sds?|z(?:score)?)"
_ORDINAL = r"(?:st|nd|rd|th|%)"
_BARE = rf"[-+]?{_NUMBER}"
_MEDIAN = ("median", "med", "m")
_SD_LINES = (rf"{_SD}=?[-+]?{_NUMBER}", rf"{_SD}{_NUMBER}-", rf"[-+]?{_NUMBER}{_SD}")
_CENTILES = (rf"{_CENTILE}=?{_NUMBER}{_ORDINAL}?", rf"{_NUMBER}{_ORDINAL}?{_CENTILE}?")
# In "2nd (2.3rd)" the brackets hold the exact centile.
_EXACT = rf".*\({_NUMBER}{_ORDINAL}\)"


def line_scores(headers: Sequence[str], unit: object = None) -> dict[str, float]:
    """The z-score of each header that names a line, ascending.

    `unit` is the name of the columns' index. If it is "z", bare numbers are z-scores.
    """
    scores: dict[str, float] = {}
    # These two kinds of header can be understood only beside the others of their kind.
    bare: dict[str, float] = {}
    centiles: dict[str, str] = {}
    for header in headers:
        text = _plain(header)
        exact = _number_in(text, [_EXACT])
        distance = _number_in(text, _SD_LINES)
        digits = _number_in(text, _CENTILES)
        if re.fullmatch(_BARE, text):
            bare[header] = float(text)
        elif text in _MEDIAN:
            scores[header] = 0.0
        elif exact is not None:
            scores[header] = _score_of_percent(header, float(exact))
        elif distance is not None:
            sign = -1 if "-" in text else 1
            scores[header] = _checked_z(header, sign * float(distance))
        elif digits is not None:
            centiles[header] = digits
    scores |= _bare_scores(bare, unit)
    scores |= _centile_scores(centiles)
    return dict(sorted(scores.items(), key=lambda item: item[1]))


def refuse_repeated_lines(scores: dict[str, float]) -> None:
    """Refuse two headers for one line, such as 'P3' and '3rd'."""
    header_of_score: dict[float, str] = {}
    for header, z in scores.items():
        first = header_of_score.setdefault(round(z, 9), header)
        if first != header:
            raise ambiguous(header, f"it names the same centile as {first!r}")


def refuse_renamed_repeats(headers: Sequence[str]) -> None:
    """Refuse "M.1" beside "M", which is what pandas makes of a header that occurs twice."""
    for header in headers:
        stem = header.removesuffix(".1")
        if stem != header and stem in headers and not re.fullmatch(_BARE, stem):
            raise InputError(
                f"The table has the column {stem!r} twice, the second as {header!r}. If it holds "
                "two groups side by side, stack them, with a column that names the group."
            )


def ambiguous(header: str, reason: str) -> InputError:
    """The error for a header that cannot be read with certainty."""
    return InputError(
        f"The table's header {header!r} is ambiguous: {reason}. Drop the column, or rename it in "
        f"the manner of {SPELLINGS}."
    )


def _plain(header: str) -> str:
    """In lower case, with one kind of minus and of decimal point, and without spaces."""
    text = re.sub(r"[\u2010-\u2015\u2212]|minus|neg", "-", folded(header))
    text = re.sub(r"(?<=\d)[,_](?=\d)", ".", text)
    return re.sub(r"[\s_]|plus|pos|(?<=z)-(?=score)", "", text)


def _number_in(text: str, patterns: Sequence[str]) -> str | None:
    """The digits of the number, if the text has one of the patterns."""
    for pattern in patterns:
        match = re.fullmatch(pattern, text)
        if match:
            return match[1]
    return None


def _bare_scores(numbers: dict[str, float], unit: object) -> dict[str, float]:
    """Headers that are only numbers are z-scores, levels of tau or percentages, all alike."""
    if not numbers:
        return {}
    low = min(numbers.values())
    high = max(numbers.values())
    if unit == "z" or (low <= 0 and high <= LARGEST_Z):
        return {header: _checked_z(header, z) for header, z in numbers.items()}
    if low > 0 and high < 1:
        return {header: float(special.ndtri(tau)) for header, tau in numbers.items()}
    if low > 0 and 50 <= high < 100:
        return _scores_of_percents(numbers)
    raise InputError(
        f"The headers {listing(list(numbers))} are ambiguous: they are not plainly centiles or "
        f"z-scores. Rename them in the manner of {SPELLINGS}."
    )


def _centile_scores(digits: dict[str, str]) -> dict[str, float]:
    """The z-scores of headers such as 'P3', from their digits."""
    # 'q0.03' and 'q0.97' are levels of tau, but '0.4th' is a percentage.
    are_fractions = all("." in text and float(text) < 1 for text in digits.values())
    has_ordinal = any(re.search(rf"\d{_ORDINAL}", _plain(header)) for header in digits)
    if are_fractions and not has_ordinal:
        return _scores_of_percents({header: 100 * float(text) for header, text in digits.items()})

    # The WHO leaves out the decimal point. The other columns show where it belongs in 'P01'.
    padded = [header for header, text in digits.items() if re.fullmatch(r"0\d+", text)]
    percents = {header: _percent(text) for header, text in digits.items() if header not in padded}
    unpadded = list(percents.values())
    for header in padded:
        percents[header] = _padded_percent(header, digits[header], unpadded)
    return _scores_of_percents(percents)


def _scores_of_percents(percents: dict[str, float]) -> dict[str, float]:
    """The z-scores of centiles. The nine of a UK chart are rounded names of lines 2/3 SD apart."""
    uk_percents = [float(name[:-2]) for name in UK_NAMES]
    uk_scores = dict(zip(uk_percents, special.ndtri(SETS["uk"]).tolist(), strict=True))
    # The middle one may be headed 'Median'.
    if {*percents.values(), 50} == set(uk_percents):
        return {header: uk_scores[percent] for header, percent in percents.items()}
    return {header: _score_of_percent(header, percent) for header, percent in percents.items()}


def _score_of_percent(header: str, percent: float) -> float:
    if not 0 < percent < 100:
        raise ambiguous(header, "a centile lies strictly between 0 and 100")
    return float(special.ndtri(percent / 100))


def _percent(text: str) -> float:
    """A centile as it is written, except that 975 is 97.5."""
    if re.fullmatch(r"[5-9]\d\d+", text):
        return float(f"{text[:2]}.{text[2:]}")
    return float(text)


def _padded_percent(header: str, text: str, others: list[float]) -> float:
    """P01 is the 1st centile or the 0.1th: whichever mirrors another column and is not one."""
    taken = {round(percent, 6) for percent in others}
    readings = []
    for decimals in range(len(text)):
        percent = int(text) / 10**decimals
        if percent < 50 and round(percent, 6) not in taken:
            readings.append(percent)
    mirrored = [percent for percent in readings if round(100 - percent, 6) in taken]
    likely = mirrored or readings
    if not likely:
        raise ambiguous(header, "it repeats a centile")
    if len(likely) > 1:
        choices = " or ".join(f"{percent:g}" for percent in likely)
        raise ambiguous(header, f"it may be centile {choices}")
    return likely[0]


def _checked_z(header: str, z: float) -> float:
    if abs(z) > LARGEST_Z:
        raise ambiguous(header, f"as a z-score it would be {z:g}")
    return z
