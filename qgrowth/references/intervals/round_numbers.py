"""Round numbers, for the ends of bands."""

from __future__ import annotations

import math

import numpy as np

from qgrowth.arrays import Array

# A number is a multiple of a step if it is within this share of the step of one: rounding error.
ON_STEP = 1e-6


def round_steps(largest: float, least: float, digits: tuple[float, ...] = (5, 1)) -> list[float]:
    """The `digits` times each power of ten, from `largest` down to `least`."""
    steps = []
    highest_power = math.ceil(math.log10(largest))
    lowest_power = math.floor(math.log10(least))
    for power in range(highest_power, lowest_power - 1, -1):
        # Going through text gives the number nearest to each decimal.
        steps += [float(f"{digit}e{power}") for digit in digits]
    return [step for step in steps if least * (1 - ON_STEP) <= step <= largest * (1 + ON_STEP)]


def multiples(step: float, low: float, high: float) -> Array:
    """The multiples of a round step from `low` to `high`, both included."""
    first = math.ceil(low / step - ON_STEP)
    last = math.floor(high / step + ON_STEP)
    decimals = 2 - math.floor(math.log10(step))
    return np.round(step * np.arange(first, last + 1, dtype=float), decimals)


def is_multiple(values: Array | float, step: float) -> Array:
    """Which values are multiples of the step."""
    ratio = np.asarray(values) / step
    return np.asarray(np.abs(ratio - np.round(ratio)) <= ON_STEP)


def roundest(low: float, high: float) -> float:
    """The number from `low` to `high` that is a multiple of the largest round step."""
    width = high - low
    for step in round_steps(10 * width, width / 10):
        found = multiples(step, low, high)
        found = found[(low <= found) & (found <= high)]
        if len(found):
            return float(found[0])
    return low


def unroundness(values: Array) -> Array:
    """How many of the round steps ... 10, 5, 1, 0.5 ... are too large to divide each value."""
    steps = round_steps(np.ptp(values), np.diff(values).min() / 10)
    counts = np.zeros(len(values))
    for step in steps:
        counts += ~is_multiple(values, step)
    return counts
