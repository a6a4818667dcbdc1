"""The `terms` argument of plots."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from qgrowth.errors import InputError
from qgrowth.messages import listing, suggestion
from qgrowth.terms.term import Term

# A misspelt name is compared with this many known ones: a convention, to fail quickly.
MOST_COMPARED = 1_000


def chosen_names(wanted: Any, known: list[str]) -> list[str]:
    """One name or several from `known`. A bare "age" finds "ps(age)"."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    names = []
    for name in wanted:
        if name in known:
            names.append(name)
        elif f"ps({name})" in known:
            names.append(f"ps({name})")
        else:
            hint = suggestion(str(name), known[:MOST_COMPARED])
            raise InputError(
                f"terms names {name!r}, which this plot cannot show.{hint} "
                f"Use some of {listing(known)}."
            )
    if not names:
        raise InputError(f"terms is empty. Use some of {listing(known)}, or leave it out.")
    return names


def chosen_coefficients(wanted: Any, names: Collection[str], terms: Sequence[Term]) -> list[str]:
    """Those `names` of coefficients that are named, or belong to the terms named."""
    coefficients_of = {}
    for term in terms:
        coefficients_of[term.label] = [name for name in term.names if name in names]
    for name in names:
        coefficients_of[name] = [name]

    chosen = []
    for label in chosen_names(wanted, list(coefficients_of)):
        chosen += coefficients_of[label]
    return chosen
