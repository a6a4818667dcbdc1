"""Opening a saved file as the result that it holds."""

from __future__ import annotations

import os

from qgrowth.methods.sheet.result import SheetReference
from qgrowth.results.reference import Reference
from qgrowth.storage import files


def load(path: str | os.PathLike[str]) -> Reference:
    """Open a reference that `save` wrote.

    The file need not be trusted: every part is checked, and using it runs nothing but arithmetic
    and a fixed list of functions on your columns.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Reference
        It predicts, scores, tabulates and plots as the original did. It has no training rows,
        and so no residuals or bands. A sheet keeps `cdf`, `density` and `plot_sheet`.

    Raises
    ------
    InputError
        If the file is damaged, too large, or of a newer format.
    """
    curves, statistics = files.load(path)
    sheet = statistics.model == "quantile_sheet" and curves.tau_spline and curves.layout.covariates
    return (SheetReference if sheet else Reference)(curves, statistics)
