"""Finding missing-value codes and stray values in one array of numbers.

A value is stray when a gap parts it from the rest that the rest's own tail would hardly ever
leave. So a skewed or heavy tail is no error, however far it reaches.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from qgrowth.arrays import Array

_REPEATED_DIGITS = [digit * int("1" * width) for digit in (7, 8, 9) for width in range(1, 9)]
_NEAR_NINES = [10**width - less for width in range(2, 7) for less in (2, 3)]
_WITH_DECIMALS = [9.9, 9.99, 88.8, 99.9, 99.99, 888.8, 999.9, 999.99, 9999.9, 9999.99]
_POSITIVE = np.array([*_REPEATED_DIGITS, *_NEAR_NINES, *_WITH_DECIMALS, 666, 6666])
CODES = np.sort(np.concatenate([_POSITIVE, -_POSITIVE, [-1]]))
"""The numbers that surveys and registries write for a missing value."""
_CODE_EDGES = CODES + 1e-7 * np.abs(CODES) * np.array([[-1], [1]])  # allows for float32

# How many times as far from the median as the next value a stray one lies, at least.
FAR = 2.0
# So far must they lie if they are many, up to a tenth of the rows, as in another unit.
VERY_FAR = 5.0
STRAY_CHANCE = 2e-4
CODE_CHANCE = 1e-2
HEAP_CHANCE = 1e-3
TAIL_ROWS = 20, 200
# Few measurements have a Pareto shape far above this, which is a t distribution's on 4 df.
USUAL_SHAPE = 0.25
NEIGHBOURS = 20
# The scales of the Pareto tails that are tried: from very heavy to all but exponential, in mean
# excesses, and then the ends of lighter tails, in largest excesses.
_HEAVY_SCALES = np.geomspace(0.1, 100, 13)
_LIGHT_ENDS = 1 + np.geomspace(0.2, 20, 8)


def resolution(ordered: Array) -> float:
    """The smallest step between sorted values, which is the unit that they were rounded to."""
    steps = ordered[1:] - ordered[:-1]
    steps = steps[steps > 1e-9 * max(-ordered[0], ordered[-1])]
    return float(steps.min()) if len(steps) else 0.0


def bulk(ordered: Array) -> tuple[float, float]:
    """The least and greatest of a column's sorted values, without those far from all others."""
    count = len(ordered)
    few = min(max(count // 25, 3), count // 5)
    step = resolution(ordered)
    low, high = stray_limits(ordered, few, FAR, step)
    least, greatest = stray_limits(ordered, count // 10, VERY_FAR, step)
    return max(low, least), min(high, greatest)


def stray_limits(ordered: Array, most: int, ratio: float, step: float) -> tuple[float, float]:
    """The least and greatest of the sorted values that are not stray.

    At most `most` values at each end are stray, and they lie at least `ratio` times as far from
    the median as the next. `step` is the unit of rounding.
    """
    middle, kept = ordered[len(ordered) // 2], []
    for distance in middle - ordered, ordered[::-1] - middle:
        outer = distance[: most + 1] + step
        counts = 1 + np.flatnonzero(outer[:-1] > ratio * outer[1:])
        stray = (k for k in counts[::-1] if chance_of_gap(distance, k, step) < STRAY_CHANCE)
        kept.append(next(stray, 0))
    return ordered[kept[0]], ordered[-1 - kept[1]]


def chance_of_gap(distance: Array, count: int, step: float) -> float:
    """The chance that the first `count` of the falling distances lie so far beyond the rest.

    The excesses of the next values over a threshold are taken as generalised Pareto (Pickands
    1975). The chance is averaged over that family, each member weighted by its likelihood.
    """
    rest = distance[count:]
    size = int(np.count_nonzero(rest[: np.clip(len(rest) // 3, *TAIL_ROWS)] > 0))
    if size < 3:
        return 1.0
    excess = np.append(distance[count - 1], rest[:size]) - rest[size] + step / 2
    if excess[1] <= 0:
        return 1.0
    scale = np.append(_HEAVY_SCALES * excess[1:].mean(), -_LIGHT_ENDS * excess[1])
    # For the right scale these are exponential, with a rate that integrates out.
    with np.errstate(divide="ignore"):
        logs = np.log1p(np.maximum(excess / scale[:, None], -1))
    total = logs[:, 1:].sum(axis=1) + count * logs[:, 1]
    likelihood = -size * np.log(total * scale) - logs[:, 1:].sum(axis=1)
    likelihood -= np.maximum(total / size, 0) / USUAL_SHAPE
    chance = (1 + count * (logs[:, 0] - logs[:, 1]) / total) ** -size
    return float(special.softmax(likelihood) @ chance)


def missing_codes(ordered: Array) -> list[float]:
    """The values such as 999 or -99 that stand apart from the sorted rest, or in a heap."""
    first, last = np.searchsorted(ordered, _CODE_EDGES)
    present = last > first
    first, last = first[present], last[present]
    if not ((first == 0) | (last == len(ordered)) | (last - first > 3)).any():
        return []
    starts = np.flatnonzero(np.append(True, ordered[1:] > ordered[:-1]))
    distinct, counts = ordered[starts], np.diff(starts, append=len(ordered))
    is_code = np.isin(distinct, ordered[first])
    found = [distinct[k] for k in np.flatnonzero(is_code) if _is_heap(distinct, counts, int(k))]
    found += [*_codes_apart(distinct[::-1], counts[::-1], is_code[::-1])]
    found += [*-_codes_apart(-distinct, counts, is_code)]
    found += [*_negative_codes(distinct, counts, is_code)]
    return sorted(set(map(float, found)))


def _negative_codes(distinct: Array, counts: Array, is_code: Array) -> Array:
    """The negative values of a measurement, if all are codes and they do not continue its tail."""
    k = int((distinct < 0).sum())
    if not k or not is_code[:k].all() or len(distinct) < NEIGHBOURS / 2:
        return distinct[:0]
    apart = distinct[k] - distinct[k - 1] > 2 * resolution(distinct[k:])
    heaped = counts[k - 1] > 3 * counts[k : k + NEIGHBOURS].max()
    return distinct[: k if apart or heaped else 0]


def _is_heap(distinct: Array, counts: Array, place: int) -> bool:
    """Whether a value is far commoner than any near it, even those that rounding favours."""
    if abs(distinct[place]) < 9.5 or len(distinct) < NEIGHBOURS:
        return False
    near = np.r_[counts[:place][-NEIGHBOURS:], counts[place + 1 :][:NEIGHBOURS]].max()
    repeats = counts[place] - 1
    return counts[place] >= 3 * near and special.pdtrc(repeats - 1, near - 0.7) < HEAP_CHANCE


def _codes_apart(falling: Array, counts: Array, is_code: Array) -> Array:
    """The codes at the head of the distinct values that a gap parts from the rest."""
    run = min(int(np.append(is_code, False).argmin()), len(falling) - 2)
    for k in range(run, 0, -1):
        gap, rest, count = falling[k - 1] - falling[k], falling[k:], counts[:k].sum()
        step = resolution(rest[::-1])
        # One digit is as often a real value, such as a last visit at 9 months.
        single_digit = 1 < abs(falling[k - 1]) < 9.5 and falling[k - 1] * rest[-1] > 0
        if gap <= 2 * step or (single_digit and count > 0.1 * counts.sum()):
            continue
        if gap > rest[0] - rest[-1]:
            return falling[:k]
        values = np.repeat(falling, counts)
        distance = values - np.median(values[count:])
        wide = gap > 2 * np.max(-np.diff(rest[:NEIGHBOURS]))
        repeated = count > 1 or abs(falling[k - 1]) > 100
        if (
            wide
            and repeated
            and not single_digit
            and chance_of_gap(distance, count, step) < CODE_CHANCE
        ):
            return falling[:k]
    return falling[:0]
