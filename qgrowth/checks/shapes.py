"""Curves that go below zero, leave the data, pinch or cross.

These faults can lie among a handful of rows, where the test of fit has no power.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from qgrowth.arrays import Array, evenly_spread
from qgrowth.checks.finding import Finding, counted, place_text, stretch_text, value_text
from qgrowth.checks.fitted import Fitted
from qgrowth.checks.values import bounds_option, piled_ends
from qgrowth.curves.ranges import RANGED_KINDS

# All three are conventions. A curve has left the data if it passes them by half their range.
BEYOND_DATA = 0.5
# Two curves pinch below this share of their usual distance, unless their z are this close.
PINCHED = 0.03
CLOSE_IN_Z = 0.3
# So many rows stand for the groups, at the ends of up to ten covariates. Both limit the work.
PROBED_ROWS = 40
MOST_PROBES = 20


def below_zero(fitted: Fitted) -> Iterator[Finding]:
    """A quantile below zero, at a row of the data, for a response that never is."""
    if fitted.ordered[0] < 0 or fitted.quantiles.min() >= fitted.y.min():
        return
    # A pile at the floor has a finding of its own, with the same cure.
    if fitted.ordered[0] in piled_ends(fitted):
        return
    lowest = fitted.response.back(fitted.quantiles.min(axis=1) + fitted.tie)
    # Within half a step of zero, a value would be recorded as zero.
    rows = lowest < -fitted.step / 2
    if not rows.any():
        return
    advice = f"Refit with {bounds_option(fitted, [0.0])}."
    if fitted.ordered[0] > 0 and fitted.response.transform is None:
        advice += f" For a measure that is always positive, {fitted.log_option} is better."
    yield Finding(
        f"A curve falls to {lowest.min():.3g}, although {fitted.sample.layout.response} is never "
        "below zero",
        _where(fitted, rows),
        advice,
        grave=True,
    )


def beyond_all_data(fitted: Fitted) -> Iterator[Finding]:
    """A curve far beyond every response."""
    low, high = fitted.ordered[[0, -1]]
    reached = fitted.response.back(np.array([fitted.quantiles.min(), fitted.quantiles.max()]))
    excess = np.array([low - reached[0], reached[1] - high]) - fitted.step
    side = excess.argmax()
    if excess[side] > BEYOND_DATA * (high - low):
        positions = (fitted.quantiles.argmin(), fitted.quantiles.argmax())
        row, curve = divmod(int(positions[side]), len(fitted.tau))
        yield Finding(
            f"The curve for tau={fitted.tau[curve]:g} reaches {value_text(reached[side], digits=3)}"
            f", although {fitted.sample.layout.response} runs only from {value_text(low, digits=3)}"
            f" to {value_text(high, digits=3)}",
            place_text(fitted.sample, row),
            f"Do not use the chart there. {_steadier(fitted)}",
            grave=not _is_straight(fitted),
        )


def wild_without_rows(fitted: Fitted) -> Iterator[Finding]:
    """A curve that runs far off at an end of one covariate, where some group has no rows."""
    sample = fitted.sample
    curves = fitted.curves
    covariates = curves.layout.covariates
    if len(covariates) < 2 or not curves.layout.smooths:
        return

    # Move some rows to each end of each numeric covariate in turn.
    rows = np.argsort(sample.sampling.ranks)[evenly_spread(PROBED_ROWS, len(sample.y))]
    probes = []
    for name, known in covariates.items():
        if known.kind in RANGED_KINDS:
            for end in curves.support.bulk(known):
                probe = {other: values[rows] for other, values in sample.columns.items()}
                probes.append(probe | {name: np.full(len(rows), end)})
    if not 0 < len(probes) <= MOST_PROBES:
        return
    columns = {name: np.concatenate([probe[name] for probe in probes]) for name in covariates}
    quantiles = curves.fitted_quantiles(curves.locate(columns, len(rows) * len(probes)), None)

    low, high = fitted.ordered[[0, -1]]
    excess = np.nan_to_num(np.maximum(low - quantiles, quantiles - high))
    if excess.max() > high - low:
        row, curve = np.unravel_index(excess.argmax(), excess.shape)
        reached = float(quantiles[row, curve])
        yield Finding(
            f"The curve for tau={fitted.tau[curve]:g} reaches "
            f"{value_text(reached, digits=3)} where there are no rows, although "
            f"{sample.layout.response} runs only from {value_text(low, digits=3)} to "
            f"{value_text(high, digits=3)}",
            place_text(replace(sample, columns=columns), int(row)),
            f"Do not use the chart there. {_steadier(fitted)}",
            grave=True,
        )


def _is_straight(fitted: Fitted) -> bool:
    """Whether the curves are straight lines, which pass the data at a far row by design."""
    layout = fitted.sample.layout
    are_columns = all(node.kind == "name" for node in layout.expressions.values())
    return are_columns and not layout.smooths and fitted.response.transform is None


def pinched(fitted: Fitted) -> Iterator[Finding]:
    """Two curves that all but meet where the responses are not tied."""
    z = special.ndtri(fitted.tau)
    for lower, upper in enumerate(np.searchsorted(z, z + CLOSE_IN_Z)):
        if upper == len(z):
            return
        distance = fitted.quantiles[:, upper] - fitted.quantiles[:, lower]
        in_sds = distance / fitted.local_sd
        rows = (in_sds < PINCHED * np.median(in_sds)) & (distance > -fitted.tie)
        rows[rows] = ~_on_ties(fitted, fitted.quantiles[rows, lower], rows)
        if rows.any():
            yield Finding(
                f"The curves for tau={fitted.tau[lower]:g} and {fitted.tau[upper]:g} all but meet, "
                "so a small change in a measurement is a large one in its centile",
                _where(fitted, rows),
                f"Do not trust centiles there. {_steadier(fitted)}",
            )
            return


def _on_ties(fitted: Fitted, values: Array, rows: Array) -> Array:
    """Which values lie by a bound or a response that 2% of rows share, where curves may meet."""
    distinct, counts = np.unique(fitted.y, return_counts=True)
    piles = distinct[counts >= max(0.02 * len(fitted.y), 5)]
    meeting_points = np.append(piles, fitted.response.censoring_limits())
    nearest = np.abs(values[:, None] - meeting_points).min(axis=1)
    return np.asarray(nearest <= np.maximum(fitted.step_widths[rows], fitted.local_sd[rows] / 4))


def crossed(fitted: Fitted) -> Iterator[Finding]:
    """Curves that are out of order at rows of the data."""
    curves = fitted.curves
    if curves.gap is not None:
        return
    quantiles = curves.quantiles(curves.locate(fitted.sample.columns, len(fitted.y)))
    solver_tolerance = 1e-5 * fitted.sample.y.std()
    rows = (np.diff(quantiles) < -solver_tolerance).any(axis=1)
    if rows.any():
        yield Finding("The curves cross", _where(fitted, rows), "Refit with noncrossing=True.")


def _steadier(fitted: Fitted) -> str:
    """Advice for outer curves that too few rows hold in place."""
    if fitted.can_borrow:
        return "Refit with borrow=True, which steadies the outer curves."
    if fitted.response.transform is None and fitted.ordered[0] > 0:
        return f"Refit with {fitted.log_option}, or with a simpler model."
    return "Refit with a simpler model, or with fewer tau."


def _where(fitted: Fitted, rows: Array) -> str:
    """How many rows, and their stretch of the main covariate."""
    if fitted.along is None:
        return counted(rows.sum())
    values = fitted.sample.columns[fitted.along][rows]
    return f"{counted(rows.sum())}, {stretch_text(fitted.sample.layout, fitted.along, values)}"
