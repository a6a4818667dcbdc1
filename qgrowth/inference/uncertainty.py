"""Standard errors, intervals and tests, from either kind of covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows
from qgrowth.errors import InputError
from qgrowth.inference.bootstrap import Replicates, Subjects
from qgrowth.inference.covariance import Covariance
from qgrowth.inference.rare import depends_on, warn_of_unmeasurable

# A dense matrix of this side takes 800 MB.
WIDEST_MATRIX = 10_000
# With this many degrees of freedom a 95% interval about doubles, which is the most that bands do.
FEWEST_BEYOND = 2


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A fit's standard errors by one method. Its arrays are (rows, tau)."""

    method: str
    covariance: Callable[[int], Covariance]
    """Takes the position of a tau among the fitted levels."""
    subjects: Subjects
    to_params: sparse.csr_array
    edf: Array
    between_units: bool
    """Whether the variance is measured between the units, and not given by a formula."""

    @classmethod
    def of_replicates(
        cls, replicates: Replicates, to_params: sparse.csr_array, edf: Array
    ) -> Uncertainty:
        name = f"bootstrap of {len(replicates.coefs)}"
        subjects = replicates.subjects
        return cls(name, replicates.covariance, subjects, to_params, edf, between_units=True)

    @classmethod
    def of_sandwich(
        cls,
        name: str,
        covariance: Callable[[int], Covariance],
        subjects: Subjects,
        to_params: sparse.csr_array,
        edf: Array,
    ) -> Uncertainty:
        between_units = not subjects.sampling.independent
        return cls(name, covariance, subjects, to_params, edf, between_units)

    @property
    def description(self) -> str:
        return ", ".join(filter(None, [self.method, self.subjects.sampling.description]))

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """Those of the t distribution for tests and intervals."""
        of_design = self.subjects.sampling.degrees_of_freedom(self.edf)
        if not self.between_units:
            return of_design
        return np.minimum(of_design, np.maximum(self.subjects.degrees_of_freedom(), FEWEST_BEYOND))

    @cached_property
    def params(self) -> Array:
        return self.to_params @ self.subjects.curves.coefs

    @cached_property
    def bse(self) -> Array:
        return self._errors(self.to_params, "coefficients")

    def pvalues(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.abs(self.params) / self.bse
        # A coefficient that a lasso removes in every replicate is no evidence against zero.
        t[(self.params == 0) & (self.bse == 0)] = 0
        return 2 * special.stdtr(self.degrees_of_freedom, -t)

    def limits(self, level: float) -> Array:
        """(coefficients, tau, 2)"""
        margin = special.stdtrit(self.degrees_of_freedom, (1 + level) / 2) * self.bse
        return np.stack([self.params - margin, self.params + margin], axis=-1)

    def intervals(self, level: float, names: pd.Index) -> pd.DataFrame:
        """The table of `conf_int`."""
        sides = [self.subjects.curves.tau, ["lower", "upper"]]
        columns = pd.MultiIndex.from_product(sides, names=["tau", None])
        return pd.DataFrame(self.limits(level).reshape(len(names), -1), names, columns)

    def matrix(self, position: int) -> Array:
        size = self.to_params.shape[0]
        if size > WIDEST_MATRIX:
            raise InputError(
                f"The covariance matrix of {size:,} coefficients passes the limit of "
                f"{WIDEST_MATRIX:,}. Use bse, conf_int() or standard_errors(), which need none."
            )
        matrix = self.covariance(position).matrix(self.to_params)
        unmeasurable = self._unmeasurable(self.to_params, "coefficients")
        matrix[unmeasurable] = matrix[:, unmeasurable] = np.nan
        return matrix

    def of_predictions(self, located: CovariateRows) -> Array:
        """In the units of the response, with NaN for rows that are not usable."""
        curves = self.subjects.curves
        design = curves.design(located)
        errors = np.full((len(located.usable), len(curves.tau)), np.nan)
        errors[located.usable] = curves.response.errors_back(
            design @ curves.coefs, self._errors(design, "rows")
        )
        return errors

    def _errors(self, rows: sparse.csr_array, what: str) -> Array:
        errors = np.column_stack([self.covariance(k).errors(rows) for k in range(len(self.edf))])
        errors[self._unmeasurable(rows, what)] = np.nan
        return errors

    def _unmeasurable(self, rows: sparse.csr_array, what: str) -> Array:
        unmeasurable = depends_on(rows, self.subjects.unmeasurable_directions)
        warn_of_unmeasurable(unmeasurable, what)
        return unmeasurable
