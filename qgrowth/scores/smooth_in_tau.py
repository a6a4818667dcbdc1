"""Within their range of tau, sheets and `sqr` have a curve of their own at every z."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.tau_spline import TauSpline
from qgrowth.scores.blocks import Block

# From a bracket of 0.2 in z, so many steps of regula falsi leave an error under 1e-6.
CHORD_STEPS = 3
TINY = 1e-300


def own_values(tau_spline: TauSpline, block: Block, z: Array, interpolated: Array) -> Array:
    """The model's own values at `z`, in place of the `interpolated` ones wherever it has them."""
    function = block.function
    lowest, highest = function.z[block.own[[0, -1]]]
    within = np.clip(z, lowest, highest)
    coefs = block.design @ tau_spline.coefs.T
    own = [tau_spline.of_rows(coefs, scores) for scores in within]
    intact = block.intact(function.interval_of(z)) & (z == within)
    return np.where(intact, np.clip(own, *function.bounds), interpolated)


def own_scores(tau_spline: TauSpline, block: Block, y: Array, z: Array, between: Array) -> Array:
    """Move the interpolated scores `z` of the rows `between` the curves onto the model's own."""
    function = block.function
    interval = function.interval_of(z)
    rows = np.flatnonzero(between & block.intact(interval[None])[0])
    interval = interval[rows]
    y = y[rows]
    coefs = (block.design @ tau_spline.coefs.T)[rows]

    # The bracket, and how far the value lies above its lower end and below its upper end.
    low = function.z[interval]
    high = function.z[interval + 1]
    under = y - function.quantiles[interval, rows]
    over = function.quantiles[interval + 1, rows] - y

    guess = z[rows]
    for _ in range(CHORD_STEPS):
        miss = tau_spline.of_rows(coefs, guess) - y
        short = miss <= 0
        miss = np.abs(miss)

        # Anderson and Bjorck's factor on the end that stays keeps the convergence fast.
        replaced = np.where(short, under, over)
        gain = 1 - miss / np.maximum(replaced, miss + TINY)
        factor = np.where(miss < replaced, gain, 0.5)
        low = np.where(short, guess, low)
        high = np.where(short, high, guess)
        under = np.where(short, miss, under * factor)
        over = np.where(short, over * factor, miss)
        share = under / np.maximum(under + over, TINY)
        guess = low + (high - low) * np.clip(share, 0, 1)

    solved = z.copy()
    solved[rows] = guess
    return solved
