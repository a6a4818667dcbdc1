"""The set-up of a sheet: its levels, its penalties, and a scale on which nothing has units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special
from scipy.interpolate import BSpline

from qgrowth.arrays import Array, location_and_spread, weighted_quantile
from qgrowth.curves.curves import TauSpline
from qgrowth.formula import Sample
from qgrowth.memory import check_memory
from qgrowth.methods.sheet.reweighting import Iterate, Sheet, fit_sheet
from qgrowth.methods.sheet.tensor import Tensor
from qgrowth.program.restrictions import GAP
from qgrowth.sampling import Sampling
from qgrowth.terms.bases import CyclicBasis, SplineBasis
from qgrowth.terms.penalties import along, differences, roughness, spaced_differences
from qgrowth.terms.rows import stack
from qgrowth.terms.term import Term, design_matrix

# A sheet covers at least this range of tau.
TAU_RANGE = (0.01, 0.99)
# The longest interval between knots, in the normal score of tau. That range then has six.
Z_INTERVAL = 0.78
# Levels for each interval, which leaves more of them than there are splines in tau.
LEVELS_PER_INTERVAL = 2.5
DEGREE = 3
# Weights sum to this over rows and levels: 500 rows by 20 levels, near the paper's Figure 3.
TOTAL_WEIGHT = 10_000
# The rounded corner of the loss, as a share of the local spread. It is a convention.
CORNER = 0.05
# The pilot fit is free along x and stiff along tau. Like the next, these are lam times the noise.
PILOT_LAM_ALONG_X = 0.01
PILOT_LAM_ALONG_TAU = 100.0
# A larger lam would change no curve, and would lose the data to rounding.
STIFFEST = 1e9
# Each pilot fit but the last halves the noise or more, so these reach far below any real one.
MOST_PILOTS = 12
PILOT_TOLERANCE = 1e-2
# A step of `fit_sheet` holds at least this many arrays of rows by levels.
ARRAYS_IN_A_STEP = 8


@dataclass(frozen=True, eq=False)
class StandardisedSheet:
    """A `sheet` with the units that were taken out of it, and a rough fit to start from."""

    sheet: Sheet
    sampling: Sampling
    weights: Array
    """Those of `sampling`, scaled to `TOTAL_WEIGHT`."""
    z_knots: Array
    y_centre: float
    y_unit: float
    noise: float
    """The typical residual, on the sheet's scale."""
    start: Iterate

    @property
    def usual_lam(self) -> float:
        """The centre of the search: the lam at which a penalty row weighs as much as a data row."""
        return TOTAL_WEIGHT / self.sampling.effective_size / self.noise

    def solvable(self, lam: Array) -> Array:
        return np.minimum(lam, STIFFEST / self.noise)

    def tau_spline(self, coefs: Array) -> TauSpline:
        """The sheet with these coefficients, in the data's units."""
        return TauSpline(self.z_knots, DEGREE, self.y_centre + self.y_unit * coefs.T, True)

    def tau_basis(self, tau: Array) -> Array:
        """The splines in tau at any levels: (levels, splines)."""
        return _score_basis(self.z_knots, special.ndtri(tau))


def standardise(sample: Sample, term: Term, y: Array, tau: Array) -> StandardisedSheet:
    """Set up the sheet on its own grid of levels, which spans `tau`."""
    knots, z = _score_grid(tau)
    check_memory(
        ARRAYS_IN_A_STEP * len(y) * len(z),
        f"A sheet of {len(y):,} rows",
        "Fit a random sample of them, or use gcrq(), which needs far less.",
    )
    x_basis = design_matrix([term], sample.values, len(y))
    tensor = Tensor(x_basis, _score_basis(knots, z))
    _, n_tau_splines = tensor.shape

    shares = sample.sampling.relative_weights / len(y)
    weights = shares * TOTAL_WEIGHT / len(z)
    centre, unit = location_and_spread(y, shares)

    # Each of the term's penalties applies to every spline in tau. The last is that along tau.
    identity = sparse.eye_array(n_tau_splines)
    penalty_rows = [
        sparse.kron(stack([penalty.rows], term.size), identity, "csr") for penalty in term.penalties
    ]
    penalty_rows.append(tau_roughness(term.splines, shares @ x_basis, n_tau_splines))
    shape_rows = stack([penalty.shape for penalty in term.penalties], term.size).toarray()

    sheet = Sheet(
        tensor=tensor,
        y=(y - centre) / unit,
        tau=special.ndtr(z),
        beta=1.0,
        roughness=tuple(penalty_rows),
        shape_rows=shape_rows,
    )
    coefs, spread, noise = _pilot_fit(sheet, weights, z)
    sheet = replace(sheet, beta=_local_corner(sheet.tau, spread, noise))
    return StandardisedSheet(
        sheet, sample.sampling, weights, knots, centre, unit, noise, Iterate(coefs)
    )


