"""Fitting the correlation model to irregular visits, by penalised normal likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import ConvergenceWarning, InputError, warn
from qgrowth.references.scoring import winsorised
from qgrowth.references.tracking.correlation import PARTS, Correlation, Parts
from qgrowth.references.tracking.visits import Occasions, Visits, checked_columns
from qgrowth.terms.bases import SplineBasis

FEWEST_PEOPLE = 10
FEW_PEOPLE = 50
INTERVALS = 6
DEGREE = 2
# A longer series is cut into runs of this many visits, since the work grows as its cube.
LONGEST_RUN = 30
MOST_ITERATIONS = 1000
# For each of PARTS, a normal prior: the centre and SD of a coefficient, and the SD of the step
# from one to the next. The clock's coefficients are the logs of its speed.
CENTRE = np.array([0.0, np.log(0.6), np.log(0.7), np.log(0.3), 0.0])
SPREAD = np.array([0.5, 2.0, 2.0, 2.0, 4.0])
STEP = np.array([0.1, 0.2, 0.2, 0.3, 0.5])
POWER_BOUNDS = 0.5, 2.0
LEAST_ERROR = 0.01


def estimate_correlation(curves: Curves, visits: Any, id: Any, variable: Any) -> Correlation:
    """See `Reference.tracking`."""
    from scipy.optimize import minimize

    id, variable = checked_columns(curves, id, variable)
    occasions = Visits.read(curves, visits, id, variable).occasions
    person, age = occasions.person, occasions.age
    counts = np.bincount(person)
    n_people = int((counts > 1).sum())
    _check_enough(n_people, id, variable)
    likelihood = _Likelihood.of(_basis(age, variable), occasions)
    size = likelihood.basis.size
    start = np.append(np.repeat(CENTRE, size), 1.0)
    bounds = np.repeat(
        [(-np.inf, np.inf), (-8, 8), (-8, 8), (np.log(LEAST_ERROR), 8), (-8, 8)], size, 0
    )
    result = minimize(
        likelihood.penalised,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[*bounds, POWER_BOUNDS],
        options={"maxiter": MOST_ITERATIONS, "maxcor": 30},
    )
    if result.status == 1:
        warn(
            "The correlation of the z-scores did not settle. Check the visits.", ConvergenceWarning
        )
    last = np.cumsum(counts[counts > 0]) - 1
    longest_gap = float((age[last] - age[np.append(0, last[:-1] + 1)]).max())
    coefs, power = likelihood.coefs(result.x), float(result.x[-1])
    return Correlation(id, likelihood.basis, coefs, power, longest_gap, n_people, len(age))


def _check_enough(n_people: int, id: str, variable: str) -> None:
    found = f"{n_people} of the values of {id!r} have scores at more than one {variable}"
    if n_people < FEWEST_PEOPLE:
        raise InputError(
            f"Only {found}; tracking needs at least {FEWEST_PEOPLE}, and better hundreds. Estimate "
            "it from a cohort, and pass one person's visits to scores() or forecast()."
        )
    if n_people < FEW_PEOPLE:
        warn(f"Only {found}, so gains and forecasts are rough.")


def _basis(age: Array, variable: str) -> SplineBasis:
    """Knots at quantiles of age, since visits are closest where growth is fastest."""
    low, high = float(age.min()), float(age.max())
    inner = np.quantile(age, np.arange(1, INTERVALS) / INTERVALS, method="midpoint")
    inner = np.unique(inner[(inner > low) & (inner < high)])
    knots = np.concatenate([[low] * (DEGREE + 1), inner, [high] * (DEGREE + 1)])
    return SplineBasis(variable, knots, DEGREE, low, high)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The parameters are a row of coefficients for each of `PARTS`, flattened, and the power."""

    basis: SplineBasis
    design: Array
    z: Array
    batches: list[Array]
    """Rows of the people with each number of visits, (people, visits)."""

    @classmethod
    def of(cls, basis: SplineBasis, occasions: Occasions) -> _Likelihood:
        rows = np.arange(len(occasions.age))
        place = rows - np.searchsorted(occasions.person, occasions.person)
        starts = rows[place % LONGEST_RUN == 0]
        lengths = np.diff(starts, append=len(rows))
        batches = [starts[lengths == n, None] + np.arange(n) for n in np.unique(lengths)]
        design = basis.rows(occasions.age[:, None]).dense(basis.size)
        return cls(basis, design, winsorised(occasions.z, "visits"), batches)

    def _ticks(self, log_speed: Array) -> Array:
        """The steps between the clock's coefficients. The two at the ends span half as much."""
        share = np.ones(self.basis.size)
        share[0], share[[1, -1]] = 0, 0.5
        return np.exp(log_speed) * share / share.sum()

    def coefs(self, parameters: Array) -> Array:
        rows = parameters[:-1].reshape(len(PARTS), -1)
        return np.vstack([rows[:-1], np.cumsum(self._ticks(rows[-1]))])

    def penalised(self, parameters: Array) -> tuple[float, Array]:
        """Minus the log posterior for each visit, and its gradient."""
        rows, power = parameters[:-1].reshape(len(PARTS), -1), parameters[-1]
        splines = self.coefs(parameters) @ self.design.T
        loss, by_spline, by_power = 0.0, np.empty_like(splines), 0.0
        for batch in self.batches:
            own, by_spline[:, batch], slope = _loss(
                Parts.of(splines[:, batch], power), self.z[batch]
            )
            loss, by_power = loss + own, by_power + slope
        gradient = by_spline @ self.design
        gradient[-1] = self._ticks(rows[-1]) * np.cumsum(gradient[-1, ::-1])[::-1]

        distance, steps = (rows - CENTRE[:, None]) / SPREAD[:, None], np.diff(rows) / STEP[:, None]
        loss += ((distance**2).sum() + (steps**2).sum()) / 2
        gradient += distance / SPREAD[:, None]
        gradient -= np.diff(steps, prepend=0, append=0) / STEP[:, None]
        return loss / len(self.z), np.append(gradient, by_power) / len(self.z)


def _loss(parts: Parts, z: Array) -> tuple[float, Array, float]:
    """Minus the normal log-likelihood, and its slopes in each spline's values and in the power."""
    precision = np.linalg.inv(parts.covariance)
    residual = z - parts.mean
    weighted = (precision @ residual[..., None])[..., 0]
    loss = (np.linalg.slogdet(parts.covariance)[1].sum() + (weighted * residual).sum()) / 2
    # Twice the slope in each entry of the covariance.
    by_entry = precision - weighted[..., :, None] * weighted[..., None, :]
    by_drift = by_entry * parts.drift_covariance
    elapsed = np.where(parts.elapsed == 0, 1.0, parts.elapsed)
    by_decay = -by_drift * np.abs(parts.elapsed) ** parts.power
    slopes = [
        -weighted,
        parts.level * (by_entry @ parts.level[..., None])[..., 0],
        by_drift.sum(axis=-1),
        parts.error**2 * np.diagonal(by_entry, axis1=-2, axis2=-1),
        parts.power * (by_decay / elapsed).sum(axis=-1),
    ]
    return float(loss), np.array(slopes), float((by_decay * np.log(np.abs(elapsed))).sum() / 2)
