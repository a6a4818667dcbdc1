"""The keywords of `gcrq`, and the smoothing settings that they and the formula ask for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qgrowth import arguments
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.methods.options import Options
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.user_curve import check_function
from qgrowth.response import Response, checked_response
from qgrowth.response.reading import checked_rounding
from qgrowth.smoothing.choose import CRITERIA
from qgrowth.smoothing.settings import SmoothingSettings
from qgrowth.solver.stock import check_solver

# Jittered copies of the response, each a whole fit: a convention, far beyond what is needed.
MOST_JITTERED = 10_000


@dataclass(eq=False)
class GrowthOptions(Options):
    """The keywords that `gcrq` has besides the shared ones."""

    noncrossing: bool
    select: str
    single_lambda: bool
    borrow: bool
    bounds: Any
    constraints: Any
    jitter: int
    rounding: float | None
    method: str
    edf: str
    solver: str | None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.noncrossing = arguments.checked_flag("noncrossing", self.noncrossing)
        self.single_lambda = arguments.checked_flag("single_lambda", self.single_lambda)
        self.borrow = arguments.checked_flag("borrow", self.borrow)
        self.select = arguments.checked_choice("select", self.select, CRITERIA)
        self.method = arguments.checked_choice("method", self.method, ("REML", "ML"))
        self.edf = arguments.checked_choice("edf", self.edf, ("count", "trace"))
        self.solver = check_solver(self.solver)
        check_function(self.constraints)
        self.jitter = arguments.checked_count("jitter", self.jitter, 0, MOST_JITTERED)
        checked_rounding(self.rounding)

    @property
    def ordered(self) -> bool:
        """Whether there are curves to keep from crossing."""
        return self.noncrossing and len(self.tau) > 1

    def response(self, sample: Sample) -> Response:
        return self.response_of(sample.y, sample.layout.response, sample.index)

    def response_of(self, y: Array, name: str, index: pd.Index) -> Response:
        """`transform`, `bounds`, `jitter` and `rounding`, checked against the values `y`."""
        # Jitter without a step of rounding means that the response is a count.
        counts = self.jitter > 0 and self.rounding is None
        return checked_response(
            y,
            name,
            self.transform,
            self.bounds,
            counts=counts,
            rounding=self.rounding,
            index=index,
        )


def smoothing_settings(
    model: StandardisedModel, sample: Sample, options: GrowthOptions
) -> SmoothingSettings:
    """For each penalty a fixed lam, candidates or neither, and how the rest are chosen."""
    fixed = []
    grids: list[Array | None] = []
    labels = []
    for (_, penalty), unit in zip(model.penalised, model.lam_units, strict=True):
        _check_complexity_is_used(penalty.spec, options)
        labels.append(penalty.label)
        # The user's lam is in the data's units, and the program has none. NaN is yet to be chosen.
        lam = penalty.spec.lam
        if lam is None:
            fixed.append(np.nan)
            grids.append(None)
        elif isinstance(lam, tuple):
            fixed.append(np.nan)
            grids.append(np.unique(lam) / unit)
        else:
            fixed.append(lam / unit)
            grids.append(None)

    # folds= is a number of folds, unless it labels each row with its own.
    fold_labels = sample.labels.get("folds")
    n_folds = options.folds if fold_labels is None else SmoothingSettings.n_folds
    return SmoothingSettings(
        options.tau,
        np.array(fixed),
        tuple(grids),
        tuple(labels),
        select=options.select,
        single_lambda=options.single_lambda,
        method=options.method,
        edf=options.edf,
        max_iter=options.max_iter,
        folds=fold_labels,
        n_folds=n_folds,
        seed=options.seed or 0,
    )


def _check_complexity_is_used(spec: SmoothSpec, options: GrowthOptions) -> None:
    """Refuse a K that would be ignored: only the REML form of the HFS iteration reads it."""
    if spec.K is None:
        return
    chosen_by_hfs = spec.lam is None and options.select == "hfs"
    # An adaptive penalty runs the iteration whatever `select` is, unless its lam is fixed.
    adapted_by_hfs = spec.ad and not np.isscalar(spec.lam)
    uses_hfs = chosen_by_hfs or adapted_by_hfs
    if not uses_hfs or options.method != "REML":
        raise InputError(
            f'{spec.label}: K only affects the choice of lam by select="hfs" with '
            'method="REML", so here it would do nothing. Leave K out.'
        )
