"""What the columns of a published table hold: L, M and S, or the values at some z-scores."""

from __future__ import annotations

import re
from collections.abc import Sequence

from scipy import special

from qgrowth.errors import InputError
from qgrowth.messages import folded, listing

LMS = ("L", "M", "S")
LARGEST_Z = 8
SPELLINGS = "'P3', '3rd', '0.03', 'SD2neg' or '-2 SD'"

_NUMBER = r"(\d+(?:\.\d+)?|\.\d+)"
_CENTILE = r"(?:percentile|centile|quantile|perc|pct|cent|tau|p|c|q)"
_SD = r"(?:sds?|z(?:score)?)"
_ORDINAL = r"(?:st|nd|rd|th|%)"
_BARE = rf"[-+]?{_NUMBER}"


def lms_columns(headers: Sequence[str]) -> dict[str, str]:
    """The headers of those of L, M and S that the table has."""
    found: dict[str, str] = {}
    for header in headers:
        letter = folded(header).upper()
        if letter in LMS and found.setdefault(letter, header) != header:
            raise _ambiguous(header, f"the table has {found[letter]!r} too")
    return found


def refuse_renamed_repeats(headers: Sequence[str]) -> None:
    """Refuse "M.1" beside "M", which is what pandas makes of a header that occurs twice."""
    for header in headers:
        stem = header.removesuffix(".1")
        if stem != header and stem in headers and not re.fullmatch(_BARE, stem):
            raise InputError(
                f"The table has the column {stem!r} twice, the second as {header!r}. If it holds "
                "two groups side by side, stack them, with a column that names the group."
            )


def centile_columns(headers: Sequence[str], unit: object = None) -> dict[str, float]:
    """The z-score of each header that names a centile or an SD line, ascending.

    `unit` is the name of the columns' index. If it is "z", bare numbers are z-scores.
    """
    scores, bare, digits = {}, {}, {}
    for header in headers:
        text = _plain(header)
        if re.fullmatch(_BARE, text):
            bare[header] = float(text)
        elif text in ("median", "med", "m"):
            scores[header] = 0.0
        elif (z := _sd_line(text)) is not None:
            scores[header] = _checked_z(header, z)
        elif (written := _centile_digits(text)) is not None:
            digits[header] = written
        elif re.search(r"\d", text) and not text.startswith("unnamed:"):
            raise _ambiguous(header, "it has a number, but is no known spelling of a centile")
    scores |= _bare_numbers(bare, unit) | _centiles(digits)
    by_score: dict[float, str] = {}
    for header, z in scores.items():
        if by_score.setdefault(round(z, 9), header) != header:
            raise _ambiguous(header, f"it names the same centile as {by_score[round(z, 9)]!r}")
    return dict(sorted(scores.items(), key=lambda item: item[1]))


def _plain(header: str) -> str:
    """In lower case, with one kind of minus and of decimal point, and without spaces."""
    text = re.sub(r"[\u2010-\u2015\u2212]|minus|neg", "-", folded(header))
    text = re.sub(r"(?<=\d)[,_](?=\d)", ".", text)
    text = re.sub(r"[\s_]|plus|pos|(?<=z)-(?=score)", "", text)
    # In "2nd (2.3rd)" the brackets hold the exact centile.
    exact = re.fullmatch(rf".*\(({_NUMBER}{_ORDINAL})\)", text)
    return exact[1] if exact else text


def _sd_line(text: str) -> float | None:
    for pattern in (rf"{_SD}=?[-+]?{_NUMBER}", rf"{_SD}{_NUMBER}-", rf"[-+]?{_NUMBER}{_SD}"):
        if match := re.fullmatch(pattern, text):
            return -float(match[1]) if "-" in text else float(match[1])
    return None


def _centile_digits(text: str) -> str | None:
    for pattern in (rf"{_CENTILE}=?{_NUMBER}{_ORDINAL}?", rf"{_NUMBER}{_ORDINAL}?{_CENTILE}?"):
        if match := re.fullmatch(pattern, text):
            return match[1]
    return None


def _bare_numbers(numbers: dict[str, float], unit: object) -> dict[str, float]:
    """Headers that are only numbers are levels of tau, z-scores or percentages, all alike."""
    if not numbers:
        return {}
    low, high = min(numbers.values()), max(numbers.values())
    if unit == "z" or (low <= 0 and high <= LARGEST_Z):
        return {header: _checked_z(header, z) for header, z in numbers.items()}
    if low > 0 and (high < 1 or 50 <= high < 100):
        whole = 1 if high < 1 else 100
        return {header: float(special.ndtri(value / whole)) for header, value in numbers.items()}
    raise InputError(
        f"The headers {listing(list(numbers))} are ambiguous: they are not plainly centiles or "
        f"z-scores. Rename them in the manner of {SPELLINGS}."
    )


def _centiles(digits: dict[str, str]) -> dict[str, float]:
    """Z-scores of centiles that may be written without their decimal point, as the WHO's are."""
    if all("." in text and float(text) < 1 for text in digits.values()):
        percent = {header: 100 * float(text) for header, text in digits.items()}
    else:
        padded = {header: text for header, text in digits.items() if re.fullmatch(r"0\d+", text)}
        percent = {
            header: _percent(text) for header, text in digits.items() if header not in padded
        }
        percent |= {h: _padded_percent(h, text, [*percent.values()]) for h, text in padded.items()}
    for header, value in percent.items():
        if not 0 < value < 100:
            raise _ambiguous(header, "a centile lies strictly between 0 and 100")
    return {header: float(special.ndtri(value / 100)) for header, value in percent.items()}


def _percent(text: str) -> float:
    """A centile as it is written, except that 975 is 97.5."""
    pointless = re.fullmatch(r"[5-9]\d\d+", text)
    return float(f"{text[:2]}.{text[2:]}" if pointless else text)


def _padded_percent(header: str, text: str, others: list[float]) -> float:
    """P01 is the 1st centile or the 0.1th: whichever mirrors another column and is not one."""
    known = {round(value, 6) for value in others}
    readings = [int(text) / 10**places for places in range(len(text))]
    readings = [value for value in readings if value < 50 and round(value, 6) not in known]
    mirrored = [value for value in readings if round(100 - value, 6) in known]
    if len(likely := mirrored or readings) == 1:
        return likely[0]
    choices = " or ".join(f"{value:g}" for value in likely)
    raise _ambiguous(header, f"it may be centile {choices}" if likely else "it repeats a centile")


def _checked_z(header: str, z: float) -> float:
    if abs(z) > LARGEST_Z:
        raise _ambiguous(header, f"as a z-score it would be {z:g}")
    return z


def _ambiguous(header: str, reason: str) -> InputError:
    return InputError(
        f"The table's header {header!r} is ambiguous: {reason}. Drop the column, or rename it in "
        f"the manner of {SPELLINGS}."
    )
