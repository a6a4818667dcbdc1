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
    count = len(settings.tau)
    if not program.blocks:
        return Smoothing(np.zeros((count, 0)), np.zeros((count, 0)))
    if count <= MOST_CURVES or not settings.single_lambda:
        smoothing = _select(program, settings)
    else:
        positions = evenly_spread(MOST_CURVES, count)
        smoothing = _select(program, settings.at(positions))
        nearest = np.abs(np.arange(count)[:, None] - positions).argmin(axis=1)
        lam, row_weights = smoothing.lam[nearest], smoothing.row_weights[nearest]
        smoothing = replace(smoothing, lam=lam, row_weights=row_weights, start=None)
    warn_of_edges(program, settings, smoothing)
    if not settings.single_lambda:
        smoothing = _no_stiffer_outwards(program, settings.tau, smoothing)
    if settings.select == "simulated":
        smoothing = replace(smoothing, draws=effective_draws(program, settings, smoothing))
    return smoothing


def _no_stiffer_outwards(program: Program, tau: Array, smoothing: Smoothing) -> Smoothing:
    """Cap each penalty at the inner neighbour's, where the gap between them must change gradually.

    A curve too stiff to follow its neighbour could keep such a gap only by moving far away.
    """
    first = first_level(program, tau)
    gradual = np.array([block.gradual_gap for block in program.blocks])

    def capped(values: Array, where: Array) -> Array:
        below, above = (np.minimum.accumulate(part) for part in (values[first::-1], values[first:]))
        return np.where(where, np.vstack([below[:0:-1], above]), values)

    lam = capped(smoothing.lam, gradual)
    row_weights = capped(smoothing.row_weights, program.by_row(gradual))
    return replace(smoothing, lam=lam, row_weights=row_weights)


def _select(program: Program, settings: SmoothingSettings) -> Smoothing:
    free = np.isnan(settings.fixed)
    if settings.select != "hfs":
        return _search(program, settings, free)
    gridded = np.array([grid is not None for grid in settings.grids])
    if not gridded.any():
        return harville_fellner_schall(program, settings)
    smoothing = _search(program, replace(settings, select="cv"), gridded)
    return (
        _hfs_on_the_rest(program, settings, smoothing, gridded)
        if (free > gridded).any()
        else smoothing
    )


def _search(program: Program, settings: SmoothingSettings, searched: Array) -> Smoothing:
    criterion = SEARCHED[settings.select]
    scorer, start = criterion.scorer(program, settings), _starting_point(program, settings)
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
    count = len(settings.tau)
    return Smoothing(np.tile(settings.fixed, (count, 1)), np.ones((count, program.n_penalty_rows)))


def _against_best(settings: SmoothingSettings, path: Path, criterion: Criterion) -> Path:
    usable = np.isfinite(path.score)
    if not usable.any():
        raise InputError(
            f"{settings.labels[path.block]}: at every lam tried, the model spends over half of the "
            f"degrees of freedom in the data, where select={path.criterion!r} means nothing. Use "
            "larger values of lam, fewer splines or select='cv'."
        )
    score = path.score[usable]
    shown = (score + 1e-12) / (score.min() + 1e-12) if criterion.is_loss else score - score.min()
    return replace(path, lam=path.lam[usable], score=shown)


def _hfs_on_the_rest(
    program: Program, settings: SmoothingSettings, smoothing: Smoothing, known: Array
) -> Smoothing:
    """Iterate again, now that the `known` blocks have their `lam`."""
    curves = np.arange(len(settings.tau))
    parts = [
        harville_fellner_schall(
            program,
            replace(
                settings.at(some), fixed=np.where(known, smoothing.lam[some[0]], settings.fixed)
            ),
        )
        for some in (curves[None] if settings.single_lambda else curves[:, None])
    ]
    return Smoothing(
        np.vstack([part.lam for part in parts]),
        np.vstack([part.row_weights for part in parts]),
        smoothing.start,
        all(part.converged for part in (smoothing, *parts)),
        tuple(path for part in (smoothing, *parts) for path in part.paths),
    )
