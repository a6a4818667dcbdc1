"""The quantile periodogram: quantile regression on a sine and a cosine at each frequency."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from qgrowth import arguments
from qgrowth.arrays import Array, location_and_spread
from qgrowth.checks.support import too_few_rows
from qgrowth.errors import InputError, warn
from qgrowth.formula import read_sample
from qgrowth.frames.columns import days
from qgrowth.methods.periodogram.result import QuantilePeriodogram
from qgrowth.methods.sqr import spar as smoothing
from qgrowth.methods.sqr.basis import TauBasis
from qgrowth.methods.sqr.program import SplineProgram
from qgrowth.methods.sqr.spar import ExactFit, SparPath
from qgrowth.parallel import check_workers, run_tasks
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver

SHORTEST = 4
MOST_CELLS = 20_000_000
# The longest step over the shortest. Months, years and changes of the clock stay below it.
UNEVEN = 1.25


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
        Quantile levels; at least three for ``method="sqr"``.
    method : {"qr", "sqr"}
        Fit each level on its own, or all at once by spline quantile regression.
    spar : float, optional
        For "sqr": the smoothing parameter of all frequencies. By default chosen.
    criterion : {"bic", "aic"}, optional
        For "sqr": its mean over the frequencies chooses `spar`. By default "bic".
    weighted : bool or sequence of float
        For "sqr": the penalty's weight at each level, as in `sqr`.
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
    known = quantile_periodogram.__kwdefaults__ or ()
    arguments.refuse_unknown("quantile_periodogram", unknown, known, {"n_cores": "Write n_jobs."})
    method = arguments.checked_choice("method", method, ("qr", "sqr"))
    levels, spar = arguments.checked_tau(tau), smoothing.checked_spar(spar)
    level_weights = smoothing.level_weights(weighted, tau)
    _refuse_idle(
        method, spar=spar, criterion=criterion, weighted=weighted if np.any(weighted) else None
    )
    criterion = "bic" if criterion is None else criterion
    criterion = arguments.checked_choice("criterion", criterion, smoothing.CRITERIA)
    check_workers(n_jobs, progress)
    values = _checked_series(y, len(levels))
    basis = smoothing.checked_basis(levels) if method == "sqr" else None
    if few := too_few_rows(levels, len(values)):
        warn(str(few))

    centre, unit = location_and_spread(values, np.ones(len(values)))
    series, cycles = (values - centre) / unit, range(len(values) // 2 + 1)
    run = partial(run_tasks, n_jobs=n_jobs, progress=progress, description="Frequencies")
    criteria = None
    if basis is None:
        coefs = run(partial(_fit_separately, series, levels), cycles)
    else:
        harmonics = _Harmonics(series, basis, level_weights, unit)
        spar, criteria, coefs = harmonics.fit(spar, criterion, run)
    transform = unit * fourier_transform(coefs, len(values))
    transform[0] += len(values) * centre
    return QuantilePeriodogram(levels, transform, spar, criteria)


def harmonic_design(n: int, cycles: int) -> Array:
    """A constant, a cosine and a sine at times 1 to n, less those that repeat it or vanish."""
    angle = 2 * np.pi * (cycles * np.arange(1, n + 1) % n) / n
    width = 1 if cycles == 0 else 2 if 2 * cycles == n else 3
    return np.column_stack([np.ones(n), np.cos(angle), np.sin(angle)][:width])


def fourier_transform(coefs: Sequence[Array], n: int) -> Array:
    """The quantile Fourier transform (n, levels), from the coefficients of 0 to n // 2 cycles."""
    half = np.array(
        [n / 2 * (c[:, 1] - 1j * c[:, 2]) if c.shape[1] == 3 else n * c[:, -1] for c in coefs]
    )
    return np.concatenate([half, half[(n - 1) // 2 : 0 : -1].conj()])


def _fit_separately(series: Array, tau: Array, cycles: int) -> Array:
    solver = BatchSolver(sparse.csr_array(harmonic_design(len(series), cycles)), len(series), None)
    no_augmented = RowCosts(*np.zeros((4, len(tau), 0)))
    return solver.solve(Batch(series, tau, np.ones((1, len(series))), no_augmented)).coefs


@dataclass(frozen=True, eq=False)
class _Harmonics:
    """Spline quantile regression of a standardised series at every frequency."""

    series: Array
    basis: TauBasis
    level_weights: Array
    y_unit: float

    def fit(
        self, spar: float | None, criterion: str, run: Callable[..., list[Any]]
    ) -> tuple[float, pd.DataFrame, list[Array]]:
        """One `spar` for all frequencies, the mean criteria, and each frequency's coefficients."""
        n = len(self.series)
        known: list[dict[float, ExactFit]] = [{} for _ in range(n // 2 + 1)]

        def evaluate(spars: Array) -> Array:
            known[:] = run(partial(self._extend, spars), enumerate(known))
            inner = known[1 : (n + 1) // 2]
            return np.mean(
                [[exact_fits[s].criteria for s in spars] for exact_fits in inner], axis=0
            )

        if spar is None:
            criteria = smoothing.search(evaluate, self._path(1), criterion)
            spar = float(criteria[criterion].idxmin())
        else:
            criteria = smoothing.criteria_table([spar], evaluate(np.array([spar])))
        return (
            spar,
            criteria,
            [self.basis.values.values @ exact_fits[spar].theta for exact_fits in known],
        )

    def _path(self, cycles: int) -> SparPath:
        design = harmonic_design(len(self.series), cycles)
        weights, reported = np.ones(len(design)), np.eye(design.shape[1])
        program = SplineProgram(self.basis, design, self.series, weights, reported)
        return SparPath.of(program, self.level_weights, self.y_unit)

    def _extend(
        self, spars: Array, task: tuple[int, dict[float, ExactFit]]
    ) -> dict[float, ExactFit]:
        return self._path(task[0]).exact_fits(spars, task[1])


def _refuse_idle(method: str, **options: Any) -> None:
    for name, value in options.items():
        if method == "qr" and value is not None:
            raise InputError(
                f'{name}={value!r} has no meaning with method="qr", which does not smooth. Leave '
                'it out, or use method="sqr".'
            )


def _checked_series(y: Any, n_levels: int) -> Array:
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    try:
        shape = np.shape(y)
    except ValueError:
        shape = ()
    if len(shape) != 1 or shape[0] < SHORTEST:
        raise InputError(
            f"y must be one series of at least {SHORTEST} numbers, but has shape {shape}. Pass a "
            'single column, such as data["sunspots"].'
        )
    if shape[0] * n_levels > MOST_CELLS:
        raise InputError(
            f"{shape[0]:,} observations by {n_levels} levels pass the limit of {MOST_CELLS:,}. "
            "Use fewer tau, or a shorter stretch of the series."
        )
    sample = read_sample("y ~ 1", {"y": y}, namespace={})
    if sample.n_missing:
        first = np.setdiff1d(np.arange(shape[0]), sample.positions)[0]
        raise InputError(
            f"y is missing at {sample.n_missing} of its times, first at position {first}. Dropping "
            "them would shift every later cycle, so fill them in, as with y.interpolate()."
        )
    if isinstance(y, pd.Series):
        _check_times(y.index)
    return sample.y


def _every_weekday(index: pd.Index) -> bool:
    if not isinstance(index, pd.DatetimeIndex):
        return False
    dates = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    return bool(np.is_busday(dates).all() and (np.busday_count(dates[:-1], dates[1:]) == 1).all())


def _check_times(index: pd.Index) -> None:
    """Refuse an index of times or numbers that is out of order, and warn of gaps in one."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype == object and index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=True)
    if index.dtype.kind not in "iufmM":
        return
    timed = index.dtype.kind in "mM"
    steps = np.diff(days(index.to_series()) if timed else index.to_numpy(float, na_value=np.nan))
    by_position = "If the index is not the time, pass y.to_numpy()."
    if not (steps > 0).all():
        at = int((steps > 0).argmin())
        raise InputError(
            f"y is not in order of time: its index has {index[at + 1]} after {index[at]}. Sort it "
            f"with y.sort_index(), and keep one value for each time. {by_position}"
        )
    if steps.max() > UNEVEN * steps.min() and not _every_weekday(index):
        at = int(np.abs(np.log(steps / np.median(steps))).argmax())
        warn(
            f"The index of y has uneven steps, as from {index[at]} to {index[at + 1]}, but the "
            "periodogram takes them as equal, which shifts every later cycle. Fill the gaps, as "
            f"with y.reindex(times).interpolate(). {by_position}"
        )
