"""Smoothing parameters of a normal model with known noise, by restricted likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array, invert_definite

MOST_UPDATES = 15
TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Prior:
    """Quadratic penalties, (penalties, size, size), on the coefficients at `columns`."""

    columns: slice
    penalties: Array


def fellner_schall(
    information: Array, score: Array, priors: list[Prior], lams: list[Array] | None = None
) -> tuple[Array, list[Array]]:
    """The inverse of the penalised information, and the parameters to go on from.

    The update of each lam is (tr(P^- S) - tr(H^-1 S)) lam / b'Sb, for its penalty S.
    """
    unit = np.trace(information) / max(len(information), 1)
    lams = lams or [np.full(len(prior.penalties), 0.01 * unit) for prior in priors]
    for _ in range(MOST_UPDATES):
        totals = [np.tensordot(lam, p.penalties, 1) for lam, p in zip(lams, priors, strict=True)]
        hessian = information.copy()
        for prior, total in zip(priors, totals, strict=True):
            hessian[prior.columns, prior.columns] += total
        inverse = invert_definite(hessian)
        coefs, previous, lams = inverse @ score, lams, []
        for prior, total, lam in zip(priors, totals, previous, strict=True):
            own = coefs[prior.columns]
            spent = _spent(prior, total, inverse, information)
            update = lam * np.maximum(spent, 1e-12) / np.maximum(own @ prior.penalties @ own, 1e-30)
            lams.append(np.clip(update, 1e-7 * unit, 1e4 * unit))
        changes = (np.abs(np.log(new / old)).max() for new, old in zip(lams, previous, strict=True))
        if max(changes, default=0) < TOLERANCE:
            break
    return inverse, lams


def _spent(prior: Prior, total: Array, inverse: Array, information: Array) -> Array:
    """tr(P^- S) - tr(H^-1 S) for each S, written as tr(H^-1 I P^- S) so that nothing cancels."""
    shares = inverse[prior.columns] @ information[:, prior.columns]
    parts = np.linalg.solve(total + 1e-11 * np.trace(total) * np.eye(len(total)), prior.penalties)
    return (shares.T * parts).sum(axis=(1, 2))
