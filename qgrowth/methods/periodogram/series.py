"""Checks that a time series is complete, in order and equally spaced."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.formula import read_sample
from qgrowth.frames.columns import days

# The shortest series that has more values than a sinusoid has coefficients.
SHORTEST = 4
# Observations times levels. The complex transform then takes 320 MB.
MOST_CELLS = 20_000_000
# The longest step over the shortest. Months, years and changes of the clock stay below it.
UNEVEN = 1.25
BY_POSITION = "If the index is not the time, pass y.to_numpy()."


def checked_series(y: Any, n_levels: int) -> Array:
    """The values of `y`, in order of time."""
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    try:
        shape = np.shape(y)
    except ValueError:
        # Lists of unequal lengths have no shape.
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


def _check_times(index: pd.Index) -> None:
    """Refuse an index of times or numbers that is out of order, and warn of gaps in one."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype == object and index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=True)

    if index.dtype.kind in "mM":
        times = days(index.to_series())
    elif index.dtype.kind in "iuf":
        times = index.to_numpy(float, na_value=np.nan)
    else:
        return
    steps = np.diff(times)

    forwards = steps > 0
    if not forwards.all():
        at = int(forwards.argmin())
        raise InputError(
            f"y is not in order of time: its index has {index[at + 1]} after {index[at]}. Sort it "
            f"with y.sort_index(), and keep one value for each time. {BY_POSITION}"
        )
    if steps.max() > UNEVEN * steps.min() and not _every_weekday(index):
        oddness = np.abs(np.log(steps / np.median(steps)))
        at = int(oddness.argmax())
        warn(
            f"The index of y has uneven steps, as from {index[at]} to {index[at + 1]}, but the "
            "periodogram takes them as equal, which shifts every later cycle. Fill the gaps, as "
            f"with y.reindex(times).interpolate(). {BY_POSITION}"
        )


def _every_weekday(index: pd.Index) -> bool:
    """Whether the index is a run of business days, which count as equally spaced."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    dates = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    consecutive = np.busday_count(dates[:-1], dates[1:]) == 1
    return bool(np.is_busday(dates).all() and consecutive.all())
