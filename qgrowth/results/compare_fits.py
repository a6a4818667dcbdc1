"""Which of several models of the same rows predicts best."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arguments import known_keywords
from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.formula import Sample
from qgrowth.inference.held_out import checked_folds, held_out_quantiles
from qgrowth.parallel import check_workers, run_tasks
from qgrowth.response import Response
from qgrowth.results.base import curves_of
from qgrowth.results.fit import Fit, held_out_bootstrap_of, sample_of


@known_keywords
def compare_fits(
    fits: Mapping[Any, Fit],
    *,
    folds: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank fits of the same rows and tau by their held-out check loss.

    Each model is fitted again without each fold, at its own smoothing, and predicts that fold.
    The loss is in the units of the response, so transforms, borrowing and sheets compare fairly.

    Parameters
    ----------
    fits : dict
        Two or more fits, by name. They must have the same weights, clusters and strata.
    folds : int, str or array, optional
        The number of folds, or a column or array of fold labels. By default a fit's own labels,
        or else 20 folds that keep each cluster whole.
    n_jobs : int, optional
        Workers, as in joblib.
    progress : bool, optional
        Show a progress bar. By default only on long work in a terminal or notebook.

    Returns
    -------
    DataFrame
        Indexed by name, best first: the ``loss``, as a mean over rows and tau, its ``difference``
        from the best, and the ``se`` of that. A difference under twice its ``se`` may be chance.

    Examples
    --------
    >>> import qgrowth as qg
    >>> children = qg.datasets.simulate_growth(500, seed=1)
    >>> line = qg.gcrq("height ~ age", children)
    >>> curve = qg.gcrq("height ~ ps(age)", children)
    >>> qg.compare_fits({"line": line, "curve": curve}).index.tolist()
    ['curve', 'line']
    """
    check_workers(n_jobs, progress)
    _check_fits(fits)

    # One fit's rows set the folds. It is picked by its formula, so the dict's order is idle.
    leader = min(fits, key=lambda name: ("folds" not in _labels(fits[name]), fits[name].formula))
    sample = sample_of(fits[leader])
    places = {name: _matching_rows(fits, leader, name) for name in fits}
    row_folds = checked_folds(sample, folds)
    quantiles = run_tasks(
        partial(_predict_held_out, row_folds),
        [(fits[name], places[name]) for name in fits],
        n_jobs=n_jobs,
        progress=progress,
        description="Held-out fits",
    )

    # If any fit knows that the response was rounded, that holds for the loss of all.
    response = Response(rounding=max(curves_of(fit).response.rounding for fit in fits.values()))
    tau = fits[leader].tau
    by_fit = [response.loss(sample.y[:, None], own, tau).mean(axis=1) for own in quantiles]
    losses = np.column_stack(by_fit)

    rows = _predicted_by_all(losses)
    losses = losses[rows]
    sampling = sample.sampling.take(rows)
    loss = np.average(losses, axis=0, weights=sampling.weights)
    error = sampling.standard_error(losses - losses[:, [loss.argmin()]])
    columns = {"loss": loss, "difference": loss - loss.min(), "se": error}
    names = pd.Index(list(fits), name="fit", tupleize_cols=False)
    return pd.DataFrame(columns, index=names).sort_values("loss", kind="stable")


def _labels(fit: Fit) -> dict[str, Array]:
    return sample_of(fit).labels


def _check_fits(fits: Any) -> None:
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError(
            "compare_fits takes two or more fits by name, such as "
            "{'plain': fit, 'borrowed': other}."
        )
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise InputError(
                f"{name!r} is a {type(fit).__name__}, which has no training rows to hold out. "
                "Give fits from gcrq(), quantile_sheet() or sqr(); for two charts, use compare()."
            )


def _matching_rows(fits: Mapping[Any, Fit], leader: Any, name: Any) -> Array:
    """Where each of the leader's rows lies in another fit. Fits that differ are refused."""
    first = sample_of(fits[leader])
    other = sample_of(fits[name])
    pair = f"{leader!r} and {name!r}"
    first_tau = fits[leader].tau
    other_tau = fits[name].tau
    if len(first_tau) != len(other_tau) or not np.allclose(first_tau, other_tau):
        raise InputError(
            f"{pair} were fitted at different tau, {first_tau.round(4).tolist()} and "
            f"{other_tau.round(4).tolist()}. Fit both at the same."
        )

    places = _positions(first.index, other.index)
    if places is None:
        raise InputError(
            f"{pair} were fitted to different rows ({len(first.y):,} and {len(other.y):,}). Fit "
            "both to the same, after dropping those with a missing value in either model."
        )
    if not np.allclose(first.y, other.y[places], rtol=1e-12, atol=0):
        raise InputError(
            f"{pair} have different responses in their rows, {first.layout.response} and "
            f"{other.layout.response}. Fit the same rows of the plain measurement, and use "
            "transform= for another scale."
        )
    _check_same_design(pair, first, other, places)
    return places


def _positions(first: pd.Index, other: pd.Index) -> Array | None:
    """The place of each label of `first` in `other`, if both hold the same rows."""
    if first.equals(other):
        return np.arange(len(first))
    if len(first) != len(other) or not (first.is_unique and other.is_unique):
        return None
    places = other.get_indexer(first)
    return places if (places >= 0).all() else None


def _check_same_design(pair: str, first: Sample, other: Sample, places: Array) -> None:
    own = first.sampling
    theirs = other.sampling.take(places)
    same = {
        "weights": np.allclose(own.relative_weights, theirs.relative_weights),
        "cluster": _same_groups(own.units, theirs.units),
        "strata": _same_groups(own.unit_strata[own.units], theirs.unit_strata[theirs.units]),
    }
    for option, agrees in same.items():
        if not agrees:
            raise InputError(
                f"{pair} differ in {option}=, so their rows do not count alike. Give both the same."
            )


def _same_groups(first: Array, second: Array) -> bool:
    n_pairs = np.unique([first, second], axis=1).shape[1]
    return bool(n_pairs == first.max() + 1 == second.max() + 1)


def _predict_held_out(folds: Array, task: tuple[Fit, Array]) -> Array:
    """A fit's held-out quantiles, with the folds and the result in the leader's order of rows."""
    fit, places = task
    own_folds = np.empty_like(folds)
    own_folds[places] = folds
    return held_out_quantiles(held_out_bootstrap_of(fit), own_folds)[places]


def _predicted_by_all(losses: Array) -> Array:
    known = ~np.isnan(losses.sum(axis=1))
    cause = "belong to a level that has no rows outside their own fold"
    if not known.any():
        raise InputError(f"All the rows {cause}. Use folds that mix the levels.")
    if not known.all():
        warn(f"{(~known).sum():,} of {len(known):,} rows {cause}, and count for none of the fits.")
    return np.flatnonzero(known)
