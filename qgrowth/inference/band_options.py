"""The bands that a table or a plot asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from qgrowth.arguments import checked_flag, checked_level, refuse_unknown
from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows
from qgrowth.errors import InputError
from qgrowth.formula import Columns
from qgrowth.inference.bands import BAND_OPTIONS, band_limits, curve_bands, measurable, slope_bands
from qgrowth.inference.bootstrap import Bootstrap, Replicates, required
from qgrowth.inference.rare import depends_on
from qgrowth.scores.chart import Levels
from qgrowth.scores.distribution import fitting_values
from qgrowth.scores.line_maker import LineMaker


@dataclass(frozen=True, eq=False)
class Bands:
    """Each method gives lower and upper limits, (2, rows, fitted tau), from one bootstrap."""

    bootstrap: Bootstrap
    level: float
    simultaneous: bool
    resampling: dict[str, Any]

    @classmethod
    def asked(cls, bootstrap: Bootstrap | None, bands: Any) -> Bands | None:
        if not isinstance(bands, Mapping | bool | np.bool_):
            raise InputError(
                f"bands={bands!r} must be True, False, or options of bootstrap_bands such as "
                "{'level': 0.9, 'seed': 1}."
            )
        if not isinstance(bands, Mapping) and not bands:
            return None
        options = dict(bands) if isinstance(bands, Mapping) else {}
        unknown = [str(name) for name in options if name not in BAND_OPTIONS]
        refuse_unknown("bootstrap_bands", unknown, BAND_OPTIONS, {})
        level = checked_level(options.pop("level", 0.95))
        simultaneous = checked_flag("simultaneous", options.pop("simultaneous", False))
        return cls(required(bootstrap), level, simultaneous, options)

    @cached_property
    def replicates(self) -> Replicates:
        return self.bootstrap(**self.resampling)

    def of_curves(self, located: CovariateRows) -> Array:
        return curve_bands(located, self.replicates, self.level, self.simultaneous)[1:]

    def of_levels(self, located: CovariateRows, levels: Levels) -> Array:
        """At any levels, fitted or not: (2, rows, levels)."""
        curves, replicates = self.bootstrap.curves, self.replicates
        if levels.fitted is not None:
            return self.of_curves(located)[..., levels.fitted]
        if len(curves.tau) < 2:
            raise InputError("Bands between fitted levels need at least two. Refit with more tau.")

        rows = np.flatnonzero(located.usable)[measurable(curves.design(located), replicates)]
        coefs = np.concatenate([curves.coefs[None], replicates.coefs])
        counts = np.broadcast_to(1.0, (len(coefs), len(self.bootstrap.sample.y)))
        versions = LineMaker(curves, self.bootstrap.sample).charts(coefs, counts, None, levels.z)

        def evaluate(part: slice) -> Array:
            some = located.take(rows[part])
            own, *joined = (
                fitting_values(v, some, levels.z, quiet=True) for v in (curves, *versions)
            )
            # Replicates exist at the fitted levels only, so they lack the fit's own curve in tau.
            return np.stack(joined, axis=1) + (own - joined[0])[:, None]

        shape, beyond = (len(rows), len(versions), len(levels.z)), replicates.beyond(ndtr(levels.z))
        found = band_limits(evaluate, shape, self.level, self.simultaneous, beyond)
        result = np.full((2, len(located.usable), len(levels.z)), np.nan)
        result[:, rows] = curves.response.back(found[1:])
        return result

    def of_slopes(self, columns: Columns, count: int, variable: str) -> Array:
        kind = self.level, self.simultaneous
        return slope_bands(columns, count, variable, self.replicates, *kind)[1:]

    def of_rows(self, design: sparse.csr_array) -> Array:
        """For any linear functions of the coefficients."""
        values = [design @ coefs for coefs in [self.bootstrap.curves.coefs, *self.replicates.coefs]]
        known = ~depends_on(design, self.replicates.subjects.unmeasurable_directions)
        limits = np.full((2, *values[0].shape), np.nan)
        stacked, kind = np.stack(values, axis=1)[known], (self.level, self.simultaneous)
        shape = len(stacked), len(values), stacked.shape[2]
        found = band_limits(stacked.__getitem__, shape, *kind, self.replicates.beyond())
        limits[:, known] = found[1:]
        return limits
