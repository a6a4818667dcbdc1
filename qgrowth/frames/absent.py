"""Why a column may be absent from the data, which is often that a file was misread."""

from __future__ import annotations

import re

import pandas as pd

from qgrowth.messages import folded, listing, suggestion


def advice_on_absent(name: str, columns: list[str], index: pd.Index) -> str:
    """The likeliest reason and its fix, as sentences that each start with a space."""
    if not columns:
        return " Pass data=, or define a variable of that name with a value for each row."
    if name in index.names:
        return " It is in the index: pass data.reset_index()."

    # With the wrong separator a file is read as one column, or two if the header has a comma.
    if len(columns) <= 2:
        for column in columns:
            separator = _separator_around(name, column)
            if separator is not None:
                return (
                    f" The whole file seems to be in the one column {column[:80]!r}. "
                    f"Read it with pd.read_csv(..., sep={separator!r})."
                )

    advice = f"{suggestion(name, columns)} The columns are {listing(columns)}."
    if any(column.strip() == name for column in columns):
        return f"{advice} Remove the spaces around them with data.rename(columns=str.strip)."
    if any(column.startswith("Unnamed: ") for column in columns[1:]):
        return f"{advice} If the file has a title line, use pd.read_csv(..., skiprows=1)."
    if any(name in column and re.search(r"[^\w.]", column) for column in columns):
        return f"{advice} A name with spaces or symbols goes in back-ticks, as in `head circ`."
    return advice


def _separator_around(name: str, header: str) -> str | None:
    """The separator that splits a header into several names, of which one is `name`."""
    for separator in ";\t,|":
        pieces = [folded(piece).strip("\"'") for piece in header.split(separator)]
        if len(pieces) > 1 and folded(name) in pieces:
            return separator
    return None
