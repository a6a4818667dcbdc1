"""The keywords that several fitting functions share.

A function's signature states its keywords and their defaults. `Options.of` gathers and checks them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, Self

from qgrowth import arguments
from qgrowth.errors import InputError
from qgrowth.formula import Sample, read_sample
from qgrowth.inference.bootstrap import check_replicates
from qgrowth.messages import shown
from qgrowth.parallel import check_workers

# The largest seed: a convention, which takes in every 64-bit integer.
LARGEST_SEED = 2**64


@dataclass(eq=False)
class Options:
    """Keywords checked as far as they can be without data."""

    tau: Any
    weights: Any
    transform: str | None
    max_iter: int
    folds: Any
    cluster: Any
    strata: Any
    n_boot: int
    seed: int | None
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def of(cls, function: Callable[..., Any], given: Mapping[str, Any]) -> Self:
        """From the `given` keywords, such as its `locals()`, and else the function's defaults."""
        defaults = function.__kwdefaults__ or {}
        return arguments.gathered(cls, {**defaults, **given})

    def __post_init__(self) -> None:
        self.tau = arguments.checked_tau(self.tau)
        self.max_iter = arguments.checked_count("max_iter", self.max_iter, 1)
        self.n_boot = arguments.checked_count("n_boot", self.n_boot, 0)
        if self.n_boot:
            check_replicates(self.n_boot, 1)
        if self.seed is not None:
            self.seed = arguments.checked_count("seed", self.seed, 0, LARGEST_SEED)
        # Folds that are a column or an array are checked with the data.
        if self.folds is None:
            raise InputError("folds=None must be a number of folds, a column or an array.")
        if isinstance(self.folds, Integral):
            self.folds = arguments.checked_count("folds", self.folds, 2)
        check_workers(self.n_jobs, self.progress)

    @property
    def resampling(self) -> dict[str, Any]:
        """The keywords for the replicates that a fit draws at once; empty if it draws none."""
        if not self.n_boot:
            return {}
        return {
            "n_boot": self.n_boot,
            "seed": self.seed,
            "n_jobs": self.n_jobs,
            "progress": self.progress,
        }

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that are a column name or have a value for each row."""
        given = {
            "weights": self.weights,
            "cluster": self.cluster,
            "strata": self.strata,
        }
        if not isinstance(self.folds, int):
            given["folds"] = self.folds
        return {name: value for name, value in given.items() if value is not None}

    def read(self, formula: str, data: Any, namespace: Mapping[str, Any]) -> Sample:
        """The rows that the formula uses, each with its weight, cluster, stratum and fold."""
        labels = self.by_row
        weights = labels.pop("weights", None)
        sample = read_sample(formula, data, namespace=namespace, weights=weights, labels=labels)
        if self.strata is not None:
            sample.sampling.check_strata(partial(self._stratum_name, sample))
        return sample

    def _stratum_name(self, sample: Sample, row: int) -> str:
        """The stratum of one row, as the user wrote it, for a message."""
        strata = sample.rows_of(self.strata, "strata")
        # tolist() gives a plain Python value, which prints without NumPy's type.
        (label,) = strata.iloc[[row]].tolist()
        return f"such as {shown(label)}"
