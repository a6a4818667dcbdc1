"""The keywords of `gcrq`, and the smoothing settings that they and the formula ask for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qgrowth import arguments
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.methods.options import Options
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.user_curve import check_function
from qgrowth.response import Response, checked_response
from qgrowth.response.reading import checked_rounding
from qgrowth.smoothing.choose import CRITERIA
from qgrowth.smoothing.settings import SmoothingSettings
from qgrowth.solver.stock import check_solver

MOST_JITTERED = 10_000


@dataclass(eq=False)
class GrowthOptions(Options):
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
        for name in ("noncrossing", "single_lambda", "borrow"):
            setattr(self, name, arguments.checked_flag(name, getattr(self, name)))
        self.select = arguments.checked_choice("select", self.select, CRITERIA)
        self.method = arguments.checked_choice("method", self.method, ("REML", "ML"))
        self.edf = arguments.checked_choice("edf", self.edf, ("count", "trace"))
        self.solver = check_solver(self.solver)
        check_function(self.constraints)
        self.jitter = arguments.checked_count("jitter", self.jitter, 0, MOST_JITTERED)
        checked_rounding(self.rounding)

    @property
    def ordered(self) -> bool:
        return self.noncrossing and len(self.tau) > 1

    def response(self, sample: Sample) -> Response:
        """`transform`, `bounds`, `jitter` and `rounding`, checked against the response."""
        return checked_response(
            sample.y,
            sample.layout.response,
            self.transform,
            self.bounds,
            counts=self.jitter > 0 and self.rounding is None,
            rounding=self.rounding,
            index=sample.index,
        )


def smoothing_settings(
    model: StandardisedModel, sample: Sample, options: GrowthOptions
) -> SmoothingSettings:
    fixed, grids = [], []
    for (_, penalty), unit in zip(model.penalised, model.lam_units, strict=True):
        lam, spec = penalty.spec.lam, penalty.spec
        by_hfs = (lam is None and options.select == "hfs") or (spec.ad and not np.isscalar(lam))
        if spec.K is not None and not (by_hfs and options.method == "REML"):
            raise InputError(
                f'{spec.label}: K only steers the choice of lam by select="hfs" with '
                'method="REML", so here it would do nothing. Leave K out.'
            )
        grids.append(np.unique(lam) / unit if isinstance(lam, tuple) else None)
        fixed.append(np.nan if lam is None or isinstance(lam, tuple) else lam / unit)
    return SmoothingSettings(
        options.tau,
        np.array(fixed),
        tuple(grids),
        tuple(penalty.label for _, penalty in model.penalised),
        select=options.select,
        single_lambda=options.single_lambda,
        method=options.method,
        edf=options.edf,
        max_iter=options.max_iter,
        folds=sample.labels.get("folds"),
        n_folds=SmoothingSettings.n_folds if "folds" in sample.labels else options.folds,
        seed=options.seed or 0,
    )
