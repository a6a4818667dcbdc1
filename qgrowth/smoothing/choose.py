"""Choose the smoothing parameters by the criterion that was asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qgrowth.arrays import Array, evenly_spread
from qgrowth.errors import InputError
from qgrowth.smoothing.acv import approximate_cv
from qgrowth.smoothing.checks import check_request, warn_of_edges
from qgrowth.smoothing.cv import cross_validation
from qgrowth.smoothing.hfs import harville_fellner_schall
from qgrowth.smoothing.information import akaike, generalised_acv, schwarz
from qgrowth.smoothing.likelihood import marginal_likelihood
from qgrowth.smoothing.request import Choice, Path, Request
from qgrowth.smoothing.search import MANY_ROWS, Scorer, coordinate_search, of_one_fit
from qgrowth.solve.model import Model

# A shared lam is chosen on at most this many curves, evenly spread: more barely change it.
MOST_CURVES = 9


@dataclass(frozen=True)
class Criterion:
    """How to score candidates. Paths give each score against the best, so they have no units."""

    scorer: Callable[[Model, Request], Scorer]
    is_loss: bool
    """A loss is shown as a ratio to the best; any other score as a difference from it."""


SEARCHED = {
    "cv": Criterion(cross_validation, is_loss=True),
    "sic": Criterion(of_one_fit(schwarz), is_loss=False),
    "aic": Criterion(of_one_fit(akaike), is_loss=False),
    "acv": Criterion(approximate_cv, is_loss=True),
    "gacv": Criterion(of_one_fit(generalised_acv), is_loss=True),
    "likelihood": Criterion(marginal_likelihood, is_loss=False),
}
CRITERIA = ("hfs", *SEARCHED)


def choose(model: Model, request: Request) -> Choice:
    check_request(model, request)
    count = len(request.tau)
    if not model.blocks:
        return Choice(np.zeros((count, 0)), np.zeros((count, 0)))
    if count <= MOST_CURVES or not request.single_lambda or model.adaptive:
        choice = _select(model, request)
    else:
        positions = evenly_spread(MOST_CURVES, count)
        choice = _select(model, request.at(positions))
        nearest = np.abs(np.arange(count)[:, None] - positions).argmin(axis=1)
        lam, row_weights = choice.lam[nearest], choice.row_weights[nearest]
        choice = replace(choice, lam=lam, row_weights=row_weights, start=None)
    warn_of_edges(model, request, choice)
    return choice


def _select(model: Model, request: Request) -> Choice:
    free = np.isnan(request.fixed)
    if request.select != "hfs":
        return _search(model, request, free)
    gridded = np.array([grid is not None for grid in request.grids])
    if not gridded.any():
        return harville_fellner_schall(model, request)
    choice = _search(model, replace(request, select="cv"), gridded)
    return _hfs_on_the_rest(model, request, choice, gridded) if (free > gridded).any() else choice


def _search(model: Model, request: Request, searched: Array) -> Choice:
    criterion = SEARCHED[request.select]
    scorer, start = criterion.scorer(model, request), _starting_point(model, request)
    choice = coordinate_search(model, request, start, searched, scorer)
    paths = tuple(_against_best(request, path, criterion) for path in choice.paths)
    return replace(choice, converged=choice.converged and start.converged, paths=paths)


def _starting_point(model: Model, request: Request) -> Choice:
    """HFS gives the adaptive weights, a centre for a long search, and the other terms' values."""
    if model.adaptive:
        return harville_fellner_schall(model, request)
    groups = np.unique(model.groups[np.isnan(request.fixed)])
    if len(groups) > 1 or len(model.y) > MANY_ROWS:
        return replace(harville_fellner_schall(model, request), converged=True)
    count = len(request.tau)
    return Choice(np.tile(request.fixed, (count, 1)), np.ones((count, model.n_penalty_rows)))


def _against_best(request: Request, path: Path, criterion: Criterion) -> Path:
    usable = np.isfinite(path.score)
    if not usable.any():
        raise InputError(
            f"{request.labels[path.block]}: at every lam tried, the model spends over half of the "
            f"degrees of freedom in the data, where select={path.criterion!r} means nothing. Use "
            "larger values of lam, fewer splines or select='cv'."
        )
    score = path.score[usable]
    shown = (score + 1e-12) / (score.min() + 1e-12) if criterion.is_loss else score - score.min()
    return replace(path, lam=path.lam[usable], score=shown)


def _hfs_on_the_rest(model: Model, request: Request, choice: Choice, held: Array) -> Choice:
    """Iterate again, now that the `held` blocks have their `lam`."""
    curves = np.arange(len(request.tau))
    parts = [
        harville_fellner_schall(
            model,
            replace(request.at(some), fixed=np.where(held, choice.lam[some[0]], request.fixed)),
        )
        for some in (curves[None] if request.single_lambda else curves[:, None])
    ]
    return Choice(
        np.vstack([part.lam for part in parts]),
        np.vstack([part.row_weights for part in parts]),
        choice.start,
        all(part.converged for part in (choice, *parts)),
        tuple(path for part in (choice, *parts) for path in part.paths),
    )
