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

    edition: Literal[1, 2]
    censored: bool
    """A curve past a bound tells how many people are on it. Otherwise it is just clipped."""
    exactly_ordered: bool
    """Curves that must not cross are put in order everywhere, not only outside the data."""
    smooth_tails: bool
    """The tails of a model that is smooth in tau start with the model's own slope."""
    infancy: bool
    """The default table has finer steps where curves rise steeply from zero."""


FIRST = Rules(1, censored=False, exactly_ordered=False, smooth_tails=False, infancy=False)
CURRENT = Rules(2, censored=True, exactly_ordered=True, smooth_tails=True, infancy=True)
EDITIONS = {rules.edition: rules for rules in (FIRST, CURRENT)}
