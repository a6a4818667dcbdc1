"""Keep a lone outlier from carrying a curve.

Few rows lie beyond an outer curve, so near an end of the range one wild response can outweigh
all that hold the curve back. The check loss asks only on which side of a curve a row lies. So such
a response is moved in to the most extreme of the others, where it still counts as beyond.
"""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.frames.outliers import chance_of_gap
from qgrowth.program.program import ZERO, Program, Solution

# At most so many responses on each side, at least so many times as far out as the next,
# behind a gap that the tail of the others leaves with less than this chance.
MOST_OUTLIERS, FAR, CHANCE = 3, 1.4, 0.01
FEWEST_ROWS, MOST_CURVES = 30, 7
# The spread at a row counts as no less than this share of the typical one.
LEAST_SPREAD = 0.2


def without_sway(program: Program, solution: Solution) -> Array | None:
    """The response with its outliers moved in, or None if they have carried no curve."""
    tau = solution.batch.tau
    if len(tau) < 2:
        return None
    centre = central(tau)
    some = np.unique(np.linspace(0, len(tau) - 1, MOST_CURVES).round().astype(np.intp))
    fitted = solution.coefs[[centre, *some], : program.n_coefs] @ program.compact_design.T
    lowest, highest = fitted[1], fitted[-1]
    spread = _spread(np.abs(fitted[1:][some != centre] - fitted[0]))
    scores = program.residuals(solution.coefs[[centre]])[0] / spread
    if program.bounds is not None:
        # Where a curve has passed a limit, no rows hold its distance from the others.
        scores *= (lowest > program.bounds[0] + ZERO) & (highest < program.bounds[1] - ZERO)
    # Copies of a row are no further evidence.
    ordered = np.unique(scores.round(9))
    if len(ordered) < FEWEST_ROWS:
        return None
    low, high = -_farthest_usual(-ordered), _farthest_usual(ordered[::-1])
    moved = (np.clip(scores, low, high) - scores) * spread
    moved *= np.abs(moved) > ZERO
    y = program.y + moved
    carried = ((moved < 0) & (highest > y)) | ((moved > 0) & (lowest < y))
    return y if carried.any() else None


def _spread(distances: Array) -> Array:
    """Each row's spread against the typical one, from the curves' distances to the central one.

    It is the lower median over the curves, so that those which an outlier carried do not count.
    """
    ratios = [own / typical for own in distances if (typical := _median(own)) > 1e-3]
    if not ratios:
        return np.ones(distances.shape[1])
    return np.maximum(np.sort(np.column_stack(ratios))[:, (len(ratios) - 1) // 2], LEAST_SPREAD)


def _median(values: Array) -> float:
    """As `np.median`, whose second partition takes most of its time."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] + parted[: len(values) - half].max()) / 2


def _farthest_usual(distance: Array) -> float:
    """The first of these falling distances that no unlikely gap sets apart from the later ones."""
    for count in range(MOST_OUTLIERS, 0, -1):
        far = distance[count - 1] > FAR * distance[count] > 0
        if far and chance_of_gap(distance, count, 0.0) < CHANCE:
            return float(distance[count])
    return float(distance[0])
