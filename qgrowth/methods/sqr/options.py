"""Checks of the smoothing arguments that `sqr` and the periodogram share."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from qgrowth.arguments import checked_tau
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.messages import shown
from qgrowth.methods.sqr.basis import TauBasis


def checked_spar(spar: Any) -> float | None:
    if spar is None:
        return None
    is_number = isinstance(spar, Real) and not isinstance(spar, bool)
    if not is_number or not np.isfinite(float(spar)):
        raise InputError(
            f"spar={spar!r} must be one finite number, such as 0.5, or None to have it chosen."
        )
    return float(spar)


def checked_basis(tau: Any) -> TauBasis:
    levels = checked_tau(tau)
    if len(levels) < 3:
        raise InputError(
            f"Smoothing across quantiles needs at least 3 levels, but tau holds {len(levels)}. "
            "Give a grid, such as tau=np.linspace(0.05, 0.95, 19), or fit each level on its own."
        )
    return TauBasis(levels)


def level_weights(weighted: Any, tau: Any) -> Array:
    """The w_l of Li and Megiddo's equation 3 at the ascending levels, with the largest 1.

    A sequence follows `tau` in the order in which the user gave it.
    """
    levels = checked_tau(tau)
    if not isinstance(weighted, bool | np.bool_):
        # A named set of levels, such as "who", is ascending.
        given_levels = levels if isinstance(tau, str) else tau
        weights = _listed_weights(weighted, given_levels, len(levels))
    elif weighted:
        weights = 0.25 / (levels * (1 - levels))
    else:
        weights = np.ones(len(levels))
    return weights / weights.max()


def _listed_weights(weighted: Any, tau: Any, n_levels: int) -> Array:
    """The user's weight for each of `tau`, put in ascending order of the levels."""
    not_a_list = InputError(
        f"weighted={shown(weighted)} must be True or False, or a list with the penalty's "
        "weight at each level of tau. Weights of the rows go in weights=."
    )
    try:
        weights = np.array(weighted, dtype=float)
    except (TypeError, ValueError):
        raise not_a_list from None
    if weights.ndim != 1:
        raise not_a_list
    if np.shape(tau) != (n_levels,):
        raise InputError("With a list for weighted, tau must be a list that has no level twice.")
    if len(weights) != n_levels:
        raise InputError(
            f"weighted has {len(weights):,} values, but tau has {n_levels} levels. Give one for "
            "each level. Weights of the rows go in weights=."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise InputError(
            f"weighted runs from {weights.min():g} to {weights.max():g}. Its values must be "
            "finite, at least 0 and not all 0."
        )
    ascending = np.argsort(np.asarray(tau, dtype=float))
    return weights[ascending]
