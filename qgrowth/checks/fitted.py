"""The curves beside the rows that they were fitted to, which is what every check reads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central, evenly_spread
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import main_covariate
from qgrowth.formula import Columns, Sample
from qgrowth.frames.outliers import resolution
from qgrowth.response import Response
from qgrowth.terms.term import design_matrix

# With more numeric covariates than this, nobody expects the corners of their box to make sense.
MOST_FOR_CORNERS = 4
PROBES_EACH = 60
THINNED_ROWS, EXTREMES = 4000, 100
ROWS_IN_A_WINDOW = 40
MOST_WINDOWS = 50
# No outlier moves a curve whose tau is this near the median.
INNER = 0.3


@dataclass(frozen=True, eq=False)
class Fitted:
    """Curves and their sample. Responses and quantiles are on the fitting scale."""

    curves: Curves
    sample: Sample

    def thinned(self) -> Fitted:
        """A few rows of a large sample: some spread through it, and the extremes at each age."""
        sample, count = self.sample, len(self.sample.y)
        if count <= 2 * THINNED_ROWS:
            return self
        cells = np.zeros(count, dtype=np.intp)
        if self.along is not None:
            x, known = sample.columns[self.along], sample.layout.covariates[self.along]
            low, high = self.curves.support.bulk(known)
            cells = (np.clip((x - low) / (high - low), 0, 1) * EXTREMES).astype(np.intp)
        kept = np.zeros(count, dtype=bool)
        kept[evenly_spread(THINNED_ROWS, count)] = True
        for y in sample.y, -sample.y:
            greatest = np.full(EXTREMES + 1, -np.inf)
            np.maximum.at(greatest, cells, y)
            rows = np.flatnonzero(y == greatest[cells])
            kept[rows[np.unique(cells[rows], return_index=True)[1]]] = True
        for x in sample.columns.values():
            if x.ndim == 1:
                kept[[x.argmin(), x.argmax()]] = True
        return Fitted(self.curves, _some_rows(sample, np.flatnonzero(kept)))

    @property
    def response(self) -> Response:
        """The fitting scale. Counts are checked as they are reported, in whole numbers."""
        response = self.curves.response
        return Response(bounds=response.limits) if response.counts else response

    @cached_property
    def y(self) -> Array:
        return self.response.forward(self.sample.y)

    @cached_property
    def ordered(self) -> Array:
        """The sorted response."""
        return np.sort(self.y)

    @cached_property
    def step(self) -> float:
        """The unit to which the response was rounded."""
        return resolution(self.ordered)

    @cached_property
    def along(self) -> str | None:
        """The main covariate, such as age."""
        return main_covariate(self.curves)

    @cached_property
    def probes(self) -> Columns:
        """Covariates spread over their whole box, many on its edges and corners."""
        covariates = self.curves.layout.covariates
        varied = [known for known in covariates.values() if known.kind != "matrix"]
        if len(varied) < len(covariates) or sum(not k.levels for k in varied) > MOST_FOR_CORNERS:
            return {name: column[:0] for name, column in self.sample.columns.items()}
        return {
            known.name: (share * (len(known.levels) - 1e-9)).astype(np.intp)
            if known.levels
            else np.interp(share, [0, 1], self.curves.support.bulk(known))
            for known, share in zip(varied, _unit_box(len(varied)), strict=True)
        }

    @cached_property
    def _evaluated(self) -> Array:
        """The curves at the rows and then at the probes. One pass costs half as much as two."""
        curves, own = self.curves, self.sample.values
        probed = curves.layout.evaluate(self.probes)
        count = len(self.y) + len(next(iter(probed.values()), ()))
        defined = np.ones(count, dtype=bool)
        values = {}
        for label, value in probed.items():
            values[label] = np.concatenate([own[label], value])
            missing = value < 0 if value.ndim == 1 else np.isnan(value).any(axis=1)
            if missing.any():
                defined[len(self.y) :] &= ~missing
                values[label][len(self.y) :][missing] = own[label][0]
        quantiles = design_matrix(curves.terms, values, count) @ curves.coefs
        quantiles[~defined] = np.nan
        if curves.response.counts:
            return curves.response.back(quantiles)
        if curves.response.bounded:
            return np.clip(quantiles, *curves.response.fitting_bounds())
        return quantiles

    @property
    def quantiles(self) -> Array:
        """The curves at the rows: (rows, tau)."""
        return self._evaluated[: len(self.y)]

    @property
    def probed(self) -> Array:
        """The curves at the probes, with NaN where the formula is undefined."""
        return self._evaluated[len(self.y) :]

    @cached_property
    def _position(self) -> Array:
        """The main covariate or, without one, the central curve."""
        if self.along is None:
            return self.quantiles[:, central(self.curves.tau)]
        return self.sample.columns[self.along]

    @cached_property
    def order(self) -> Array:
        """The rows in order of the main covariate."""
        return np.argsort(self._position)

    @cached_property
    def local(self) -> tuple[Array, Array]:
        """For each row, the median response of its like, and their 10th-to-90th centile range.

        Both come from the residuals of the central curve, in windows along the main covariate.
        So they hold where the outer curves have been led astray.
        """
        curve, count = self.quantiles[:, central(self.curves.tau)], len(self.y)
        windows = min(max(count // ROWS_IN_A_WINDOW, 1), MOST_WINDOWS)
        size = count // windows
        starts = np.arange(windows) * (count - size) // max(windows - 1, 1)
        rows = self.order[starts[:, None] + np.arange(size)]
        residuals = np.sort((self.y - curve)[rows], axis=1)
        low, middle, high = residuals[:, [size // 10, size // 2, -1 - size // 10]].T
        spread = high - low
        # Where nearly all rows are tied, as at a floor, their spread says nothing of the rest.
        widest = spread.max() or self.ordered[-1] - self.ordered[0]
        spread = np.where(spread > 0.01 * widest, spread + self.step, widest)
        ranks, between = np.arange(count), np.empty((2, count))
        for own, values in zip(between, (middle, spread), strict=True):
            own[self.order] = np.interp(ranks, starts + size / 2, values)
        return curve + between[0], np.maximum(between[1], self._inner_spread)

    @property
    def _inner_spread(self) -> Array | float:
        """That range as the inner curves give it. They know how it varies with other covariates."""
        inner = np.flatnonzero(np.abs(self.curves.tau - 0.5) <= INNER)
        if len(inner) < 2:
            return 0.0
        z = special.ndtri(self.curves.tau[inner[[0, -1]]])
        width = self.quantiles[:, inner[-1]] - self.quantiles[:, inner[0]]
        return np.asarray(width * 2 * special.ndtri(0.9) / max(z[1] - z[0], 1))

    @property
    def has_residuals(self) -> bool:
        """Whether the model has few enough coefficients that residuals show the true spread."""
        on_curve = np.abs(self.y - self.quantiles[:, central(self.curves.tau)]) <= self.tie
        return min(int(on_curve.sum()), len(self.curves.coefs)) < len(self.y) / 4

    @cached_property
    def standardised(self) -> Array:
        """Each response less its local median, over its local spread."""
        middle, spread = self.local
        return (self.y - middle) / spread

    @cached_property
    def tie(self) -> float:
        """The distance within which a response is on a curve, or two curves are one."""
        count = len(self.y)
        spread = self.ordered[-1 - count // 10] - self.ordered[count // 10]
        return 1e-5 * (spread or self.step) + (self.curves.gap or 0) * len(self.curves.tau)


def _some_rows(sample: Sample, rows: Array) -> Sample:
    return replace(
        sample,
        index=sample.index[rows],
        columns={name: column[rows] for name, column in sample.columns.items()},
        values={label: value[rows] for label, value in sample.values.items()},
        y=sample.y[rows],
        weights=sample.weights[rows],
        labels={what: codes[rows] for what, codes in sample.labels.items()},
        data=sample.data.iloc[rows],
    )


@cache
def _unit_box(dimensions: int) -> Array:
    """Fixed points from 0 to 1, (dimensions, points), with a share of each row at each end."""
    if dimensions == 1:
        return np.linspace(0, 1, PROBES_EACH)[None]
    size = dimensions, PROBES_EACH * min(dimensions, MOST_FOR_CORNERS + 1) ** 2 // 2
    return np.clip(np.random.default_rng(0).uniform(-0.4, 1.4, size), 0, 1)
