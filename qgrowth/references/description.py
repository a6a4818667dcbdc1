"""What a chart says of itself: a description, and the units of its columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.messages import listing, shown, suggestion

DESCRIPTION = "Description"
"""The line of the summary's heading that holds it."""
LONGEST_DESCRIPTION = 10_000
LONGEST_UNIT = 100


def with_description(statistics: FitStatistics, description: Any) -> FitStatistics:
    """None keeps the description that there is, and empty text removes it."""
    if description is None:
        return statistics
    if not isinstance(description, str) or len(description) > LONGEST_DESCRIPTION:
        raise InputError(
            f"description={shown(description)} must be text of at most {LONGEST_DESCRIPTION:,} "
            "characters, such as 'Height of Dutch boys, 1997'."
        )
    others = {name: line for name, line in statistics.notes.items() if name != DESCRIPTION}
    return replace(statistics, notes={DESCRIPTION: description} | others if description else others)


def with_units(curves: Curves, units: Any) -> Curves:
    """Add to the units that there are. Empty text removes one."""
    if units is None:
        return curves
    layout = curves.layout
    names = list(dict.fromkeys([layout.response, *layout.response_inputs, *layout.covariates]))
    if not isinstance(units, Mapping):
        raise InputError(
            f"units={shown(units)} must map columns to their units, such as {{{names[0]!r}: 'cm'}}."
        )
    for name, unit in units.items():
        if name not in names:
            raise InputError(
                f"units names {shown(name)}, which the formula does not read."
                f"{suggestion(name, names)} Its columns are {listing(names)}."
            )
        if not isinstance(unit, str) or len(unit) > LONGEST_UNIT:
            raise InputError(
                f"units[{name!r}] must be a short text, such as 'cm', not {shown(unit)}."
            )
    return replace(curves, units={n: unit for n, unit in {**curves.units, **units}.items() if unit})
