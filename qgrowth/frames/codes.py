"""Numbers that stand for a missing value, and piles of equal values."""

from __future__ import annotations

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.frames.outliers import chance_of_gap, resolution

_REPEATED_DIGITS = [digit * int("1" * width) for digit in (7, 8, 9) for width in range(1, 9)]
_NEAR_NINES = [10**width - less for width in range(2, 7) for less in (2, 3)]
# The same habit in columns that have decimals.
_WITH_DECIMALS = [9.9, 9.99, 88.8, 99.9, 99.99, 888.8, 999.9, 999.99, 9999.9, 9999.99]
_POSITIVE = np.array([*_REPEATED_DIGITS, *_NEAR_NINES, *_WITH_DECIMALS, 666, 6666])
CODES = np.sort(np.concatenate([_POSITIVE, -_POSITIVE, [-1]]))
"""The numbers that surveys and registries write for a missing value."""
# A code that was stored in single precision is off by up to this much.
CODE_TOLERANCE = 1e-7 * np.abs(CODES)
# Codes below this have one digit, and are as often real values, such as a visit at 9 months.
TWO_DIGITS = 9.5

# The rest are conventions. A value is compared with this many distinct values beside it.
NEIGHBOURS = 20
# A pile has this many times the rows of any neighbour, and more than chance would give.
PILE_RATIO = 3
PILE_CHANCE = 1e-3
# A number that looks like a code needs a less unlikely gap than another outlier does.
CODE_CHANCE = 1e-2


def missing_codes(ordered: Array) -> list[float]:
    """The values such as 999 or -99 that stand apart from the sorted rest, or in a pile."""
    # Most columns have no code at an end and none that is often repeated, so look no further.
    first = np.searchsorted(ordered, CODES - CODE_TOLERANCE)
    last = np.searchsorted(ordered, CODES + CODE_TOLERANCE)
    present = last > first
    suspect = (first == 0) | (last == len(ordered)) | (last - first > PILE_RATIO)
    if not (present & suspect).any():
        return []

    distinct, counts = tally(ordered)
    is_code = np.isin(distinct, ordered[first[present]])
    piled = _codes_in_piles(distinct, counts, is_code)
    high = _codes_apart(distinct[::-1], counts[::-1], is_code[::-1])
    low = -_codes_apart(-distinct, counts, is_code)
    negative = _negative_codes(distinct, counts, is_code)
    return np.unique(np.concatenate([piled, high, low, negative])).tolist()


def tally(ordered: Array) -> tuple[Array, Array]:
    """The distinct values among sorted ones, and how often each occurs."""
    starts = np.flatnonzero(np.append(True, ordered[1:] > ordered[:-1]))
    return ordered[starts], np.diff(starts, append=len(ordered))


def is_pile(count: int, neighbour_counts: Array) -> bool:
    """Whether a value is far commoner than any near it, even those that rounding favours."""
    commonest = neighbour_counts.max()
    if count < PILE_RATIO * commonest:
        return False
    # Every value that is seen has one row, so only repeats are evidence. Neighbours that are
    # never repeated are given 0.3 repeats, since their rate is small but not zero.
    repeats = count - 1
    expected_repeats = commonest - 1 + 0.3
    return bool(special.pdtrc(repeats - 1, expected_repeats) < PILE_CHANCE)


def is_apart(from_end: Array) -> bool:
    """Whether the gap after the first distinct value is over twice any of the next gaps."""
    gaps = np.abs(np.diff(from_end[: NEIGHBOURS + 1]))
    return bool(gaps[0] > 2 * gaps[1:].max())


def _codes_in_piles(distinct: Array, counts: Array, is_code: Array) -> Array:
    """The codes that are piled up, even in the midst of real values."""
    if len(distinct) < NEIGHBOURS:
        return distinct[:0]
    places = []
    for place in np.flatnonzero(is_code & (np.abs(distinct) > TWO_DIGITS)):
        before = counts[:place][-NEIGHBOURS:]
        after = counts[place + 1 :][:NEIGHBOURS]
        if is_pile(counts[place], np.append(before, after)):
            places.append(place)
    return distinct[places]


def _negative_codes(distinct: Array, counts: Array, is_code: Array) -> Array:
    """The negative values of a measurement, if all are codes and they do not continue its tail."""
    n_negative = int((distinct < 0).sum())
    is_measurement = len(distinct) >= NEIGHBOURS / 2 and n_negative < len(distinct)
    if not n_negative or not is_measurement or not is_code[:n_negative].all():
        return distinct[:0]

    gap = distinct[n_negative] - distinct[n_negative - 1]
    apart = gap > 2 * resolution(distinct[n_negative:])
    piled = counts[n_negative - 1] > PILE_RATIO * counts[n_negative:][:NEIGHBOURS].max()
    if apart or piled:
        return distinct[:n_negative]
    return distinct[:0]


def _codes_apart(falling: Array, counts: Array, is_code: Array) -> Array:
    """The codes at the head of the distinct values that a gap parts from the rest."""
    leading_codes = int(np.append(is_code, False).argmin())
    for n_codes in range(min(leading_codes, len(falling) - 2), 0, -1):
        if _gap_marks_codes(falling, counts, n_codes):
            return falling[:n_codes]
    return falling[:0]


def _gap_marks_codes(falling: Array, counts: Array, n_codes: int) -> bool:
    """Whether the gap after the first `n_codes` distinct values shows that they are not real."""
    code = falling[n_codes - 1]
    rest = falling[n_codes:]
    n_rows = counts[:n_codes].sum()
    gap = code - rest[0]
    step = resolution(rest[::-1])
    if gap <= 2 * step:
        return False

    # A gap wider than all the other values is enough, unless many rows share a single digit.
    beyond_range = gap > rest[0] - rest[-1]
    same_sign = code * rest[-1] > 0
    if 1 < abs(code) < TWO_DIGITS and same_sign:
        return bool(beyond_range and n_rows <= 0.1 * counts.sum())
    if beyond_range:
        return True

    # A lesser gap must be unlikely, and a lone 88 or 99 may well be real.
    if n_rows == 1 and abs(code) <= 100:
        return False
    if not is_apart(falling[n_codes - 1 :]):
        return False
    values = np.repeat(falling, counts)
    distance = values - np.median(values[n_rows:])
    return chance_of_gap(distance, n_rows, step) < CODE_CHANCE
