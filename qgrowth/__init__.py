"""Growth charts and smooth quantile regression."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from qgrowth.errors import (
    ConvergenceWarning,
    ExtrapolationWarning,
    InputError,
    QGrowthError,
    QGrowthWarning,
    SolverError,
)
from qgrowth.version import __version__ as __version__

if _TYPE_CHECKING:
    from qgrowth import datasets
    from qgrowth.loading import load
    from qgrowth.methods.gcrq.entry import gcrq
    from qgrowth.methods.gcrq.result import GrowthFit
    from qgrowth.methods.many.entry import gcrq_many
    from qgrowth.methods.many.result import ManyFits
    from qgrowth.methods.periodogram.entry import quantile_periodogram
    from qgrowth.methods.periodogram.result import QuantilePeriodogram
    from qgrowth.methods.sheet.entry import quantile_sheet
    from qgrowth.methods.sheet.result import SheetFit
    from qgrowth.methods.sqr.entry import sqr
    from qgrowth.methods.sqr.result import SplineQuantileFit
    from qgrowth.results.compare_fits import compare_fits
    from qgrowth.results.fit import Fit
    from qgrowth.results.reference import Reference
    from qgrowth.results.summary import Summary
    from qgrowth.results.tables import from_table
    from qgrowth.results.tracking import Tracking


__all__ = [
    "ConvergenceWarning",
    "ExtrapolationWarning",
    "Fit",
    "GrowthFit",
    "InputError",
    "ManyFits",
    "QGrowthError",
    "QGrowthWarning",
    "QuantilePeriodogram",
    "Reference",
    "SheetFit",
    "SolverError",
    "SplineQuantileFit",
    "Summary",
    "Tracking",
    "compare_fits",
    "datasets",
    "from_table",
    "gcrq",
    "gcrq_many",
    "load",
    "quantile_periodogram",
    "quantile_sheet",
    "sqr",
]


# Each name loads only what it needs: scoring from a saved chart does without cvxpy.
_ON_FIRST_USE = {
    "load": "qgrowth.loading",
    "compare_fits": "qgrowth.results.compare_fits",
    "Fit": "qgrowth.results.fit",
    "Reference": "qgrowth.results.reference",
    "Summary": "qgrowth.results.summary",
    "from_table": "qgrowth.results.tables",
    "Tracking": "qgrowth.results.tracking",
    "gcrq": "qgrowth.methods.gcrq.entry",
    "GrowthFit": "qgrowth.methods.gcrq.result",
    "gcrq_many": "qgrowth.methods.many.entry",
    "ManyFits": "qgrowth.methods.many.result",
    "quantile_periodogram": "qgrowth.methods.periodogram.entry",
    "QuantilePeriodogram": "qgrowth.methods.periodogram.result",
    "quantile_sheet": "qgrowth.methods.sheet.entry",
    "SheetFit": "qgrowth.methods.sheet.result",
    "sqr": "qgrowth.methods.sqr.entry",
    "SplineQuantileFit": "qgrowth.methods.sqr.result",
}


def __getattr__(name: str) -> object:
    if name in ("datasets", "sklearn"):
        return _import_module(f"qgrowth.{name}")
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'qgrowth' has no attribute {name!r}")
    return globals().setdefault(name, getattr(_import_module(_ON_FIRST_USE[name]), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
