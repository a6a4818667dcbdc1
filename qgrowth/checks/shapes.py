"""Curves that go below zero, leave the data, pinch or cross."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.checks.finding import Finding, counted, place_text, stretch_text, value_text
from qgrowth.checks.fitted import Fitted

# How far a curve may pass all the responses, as a share of their range: at all, and unwarned.
ASTRAY = 0.5
WILD = 0.9
# A curve is carried off if it lies this many times as far out as its centile of the residuals.
CARRIED = 2.5
# Curves pinch below this share of their usual distance. Close levels, in z, may touch.
PINCHED = 0.03
CLOSE_LEVELS = 0.3


def below_zero(fitted: Fitted) -> Iterator[Finding]:
    """A quantile below zero, at a row of the data, for a response that never is."""
    response = fitted.response
    if fitted.sample.y.min() < 0 or fitted.quantiles.min() >= fitted.ordered[0]:
        return
    lowest = fitted.quantiles.min(axis=1)
    least = response.back(lowest.min(keepdims=True) + fitted.tie)[0]
    if least < 0:
        zero = response.forward(np.zeros(1))[0]
        yield Finding(
            f"A curve falls to {least:.3g}, although {fitted.curves.layout.response} is never "
            "below zero",
            _where(fitted, lowest + fitted.tie < zero),
            "If zero is a floor, refit with gcrq(..., bounds=(0, None)). For a measure that is "
            'always positive, use transform="log".',
            grave=True,
        )


def beyond_all_data(fitted: Fitted) -> Iterator[Finding]:
    """A curve far beyond every response, at the rows or in an empty part of the box."""
    sample, response = fitted.sample, fitted.response
    low, high, least_excess = sample.y.min(), sample.y.max(), ASTRAY
    for quantiles, columns in (fitted.quantiles, sample.columns), (fitted.probed, fitted.probes):
        if not quantiles.size:
            continue
        ends = np.array([np.fmin.reduce(quantiles, None), np.fmax.reduce(quantiles, None)])
        reached = response.back(ends)
        excess = np.array([low - reached[0], reached[1] - high]) / (high - low)
        if excess[side := excess.argmax()] > least_excess:
            row, curve = np.argwhere(quantiles == ends[side])[0]
            empty = "" if columns is sample.columns else " where there are no rows"
            value, least, most = (value_text(v, digits=3) for v in (reached[side], low, high))
            yield Finding(
                f"The curve for tau={fitted.curves.tau[curve]:g} reaches {value}{empty}, although "
                f"{sample.layout.response} runs only from {least} to {most}",
                place_text(sample.layout, columns, row),
                "Do not use the chart there. A simpler model, a larger lam, monotone= or bounds= "
                "can hold the curves in.",
                grave=bool(excess[side] > WILD),
            )
            # The empty parts are named as well only if they are grave and the rows are not.
            least_excess = np.inf if excess[side] > WILD else WILD


def carried_off(fitted: Fitted) -> Iterator[Finding]:
    """An outer curve that leaves the rows around it, as when it follows one outlier."""
    (middle, spread), tau = fitted.local, fitted.curves.tau
    for curve in sorted({0, len(tau) - 1}):
        side = 1 if tau[curve] > 0.5 else -1
        reach = side * (fitted.quantiles[:, curve] - middle) / spread
        usual = max(side * np.quantile(fitted.standardised, tau[curve]), 0.5)
        rows = reach > CARRIED * usual
        rows[rows] = reach[rows] > 1.5 * _reach_of_neighbours(fitted, rows, tau[curve])
        if rows.any():
            row = int(np.where(rows, reach, 0).argmax())
            both = fitted.response.back(np.array([fitted.quantiles[row, curve], middle[row]]))
            reached, median = (value_text(value, digits=3) for value in both)
            yield Finding(
                f"The curve for tau={tau[curve]:g} leaves the rows around it, and reaches "
                f"{reached} where about {median} is usual",
                _where(fitted, rows),
                "Look there for an outlier that carries it. A larger lam, transform= or "
                "borrow=True steadies the outer curves.",
            )


def _reach_of_neighbours(fitted: Fitted, rows: Array, tau: float) -> Array:
    """For some rows, the second most extreme standardised response near each, on tau's side."""
    scores = fitted.standardised[fitted.order] * (1 if tau > 0.5 else -1)
    # A window in which about five rows belong beyond the curve.
    size = int(min(max(5 / min(tau, 1 - tau), 40), 500, len(scores)))
    starts = np.clip(np.argsort(fitted.order)[rows] - size // 2, 0, len(scores) - size)
    # Windows that all but coincide are read once.
    starts, own = np.unique(starts - starts % (size // 10 + 1), return_inverse=True)
    return np.sort(scores[starts[:, None] + np.arange(size)], axis=1)[own, -2]


def pinched(fitted: Fitted) -> Iterator[Finding]:
    """Two curves that all but meet where the responses are not tied."""
    tau, z, spread = fitted.curves.tau, special.ndtri(fitted.curves.tau), fitted.local[1]
    worst, pair = np.zeros(len(spread), dtype=bool), (0, 0)
    for lower, upper in enumerate(np.searchsorted(z, z + CLOSE_LEVELS)):
        if upper == len(z):
            break
        foot, head = fitted.quantiles[:, lower], fitted.quantiles[:, upper]
        distance = (head - foot) / spread
        rows = (distance < PINCHED * np.median(distance)) & (head - foot > -fitted.tie)
        rows[rows] = ~_on_ties(fitted, foot[rows], spread[rows])
        if rows.sum() > worst.sum():
            worst, pair = rows, (lower, upper)
    if worst.any():
        yield Finding(
            f"The curves for tau={tau[pair[0]]:g} and {tau[pair[1]]:g} all but meet, so a small "
            "change in a measurement is a large one in its centile",
            _where(fitted, worst),
            "Do not trust centiles there. A larger lam, borrow=True or fewer tau keeps the curves "
            "apart.",
        )


def _on_ties(fitted: Fitted, values: Array, spread: Array) -> Array:
    """Which values lie at a bound or at a heap of equal responses, where curves rightly meet."""
    distinct, counts = np.unique(fitted.ordered, return_counts=True)
    heaps = distinct[counts >= max(0.02 * len(fitted.y), 5)]
    heaps = np.sort(np.append(heaps, [-np.inf, *fitted.response.fitting_bounds(), np.inf]))
    above = np.searchsorted(heaps, values)
    nearest = np.minimum(heaps[above] - values, values - heaps[above - 1])
    return np.asarray(nearest <= np.maximum(fitted.step, 0.1 * spread))


def crossed(fitted: Fitted) -> Iterator[Finding]:
    """Curves that are out of order at rows of the data."""
    rows = np.diff(fitted.quantiles).min(axis=1, initial=0) < -fitted.tie
    if rows.any():
        yield Finding("The curves cross", _where(fitted, rows), "Refit with noncrossing=True.")


def _where(fitted: Fitted, rows: Array) -> str:
    """How many rows, and their stretch of the main covariate."""
    if fitted.along is None:
        return counted(rows.sum())
    values = fitted.sample.columns[fitted.along][rows]
    return f"{counted(rows.sum())}, {stretch_text(fitted.curves.layout, fitted.along, values)}"
