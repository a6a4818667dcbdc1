"""The curves beside the rows that they were fitted to, which is what every check reads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central, evenly_spread, in_blocks
from qgrowth.checks.q_statistics import Sides, bands_of, tested_curves
from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.curves.typical import main_covariate
from qgrowth.formula import Sample
from qgrowth.frames.outliers import resolution
from qgrowth.response import Response
from qgrowth.terms.term import design_matrix

# The local spread is taken from bands of at least so many rows, and from at most so many bands.
# Both are conventions.
ROWS_FOR_SPREAD = 60
MOST_SPREADS = 50
# The distance from the 10th to the 90th centile of a normal distribution, in SDs.
DECILE_RANGE = 2 * special.ndtri(0.9)
# A step of under a tenth of an SD moves no share by over 2%, so such values are taken as exact.
FINE_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Fitted:
    """Curves and their sample. Responses and quantiles are on the fitting scale."""

    curves: Curves
    sample: Sample
    statistics: FitStatistics

    def subsample(self, most: int) -> Fitted:
        """At most so many rows, chosen in a way that does not depend on the file's order."""
        sample = self.sample
        if len(sample.y) <= most:
            return self
        rows = np.argsort(sample.sampling.ranks)[evenly_spread(most, len(sample.y))]
        fewer = replace(
            sample,
            index=sample.index[rows],
            columns={name: column[rows] for name, column in sample.columns.items()},
            values={label: value[rows] for label, value in sample.values.items()},
            y=sample.y[rows],
            weights=sample.weights[rows],
            labels={what: codes[rows] for what, codes in sample.labels.items()},
        )
        return replace(self, sample=fewer)

    # The model.

    @property
    def response(self) -> Response:
        return self.curves.response

    @property
    def is_gcrq(self) -> bool:
        """Whether the model takes `bounds=`, `jitter=` and `borrow=`."""
        return self.statistics.model == "gcrq"

    @property
    def log_option(self) -> str:
        """How to ask for a logarithm, which `sqr` has no option for."""
        if self.statistics.model == "sqr":
            return 'gcrq(..., transform="log")'
        return 'transform="log"'

    @property
    def borrows(self) -> bool:
        return "Borrowing" in self.statistics.notes

    @property
    def can_borrow(self) -> bool:
        """Whether `borrow=True` is possible and not yet on."""
        has_smooth = any(spec.kind == "spline" for spec in self.sample.layout.smooths)
        return self.is_gcrq and has_smooth and not self.borrows

    @cached_property
    def along(self) -> str | None:
        """The main covariate, such as age."""
        return main_covariate(self.curves)

    @cached_property
    def _checked_curves(self) -> Array:
        return tested_curves(self.curves.tau)

    @cached_property
    def tau(self) -> Array:
        return self.curves.tau[self._checked_curves]

    @cached_property
    def quantiles(self) -> Array:
        """The curves at the rows, (rows, tau), within the limits at which rows are censored."""
        coefs = self.curves.coefs[:, self._checked_curves]
        # The checks read one curve at a time, so each is contiguous.
        quantiles = np.empty((len(self.y), len(self.tau)), order="F")
        for rows in in_blocks(len(self.y)):
            values = {label: value[rows] for label, value in self.sample.values.items()}
            design = design_matrix(self.curves.terms, values, len(self.y[rows]))
            quantiles[rows] = design @ coefs
        if self.response.bounded:
            return np.clip(quantiles, *self.response.censoring_limits())
        return quantiles

    @cached_property
    def central_curve(self) -> Array:
        return self.quantiles[:, central(self.tau)].copy()

    @property
    def position(self) -> Array:
        """Where each row lies on the chart: its main covariate or, without one, its median."""
        if self.along is None:
            return self.central_curve
        return self.sample.columns[self.along]

    # The response.

    @cached_property
    def y(self) -> Array:
        return self.response.on_fitting_scale(self.sample.y)

    @cached_property
    def ordered(self) -> Array:
        """The sorted response, as it was recorded."""
        return np.sort(self.sample.y)

    @cached_property
    def step(self) -> float:
        """The step in which the response was recorded: as stated, or as its values show."""
        return self.response.step or resolution(self.ordered)

    @cached_property
    def step_widths(self) -> Array:
        """For each row, the width of its step on the fitting scale."""
        # The lower half of a step may reach outside the transform's domain, so use the upper.
        top = self.response.forward(self.response.middle(self.sample.y) + self.step / 2)
        return 2 * np.nan_to_num(top - self.y, posinf=0)

    @cached_property
    def step_in_sds(self) -> float:
        """The step over the local SD, at a typical row."""
        return float(np.median(self.step_widths / self.local_sd))

    @cached_property
    def tie(self) -> float:
        """The distance within which a response is on a curve, or two curves are one."""
        solver_tolerance = 1e-5 * self.y.std()
        return float(solver_tolerance + (self.curves.gap or 0) * len(self.curves.tau))

    @cached_property
    def sides(self) -> Sides:
        """On which side of each curve each row lies."""
        distances = self.quantiles - self.y[:, None]
        widths = self.step_widths[:, None]
        on_step = np.abs(distances) <= widths / 2 + self.tie
        if self.step_in_sds < FINE_STEP:
            return Sides(self.tau, below=(distances > 0) & ~on_step, tied=on_step)

        # A rounded value stands for any in its step, so a curve that cuts the step shares the row.
        middles = self.response.middle(self.sample.y)[:, None]
        below = np.clip(0.5 + (self.response.inverse(self.quantiles) - middles) / self.step, 0, 1)
        # A censored value stands for any beyond its bound, so nothing says how to share it.
        censored = self.response.censored(self.sample.y) != 0
        tied = on_step & censored[:, None]
        return Sides(self.tau, below=np.where(tied, 0.0, below), tied=tied)

    # Each row beside its like.

    @property
    def local_median(self) -> Array:
        """For each row, the median response of rows with like covariates."""
        return self._local[0]

    @property
    def local_sd(self) -> Array:
        """For each row, a robust SD of the responses of rows with like covariates."""
        return self._local[1]

    @cached_property
    def standardised(self) -> Array:
        """Each response less its local median, over its local SD."""
        return (self.y - self.local_median) / self.local_sd

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        """Both come from the central curve's residuals, so they hold where outer curves fail."""
        position = self.position
        residuals = self.y - self.central_curve
        bands = bands_of(position, max(ROWS_FOR_SPREAD, len(position) // MOST_SPREADS))

        # The median and the 10th and 90th centiles of the residuals in each band.
        counts = np.bincount(bands)
        by_band = residuals[np.argsort(bands.astype(np.uint8), kind="stable")]
        centiles = []
        for own in np.split(by_band, np.cumsum(counts)[:-1]):
            tenth = len(own) // 10
            centiles.append(np.sort(own)[[tenth, len(own) // 2, -1 - tenth]])
        low, medians, high = np.transpose(centiles)
        sds = (high - low) / DECILE_RANGE
        centres = np.bincount(bands, position) / counts

        # A floor or a ceiling hides part of a band's range. Use the nearest bands that are clear.
        at_end = (self.sample.y == self.ordered[0]) | (self.sample.y == self.ordered[-1])
        clear = (np.bincount(bands, at_end) <= counts / 10) & (sds > self.tie)
        if clear.any():
            sds = np.maximum(sds, np.interp(centres, centres[clear], sds[clear]))
        else:
            sds = np.maximum(sds, self.y.std())

        # Interpolate between the bands. Rounding hides up to one step of the range.
        before, share = _between_centres(position, bands, centres)
        median = self.central_curve + _interpolated(medians, before, share)
        sd = _interpolated(sds, before, share)
        sd = np.maximum(sd, self.step_widths / DECILE_RANGE)
        return median, np.maximum(sd, self._sd_of_inner_curves())

    def _sd_of_inner_curves(self) -> Array | float:
        """The SD by the 15th to 85th centile curves, which know of the other covariates too."""
        inner = np.flatnonzero(np.abs(self.tau - 0.5) <= 0.36)
        if len(inner) < 2:
            return 0.0
        lower, upper = inner[[0, -1]]
        distance = self.quantiles[:, upper] - self.quantiles[:, lower]
        distance_in_z = special.ndtri(self.tau[upper]) - special.ndtri(self.tau[lower])
        # Curves that are close in z would give a noisy ratio.
        return np.asarray(distance / max(distance_in_z, 1))

    @cached_property
    def has_residuals(self) -> bool:
        """Whether the central curve passes through so few rows that residuals show the spread."""
        on_curve = np.abs(self.y - self.central_curve) <= self.tie
        interpolated = min(int(on_curve.sum()), len(self.curves.coefs))
        return interpolated < len(self.y) / 4


def _between_centres(position: Array, bands: Array, centres: Array) -> tuple[Array, Array]:
    """For each row: the band whose centre comes before it, and its share of the way to the next.

    That is its own band or the one before, which spares the search that `np.interp` would make.
    """
    before = bands - (position < centres[bands])
    np.maximum(before, 0, out=before)
    widths = np.diff(centres, append=np.inf)
    # Rounding can give two bands of nearly equal values the same centre.
    widths[widths <= 0] = np.inf
    share = (position - centres[before]) / widths[before]
    return before, np.maximum(share, 0)


def _interpolated(by_band: Array, before: Array, share: Array) -> Array:
    rises = np.diff(by_band, append=by_band[-1])
    return np.asarray(by_band[before] + share * rises[before])
