"""The rules by which curves are read. A saved chart keeps those that it was made under."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Rules:
    """One edition of the rules. Code asks for a rule by name, and never for the edition.

    A change that rests on a new field of `Curves` needs no rule here: the field's default, which
    an old file gets, gives the old numbers.
    """

    edition: Literal[1, 2, 3]
    exactly_ordered: bool
    """Curves that must not cross are put in order everywhere, not only outside the data."""
    infancy: bool
    """The default table has finer steps where curves rise steeply from zero."""
    lines: bool
    """The tails are lines of the chart. Otherwise they follow the rules in `scores.frozen`."""


FIRST = Rules(1, exactly_ordered=False, infancy=False, lines=False)
SECOND = Rules(2, exactly_ordered=True, infancy=True, lines=False)
CURRENT = Rules(3, exactly_ordered=True, infancy=True, lines=True)
EDITIONS = {rules.edition: rules for rules in (FIRST, SECOND, CURRENT)}
