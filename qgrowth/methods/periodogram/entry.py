"""The quantile periodogram: quantile regression on a sine and a cosine at each frequency."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from qgrowth import arguments
from qgrowth.arrays import Array, location_and_spread
from qgrowth.checks.support import too_few_rows
from qgrowth.errors import InputError, warn
from qgrowth.memory import explains_memory
from qgrowth.methods.periodogram.harmonics import (
    SplineHarmonics,
    fit_separately,
    fourier_transform,
)
from qgrowth.methods.periodogram.result import QuantilePeriodogram
from qgrowth.methods.periodogram.series import checked_series
from qgrowth.methods.sqr import options
from qgrowth.methods.sqr.spar import CRITERIA
from qgrowth.parallel import check_workers, run_tasks


@explains_memory
def quantile_periodogram(
    y: Any,
    tau: float | Sequence[float] | Array,
    *,
    method: str = "qr",
    spar: float | None = None,
    criterion: str | None = None,
    weighted: bool | Sequence[float] | Array = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> QuantilePeriodogram:
    """The strength of each cycle of a time series, at each quantile.

    Parameters
    ----------
    y : array or Series
        Equally spaced observations in order of time, with none missing. A Series' index of
        times or numbers must increase, and is warned of if its steps are uneven.
    tau : float or sequence of float
        The quantiles, as shares from 0 to 1; at least three for ``method="sqr"``.
    method : {"qr", "sqr"}
        Fit each tau on its own, or all at once by spline quantile regression.
    spar : float, optional
        For "sqr": the smoothing parameter of all frequencies. By default chosen.
    criterion : {"bic", "aic"}, optional
        For "sqr": its mean over the frequencies chooses `spar`. By default "bic".
    weighted : bool or sequence of float
        For "sqr": the penalty's weight at each tau, as in `sqr`.
    n_jobs : int, optional
        Workers that share the frequencies, as in joblib.
    progress : bool, optional
        Show a progress bar. By default only on long work in a terminal or notebook.
    **unknown
        Refused.

    Returns
    -------
    QuantilePeriodogram

    Examples
    --------
    >>> import qgrowth as qg
    >>> sunspots = qg.datasets.load_sunspots()["sunspots"][:308]
    >>> round(1 / float(qg.quantile_periodogram(sunspots, 0.5).power[0.5].idxmax()))
    11
    """
    # Read and check the arguments.
    known = quantile_periodogram.__kwdefaults__ or ()
    arguments.refuse_unknown("quantile_periodogram", unknown, known, {"n_cores": "Write n_jobs."})
    method = arguments.checked_choice("method", method, ("qr", "sqr"))
    levels = arguments.checked_tau(tau)
    spar = options.checked_spar(spar)
    level_weights = options.level_weights(weighted, tau)
    if method == "qr":
        _refuse_smoothing(spar=spar, criterion=criterion)
        if np.any(weighted):
            _refuse_smoothing(weighted=weighted)
    if criterion is None:
        criterion = "bic"
    criterion = arguments.checked_choice("criterion", criterion, CRITERIA)
    check_workers(n_jobs, progress)
    values = checked_series(y, len(levels))
    basis = options.checked_basis(levels) if method == "sqr" else None
    n = len(values)
    too_few = too_few_rows(levels, n)
    if too_few:
        warn(str(too_few))

    # Fit a sinusoid of each whole number of cycles to the standardised series.
    centre, unit = location_and_spread(values, np.ones(n))
    series = (values - centre) / unit
    run = partial(run_tasks, n_jobs=n_jobs, progress=progress, description="Frequencies")
    if basis is None:
        criteria = None
        coefs = run(partial(fit_separately, series, levels), range(n // 2 + 1))
    else:
        harmonics = SplineHarmonics(series, basis, level_weights, unit)
        spar, criteria, coefs = harmonics.fit(spar, criterion, run)

    # Back to the data's units. The centre belongs to frequency zero alone.
    transform = unit * fourier_transform(coefs, n)
    transform[0] += n * centre
    return QuantilePeriodogram(levels, transform, spar, criteria)


def _refuse_smoothing(**given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(
                f'{name}={value!r} has no meaning with method="qr", which does not smooth. Leave '
                'it out, or use method="sqr".'
            )
