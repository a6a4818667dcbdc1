"""A warning for a chart that is drawn or tabulated. A loaded one gives it too."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from qgrowth.checks.terms import one_subjects_spread
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import subject_factors
from qgrowth.errors import CheckWarning, warn


def warn_of_one_subject(curves: Curves, at: Any) -> None:
    """Warn when a table or plot stands for one subject although `at` asked for none."""
    if not curves.distribution.of_model:
        return
    names_columns = isinstance(at, Mapping | pd.DataFrame)
    if names_columns and any(name in at for name in subject_factors(curves)):
        return
    for finding in one_subjects_spread(curves):
        warn(str(finding), CheckWarning)
