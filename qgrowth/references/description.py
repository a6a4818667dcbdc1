"""What a chart says of itself: a description, and the units of its columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.messages import listing, shown, suggestion

# The line of the summary's heading that holds the description.
DESCRIPTION = "Description"
# In characters. These are conventions: a few pages, and more than an axis has room for.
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
    notes = dict(statistics.notes)
    notes.pop(DESCRIPTION, None)
    if description:
        # The summary shows the notes in order, and the description comes first.
        notes = {DESCRIPTION: description} | notes
    return replace(statistics, notes=notes)


def with_units(curves: Curves, units: Any) -> Curves:
    """Add to the units that there are. Empty text removes one."""
    if units is None:
        return curves
    layout = curves.layout
    # The response is usually its own only input, so each name is listed once.
    names = list(dict.fromkeys([layout.response, *layout.response_inputs, *layout.covariates]))
    _check_units(units, names)

    merged = curves.units | dict(units)
    kept = {name: unit for name, unit in merged.items() if unit}
    return replace(curves, units=kept)


def _check_units(units: Any, names: list[str]) -> None:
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
