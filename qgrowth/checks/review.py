"""All the checks of a fit: as a table on request, and the grave findings as warnings."""

from __future__ import annotations

import pandas as pd

from qgrowth.checks import copies, labels, misfit, shapes, support, terms, values
from qgrowth.checks.finding import Finding
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import CheckWarning, warn
from qgrowth.formula import Sample

COLUMNS = ["finding", "where", "advice"]


def warn_of_grave_findings(curves: Curves, sample: Sample, statistics: FitStatistics) -> None:
    """Give a warning for each grave finding."""
    fitted = Fitted(curves, sample, statistics)
    for finding in _findings(fitted, thorough=False):
        if finding.grave:
            warn(str(finding), CheckWarning)


def findings_table(curves: Curves, sample: Sample, statistics: FitStatistics) -> pd.DataFrame:
    """A row for each finding, the grave ones first."""
    found = _findings(Fitted(curves, sample, statistics), thorough=True)
    found.sort(key=lambda finding: not finding.grave)
    rows = [(finding.finding, finding.where, finding.advice) for finding in found]
    return pd.DataFrame(rows, columns=COLUMNS, dtype=str)


def _findings(fitted: Fitted, *, thorough: bool) -> list[Finding]:
    """Every fit runs the checks that can find something grave. `thorough` adds the slower rest."""
    found = [
        *values.doubtful_values(fitted),
        *labels.missing_labels(fitted),
        *labels.rare_levels(fitted),
        *terms.numeric_by(fitted),
        *terms.plane_for_a_surface(fitted),
        *support.thin_tails(fitted),
        *shapes.below_zero(fitted),
        *(list(shapes.beyond_all_data(fitted)) or shapes.wild_without_rows(fitted)),
    ]

    # A pile, steps or copies make the test of fit fail too. Then they are the thing to mend, and
    # advice about the smooth would mislead.
    explained = bool(values.piled_ends(fitted)) and fitted.is_gcrq
    if not explained:
        overall = list(misfit.overall_misfit(fitted))
        found += overall
        explained = bool(overall)
    if not thorough:
        return found

    causes = list(copies.copied_rows(fitted))
    if not explained:
        causes += misfit.staircase(fitted)
    found += causes
    if not explained and not causes:
        found += misfit.local_misfit(fitted)

    found += terms.one_subjects_spread(fitted.curves)
    # A sparse end has gaps in it too, and is named once.
    ends = list(support.sparse_ends(fitted)) or list(support.turned_ends(fitted))
    found += ends or support.empty_stretches(fitted)
    found += shapes.pinched(fitted)
    found += shapes.crossed(fitted)
    return found
