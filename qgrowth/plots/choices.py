"""The `terms` argument of plots."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from qgrowth.errors import InputError
from qgrowth.messages import listing, suggestion
from qgrowth.terms.term import Term


def chosen_names(wanted: Any, known: list[str]) -> list[str]:
    """One name or several from `known`. A bare "age" finds "ps(age)"."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    names = []
    for name in wanted if several else [wanted]:
        found = [spelling for spelling in (name, f"ps({name})") if spelling in known]
        if not found:
            raise InputError(
                f"terms names {name!r}, which this plot cannot show."
                f"{suggestion(str(name), known[:1000])} Use some of {listing(known)}."
            )
        names.append(found[0])
    if not names:
        raise InputError(f"terms is empty. Use some of {listing(known)}, or leave it out.")
    return names


def chosen_coefficients(wanted: Any, names: Collection[str], terms: Sequence[Term]) -> list[str]:
    """Those `names` of coefficients that are named, or belong to the terms named."""
    known = {term.label: [n for n in term.names if n in names] for term in terms}
    known |= {name: [name] for name in names}
    return [name for term in chosen_names(wanted, list(known)) for name in known[term]]
