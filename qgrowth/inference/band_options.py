"""The bands that a table or a plot asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qgrowth.arguments import checked_flag, checked_level, refuse_unknown
from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.errors import InputError
from qgrowth.formula import Columns
from qgrowth.inference.bands import BAND_OPTIONS, band_limits, curve_bands, measurable, slope_bands
from qgrowth.inference.bootstrap import NUMBERS_IN_A_BLOCK, Bootstrap, Replicates, required
from qgrowth.inference.rare import depends_on
from qgrowth.messages import shown
from qgrowth.scores.chart import Levels
from qgrowth.scores.distribution import fitting_values


def asked_options(name: str, value: Any, example_level: float) -> dict[str, Any] | None:
    """The options of `bootstrap_bands` in an argument that may also be a flag. None for False."""
    if isinstance(value, Mapping):
        return dict(value)
    if not isinstance(value, bool | np.bool_):
        example = {"level": example_level, "seed": 1}
        raise InputError(
            f"{name}={shown(value)} must be True, False, or options of bootstrap_bands such as "
            f"{example}."
        )
    return {} if value else None


@dataclass(frozen=True, eq=False)
class Bands:
    """Each method gives lower and upper limits, (2, rows, fitted tau), from one bootstrap."""

    bootstrap: Bootstrap
    level: float
    simultaneous: bool
    resampling: dict[str, Any]

    @classmethod
    def asked(cls, bootstrap: Bootstrap | None, bands: Any) -> Bands | None:
        """Read the argument `bands`: a flag, or the options of `bootstrap_bands`."""
        options = asked_options("bands", bands, example_level=0.9)
        if options is None:
            return None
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
        if levels.fitted is not None:
            return self.of_curves(located)[..., levels.fitted]
        curves = self.bootstrap.curves
        known = measurable(curves.design(located), self.replicates)
        rows = np.flatnonzero(located.usable)[known]
        charts = [self.bootstrap.line_maker.like_replicates(levels.z), *self._charts(levels.z)]

        def evaluate(part: slice) -> Array:
            some = located.take(rows[part])
            own = fitting_values(curves, some, levels.z, quiet=True)
            values = [fitting_values(chart, some, levels.z, quiet=True) for chart in charts]
            # A replicate has fewer curves than the fit. Its change is measured from a like chart.
            return np.stack(values, axis=1) + (own - values[0])[:, None]

        shape = (len(rows), len(charts), len(levels.z))
        beyond = self.replicates.beyond(levels.tau)
        limits = band_limits(evaluate, shape, self.level, self.simultaneous, beyond)
        result = np.full((2, len(located.usable), len(levels.z)), np.nan)
        result[:, rows] = curves.response.back(limits[1:])
        return result

    def _charts(self, z: Array) -> list[Curves]:
        """Each replicate's chart, with lines around `z` that come from its own rows."""
        replicates = self.replicates
        at_once = NUMBERS_IN_A_BLOCK // len(self.bootstrap.sample.y)
        charts = []
        for block in in_blocks(len(replicates.coefs), at_once):
            counts = replicates.counts(block)
            charts += self.bootstrap.line_maker.replicates(replicates.coefs[block], counts, z)
        return charts

    def of_slopes(self, columns: Columns, count: int, variable: str) -> Array:
        replicates = self.replicates
        return slope_bands(columns, count, variable, replicates, self.level, self.simultaneous)[1:]

    def of_rows(self, design: sparse.csr_array) -> Array:
        """For any linear functions of the coefficients."""
        replicates = self.replicates
        n_boot, _, n_curves = replicates.coefs.shape
        known = ~depends_on(design, replicates.subjects.unmeasurable_directions)
        measured = design[known]

        def evaluate(rows: slice) -> Array:
            return replicates.values(measured[rows])

        shape = (measured.shape[0], 1 + n_boot, n_curves)
        found = band_limits(evaluate, shape, self.level, self.simultaneous, replicates.beyond())
        limits = np.full((2, len(known), n_curves), np.nan)
        limits[:, known] = found[1:]
        return limits
