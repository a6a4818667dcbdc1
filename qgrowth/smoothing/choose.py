"""Choose the smoothing parameters by the criterion that was asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qgrowth.arrays import Array, evenly_spread
from qgrowth.errors import InputError
from qgrowth.program.program import Program
from qgrowth.program.sequence import first_level
from qgrowth.smoothing.checks import check_settings, warn_of_edges
from qgrowth.smoothing.criteria.acv import approximate_cv
from qgrowth.smoothing.criteria.cv import cross_validation
from qgrowth.smoothing.criteria.information import akaike, generalised_acv, schwarz
from qgrowth.smoothing.criteria.likelihood import marginal_likelihood
from qgrowth.smoothing.criteria.simulated import effective_draws, simulated_likelihood
from qgrowth.smoothing.density import NEAR_ZERO
from qgrowth.smoothing.hfs import harville_fellner_schall
from qgrowth.smoothing.search import MANY_ROWS, Scorer, coordinate_search, of_one_fit
from qgrowth.smoothing.settings import Path, Smoothing, SmoothingSettings

# A shared lam is chosen on at most this many curves, evenly spread: more barely change it.
MOST_CURVES = 9


@dataclass(frozen=True)
class Criterion:
    """How to score candidates. Paths give each score against the best, so they have no units."""

    scorer: Callable[[Program, SmoothingSettings], Scorer]
    is_loss: bool
    """A loss is shown as a ratio to the best; any other score as a difference from it."""


SEARCHED = {
    "cv": Criterion(cross_validation, is_loss=True),
    "sic": Criterion(of_one_fit(schwarz), is_loss=False),
    "aic": Criterion(of_one_fit(akaike), is_loss=False),
    "acv": Criterion(approximate_cv, is_loss=True),
    "gacv": Criterion(of_one_fit(generalised_acv), is_loss=True),
    "likelihood": Criterion(marginal_likelihood, is_loss=False),
    "simulated": Criterion(simulated_likelihood, is_loss=False),
}
CRITERIA = ("hfs", *SEARCHED)


def choose(program: Program, settings: SmoothingSettings) -> Smoothing:
    """Every block's `lam` at every tau. The curves are fitted separately, and may cross."""
    check_settings(program, settings)
    n_curves = len(settings.tau)
    if not program.blocks:
        return Smoothing(np.zeros((n_curves, 0)), np.zeros((n_curves, 0)))
    if settings.single_lambda and n_curves > MOST_CURVES:
        smoothing = choose_on_some_curves(program, settings, evenly_spread(MOST_CURVES, n_curves))
    else:
        smoothing = _select(program, settings)
    warn_of_edges(program, settings, smoothing)
    if not settings.single_lambda:
        smoothing = _no_stiffer_outwards(program, settings.tau, smoothing)
    if settings.select == "simulated":
        smoothing = replace(smoothing, draws=effective_draws(program, settings, smoothing))
    return smoothing


def choose_on_some_curves(
    program: Program, settings: SmoothingSettings, positions: Array
) -> Smoothing:
    """Choose on the curves at `positions`. Each of the others follows the nearest of those."""
    n_curves = len(settings.tau)
    chosen = _select(program, settings.at(positions))
    nearest = np.abs(np.arange(n_curves)[:, None] - positions).argmin(axis=1)
    return replace(
        chosen, lam=chosen.lam[nearest], row_weights=chosen.row_weights[nearest], start=None
    )


def _no_stiffer_outwards(program: Program, tau: Array, smoothing: Smoothing) -> Smoothing:
    """Cap each penalty at the inner neighbour's, where the gap between them must change gradually.

    A curve too stiff to follow its neighbour could keep such a gap only by moving far away.
    """
    first = first_level(program, tau)
    gradual = np.array([block.gradual_gap for block in program.blocks])
    lam = np.where(gradual, _least_outwards(smoothing.lam, first), smoothing.lam)
    weights = smoothing.row_weights
    weights = np.where(program.by_row(gradual), _least_outwards(weights, first), weights)
    return replace(smoothing, lam=lam, row_weights=weights)


def _least_outwards(values: Array, first: int) -> Array:
    """The running minimum of the rows, from the row `first` towards both ends."""
    least = values.copy()
    least[first:] = np.minimum.accumulate(values[first:])
    least[first::-1] = np.minimum.accumulate(values[first::-1])
    return least


def _select(program: Program, settings: SmoothingSettings) -> Smoothing:
    free = np.isnan(settings.fixed)
    if settings.select != "hfs":
        return _search(program, settings, free)
    gridded = np.array([grid is not None for grid in settings.grids])
    if not gridded.any():
        return harville_fellner_schall(program, settings)

    # An iteration cannot keep to the user's candidates, so those are cross-validated, as in R.
    smoothing = _search(program, replace(settings, select="cv"), gridded)
    if (free & ~gridded).any():
        return _hfs_on_the_rest(program, settings, smoothing, gridded)
    return smoothing


def _search(program: Program, settings: SmoothingSettings, searched: Array) -> Smoothing:
    criterion = SEARCHED[settings.select]
    scorer = criterion.scorer(program, settings)
    start = _starting_point(program, settings)
    smoothing = coordinate_search(program, settings, start, searched, scorer)
    paths = tuple(_against_best(settings, path, criterion) for path in smoothing.paths)
    return replace(smoothing, converged=smoothing.converged and start.converged, paths=paths)


def _starting_point(program: Program, settings: SmoothingSettings) -> Smoothing:
    """HFS gives the adaptive weights, a centre for a long search, and the other terms' values."""
    if program.adaptive:
        return harville_fellner_schall(program, settings)
    groups = np.unique(program.groups[np.isnan(settings.fixed)])
    if len(groups) > 1 or len(program.y) > MANY_ROWS:
        return replace(harville_fellner_schall(program, settings), converged=True)
    n_curves = len(settings.tau)
    lam = np.tile(settings.fixed, (n_curves, 1))
    return Smoothing(lam, np.ones((n_curves, program.n_penalty_rows)))


def _against_best(settings: SmoothingSettings, path: Path, criterion: Criterion) -> Path:
    """The path with each score measured from the least."""
    usable = np.isfinite(path.score)
    if not usable.any():
        raise InputError(
            f"{settings.labels[path.block]}: at every lam tried, the model spends over half of the "
            f"degrees of freedom in the data, where select={path.criterion!r} means nothing. Use "
            "larger values of lam, fewer splines or select='cv'."
        )
    score = path.score[usable]
    if criterion.is_loss:
        # An exact fit has a loss of zero, which must not be divided by.
        score = score + NEAR_ZERO**2
        score = score / score.min()
    else:
        score = score - score.min()
    return replace(path, lam=path.lam[usable], score=score)


def _hfs_on_the_rest(
    program: Program, settings: SmoothingSettings, smoothing: Smoothing, known: Array
) -> Smoothing:
    """Iterate again, now that the `known` blocks have their `lam`."""
    parts = []
    for curves in settings.sharing_curves:
        fixed = np.where(known, smoothing.lam[curves[0]], settings.fixed)
        parts.append(harville_fellner_schall(program, replace(settings.at(curves), fixed=fixed)))
    return Smoothing(
        np.vstack([part.lam for part in parts]),
        np.vstack([part.row_weights for part in parts]),
        smoothing.start,
        converged=smoothing.converged and all(part.converged for part in parts),
        paths=sum((part.paths for part in parts), smoothing.paths),
    )
