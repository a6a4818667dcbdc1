"""The sampling design of some rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.sampling.folds import checked_folds, dealt_folds

# With fewer clusters than this, a variance between them has an error of about a half.
FEW_CLUSTERS = 10


def effective_size(weights: Array) -> float:
    """Kish's effective sample size: so many equal weights would be as precise as these."""
    shares = weights / weights.sum()
    return float(1 / (shares @ shares))


@dataclass(frozen=True, eq=False)
class Sampling:
    """Weights, clusters and strata.

    A *unit* is what was drawn independently: a cluster, or else a row. Weights are sampling
    weights, so their total means nothing. Whatever is random here is drawn in an order that the
    rows' values set, so that sorting a file changes no result.
    """

    weights: Array
    clusters: Array | None = None
    """A code for each row. With strata, one code in two strata stands for two clusters."""
    strata: Array | None = None
    """A code for each row."""
    keys: tuple[Array, ...] = ()
    """The rows' values, by which they are put in order. The first counts most."""

    @classmethod
    def simple(cls, n_rows: int) -> Sampling:
        """Independent rows of equal weight."""
        return cls(np.ones(n_rows))

    def take(self, rows: Array) -> Sampling:
        """The design of some of the rows."""
        return Sampling(
            self.weights[rows],
            None if self.clusters is None else self.clusters[rows],
            None if self.strata is None else self.strata[rows],
            tuple(key[rows] for key in self.keys),
        )

    def with_clusters(self, clusters: Array) -> Sampling:
        return replace(self, clusters=clusters)

    # Weights.

    @property
    def n_rows(self) -> int:
        return len(self.weights)

    @cached_property
    def relative_weights(self) -> Array:
        """The weights over their mean."""
        return self.weights / self.weights.mean()

    @cached_property
    def effective_size(self) -> float:
        """The number of equally weighted rows that would be as precise."""
        return effective_size(self.weights)

    def effective_sizes(self, groups: Array) -> Array:
        """The `effective_size` of each group. They are numbered from 0, and none is empty."""
        shares = self.weights / np.bincount(groups, self.weights)[groups]
        return 1 / np.bincount(groups, shares**2)

    @property
    def weighting_effect(self) -> float:
        """The factor by which unequal weights raise a variance: Kish's design effect."""
        return self.n_rows / self.effective_size

    @cached_property
    def effective_weights(self) -> Array:
        """Weights that sum to `effective_size`, as a likelihood needs them."""
        return self.relative_weights / self.weighting_effect

    # Units.

    @property
    def independent(self) -> bool:
        """Whether every row was drawn on its own, from one population."""
        return self.clusters is None and self.strata is None

    @cached_property
    def ranks(self) -> Array:
        """Each row's place in an order that does not depend on that of the file."""
        labels = [codes for codes in (self.strata, self.clusters) if codes is not None]
        keys = [*self.keys, self.weights, *labels]
        order = np.argsort(keys[0])
        if (np.diff(keys[0][order]) == 0).any():
            order = np.lexsort(keys[::-1])
        ranks = np.empty(self.n_rows, dtype=np.intp)
        ranks[order] = np.arange(self.n_rows)
        return ranks

    @cached_property
    def units(self) -> Array:
        """Each row's unit, numbered from 0 in the order of `ranks`."""
        if self.clusters is None:
            return self.ranks
        nested = self.clusters.astype(np.int64)
        if self.strata is not None:
            nested = nested * (self.strata.max() + 1) + self.strata
        return self._numbered_by_rank(nested)

    @cached_property
    def n_units(self) -> int:
        return self.n_rows if self.clusters is None else int(self.units.max()) + 1

    @cached_property
    def unit_strata(self) -> Array:
        """Each unit's stratum, numbered from 0."""
        strata = np.zeros(self.n_units, dtype=np.intp)
        if self.strata is not None:
            strata[self.units] = self._numbered_by_rank(self.strata)
        return strata

    @cached_property
    def stratum_sizes(self) -> Array:
        """The number of units in each stratum."""
        return np.bincount(self.unit_strata)

    def _numbered_by_rank(self, codes: Array) -> Array:
        """Groups numbered by their first row in `ranks`, so that their names do not matter."""
        in_order = np.empty_like(codes)
        in_order[self.ranks] = codes
        _, first_rows, groups = np.unique(in_order, return_index=True, return_inverse=True)
        numbers = first_rows.argsort().argsort()
        return numbers[groups][self.ranks]

    def lone_rows(self) -> Array:
        """Which rows lie in a stratum of one unit, whose variance cannot be measured."""
        return self.stratum_sizes[self.unit_strata][self.units] == 1

    def check_strata(self, name_of_row: Callable[[int], str] | None = None) -> None:
        """Refuse a stratum of one unit. `name_of_row` gives the stratum of a row, in words."""
        if self.strata is None or not self.lone_rows().any():
            return
        count = np.count_nonzero(self.stratum_sizes == 1)
        which = f"{count:,} strata have" if count > 1 else "One stratum has"
        unit = "row" if self.clusters is None else "cluster"
        example = ""
        if name_of_row is not None:
            example = f" ({name_of_row(int(self.lone_rows().argmax()))})"
        raise InputError(
            f"{which} only one {unit} among the rows used{example}, so the variance there cannot "
            "be measured. Merge it with a similar stratum, giving its clusters labels of their "
            "own, or leave strata out for errors that are somewhat too large."
        )

    def check_enough(self) -> None:
        """Refuse, or warn of, units that are too few to measure an error."""
        self.check_strata()
        if self.clusters is None or self.n_units >= FEW_CLUSTERS:
            return
        advice = "A cluster is a subject or a site; put a grouping with few levels in the formula."
        if self.n_units == 1:
            raise InputError(f"Every row is in one cluster, so no error can be measured. {advice}")
        warn(f"With only {self.n_units} clusters, errors and bands are unreliable. {advice}")

    @property
    def description(self) -> str:
        """Such as "31 clusters in 15 strata", and empty for independent rows."""
        parts = []
        if self.clusters is not None:
            parts.append(f"{self.n_units:,} clusters")
        if self.strata is not None:
            parts.append(f"{len(self.stratum_sizes):,} strata")
        return " in ".join(parts)

    # Variances.

    def degrees_of_freedom(self, edf: Array | float = 1.0) -> Array:
        """Those of a variance, in a model that spends `edf`.

        For a design they are its units less its strata, whatever the model (Korn and Graubard
        1990).
        """
        if self.independent:
            left = self.effective_size - np.asarray(edf)
        else:
            left = np.full(np.shape(edf), self.n_units - len(self.stratum_sizes))
        return np.maximum(left, 1.0)

    @property
    def freedom_per_unit(self) -> float:
        """The share of a degree of freedom that a unit brings: a half, with two in each stratum."""
        return max(self.n_units - len(self.stratum_sizes), 1) / self.n_units

    def unit_totals(self, scores: sparse.csr_array) -> sparse.csr_array:
        """A matrix T such that T'T estimates the variance of the column sums of `scores`.

        `scores` has a row for each row of the sample, already weighted. T has the total of each
        unit, measured from the mean of its stratum. Without strata that mean is taken to be zero,
        as it is for the scores of a fit, which keeps T sparse.
        """
        membership = sparse.csr_array((np.ones(self.n_rows), (self.units, np.arange(self.n_rows))))
        totals = membership @ scores
        sizes = self.stratum_sizes[self.unit_strata]
        if self.strata is not None:
            units = np.arange(self.n_units)
            in_stratum = sparse.csr_array((np.ones(self.n_units), (units, self.unit_strata)))
            means = in_stratum.T @ (sparse.diags_array(1 / sizes) @ totals)
            totals = totals - in_stratum @ means
        correction = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        return sparse.csr_array(sparse.diags_array(correction) @ totals)

    def standard_error(self, values: Array) -> Array:
        """That of the weighted mean of each column of `values`, which is (rows, columns)."""
        shares = self.weights / self.weights.sum()
        scores = shares[:, None] * (values - shares @ values)
        totals = self.unit_totals(sparse.csr_array(scores))
        return np.sqrt(totals.power(2).sum(axis=0))

    # Random draws.

    def resample(self, rng: np.random.Generator) -> Array:
        """The factor on each unit's weight in one replicate of Rao and Wu's (1988) bootstrap.

        From a stratum of n units it draws n - 1 with replacement, and scales them up to n.
        """
        sizes = self.stratum_sizes
        by_stratum = np.argsort(self.unit_strata, kind="stable")
        first_units = np.cumsum(sizes) - sizes
        strata = np.repeat(np.arange(len(sizes)), sizes - 1)
        drawn = by_stratum[first_units[strata] + rng.integers(sizes[strata])]
        times = np.bincount(drawn, minlength=self.n_units)
        return times * (sizes / (sizes - 1))[self.unit_strata]

    def uniforms(self, seed: int) -> Array:
        """A uniform random number for each row."""
        return np.random.default_rng(seed).random(self.n_rows)[self.ranks]

    def folds(self, folds: int | Array, seed: int = 0) -> Array:
        """Each row's fold, numbered from 0, from a number of folds or the user's labels.

        A unit is never split, and each stratum is spread evenly over the folds.
        """
        if isinstance(folds, np.ndarray):
            return checked_folds(folds, self.units)
        kind = "row" if self.clusters is None else "cluster"
        return dealt_folds(folds, self.unit_strata, kind, seed)[self.units]