def tau_roughness(bases: Sequence[SplineBasis], means: Array, size: int) -> sparse.csr_array:
    """Differences along tau, of the part of the sheet that changes with x.

    The paper's second differences would pull every distribution to one shape, and so the share
    below a curve away from tau. Taking out the average over x leaves that shape to the data. The
    first differences, which are the spread, are held to a straight line in each covariate.
    """
    less_average = np.eye(len(means)) - means
    parts: list[Array] = [np.kron(less_average, differences(size, 2))]
    sizes = [basis.size for basis in bases]
    for axis, basis in enumerate(bases):
        order = min(2, basis.size - 1)
        if isinstance(basis, CyclicBasis):
            curvature = roughness(basis, order)
        else:
            curvature = spaced_differences(basis, order)
        parts.append(np.kron(along(curvature, sizes, axis), differences(size, 1)))
    return sparse.csr_array(np.vstack(parts))


def _score_grid(tau: Array) -> tuple[Array, Array]:
    """Knots and levels, evenly spaced in the normal score of tau."""
    low = special.ndtri(min(tau[0], TAU_RANGE[0]))
    high = special.ndtri(max(tau[-1], TAU_RANGE[1]))
    intervals = int(np.ceil((high - low) / Z_INTERVAL))
    width = (high - low) / intervals
    knots = low + width * np.arange(-DEGREE, intervals + DEGREE + 1)
    n_levels = round(LEVELS_PER_INTERVAL * intervals) + 1
    return knots, np.linspace(low, high, n_levels)


def _score_basis(knots: Array, z: Array) -> Array:
    n_splines = len(knots) - DEGREE - 1
    return BSpline(knots, np.eye(n_splines), DEGREE)(z)


def _pilot_fit(sheet: Sheet, weights: Array, z: Array) -> tuple[Array, Array, float]:
    """Rough coefficients, their slope in z at each row and level, and the typical such slope.

    The corner of the loss must be small beside the noise, which is not known until there is a
    fit. So the fit is repeated for as long as the noise turns out much smaller than was assumed.
    """
    lam = np.full(len(sheet.roughness), PILOT_LAM_ALONG_X)
    lam[-1] = PILOT_LAM_ALONG_TAU
    central_levels = np.abs(z) < 1.5
    coefs = np.zeros(sheet.tensor.shape)
    noise = 1.0
    for _ in range(MOST_PILOTS):
        assumed = noise
        rounded = replace(sheet, beta=2 * CORNER * assumed)
        fit = fit_sheet(rounded, weights, lam / assumed, Iterate(coefs), tolerance=PILOT_TOLERANCE)
        coefs = fit.coefs
        spread = np.gradient(sheet.tensor.surface(coefs), z, axis=1)
        # The upper quartile of the rows' spreads stays positive even if most rows lie on a floor.
        typical = weighted_quantile(spread[:, central_levels].mean(axis=1), 0.75, weights)
        noise = max(float(typical), 10 * GAP)
        if noise > assumed / 2:
            break
    return coefs, spread, noise


def _local_corner(tau: Array, spread: Array, noise: float) -> Array:
    """A beta that follows the local spread, so that rounding the loss barely moves a curve."""
    # The pilot's spread is rough, so it is kept within reach of the typical one.
    local_spread = np.clip(spread, noise / 50, 3 * noise)
    # Rounding moves an outer curve most, so its corner is narrower.
    taper = (4 * tau * (1 - tau)) ** 0.25
    return CORNER * local_spread * taper
