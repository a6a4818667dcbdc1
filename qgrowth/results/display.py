"""A summary laid out as text and as HTML, from the same cells."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from html import escape
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.centile_sets import centile_names
from qgrowth.checks.finding import Finding

# Up to this many curves are all shown; of more, a few.
MOST_TAU, FEW_TAU = 9, 7
MOST_LINES = 30
MOST_FINDINGS = 6
FINDINGS = "A reviewer may object"
LONGEST_LABEL = 48
TEXT_WIDTH = 100
PADDING = "padding:0.2em 0.7em"
CAPTIONS = {"below": "share below", "on": "share on"}


class Section(NamedTuple):
    """Rows of cells, the first a header. The first two cells of each are labels."""

    rows: list[list[str]]
    omitted: str = ""


class Content(NamedTuple):
    heading: list[tuple[str, str]]
    sections: list[Section]
    footnote: str
    findings: list[str]


def as_text(title: str, content: Content) -> str:
    heading, sections, footnote, findings = content
    indent = max(len(name) for name, _ in heading) + 2
    lines = [_plain(title), ""]
    for name, value in heading:
        lines += textwrap.wrap(
            name.ljust(indent) + value, TEXT_WIDTH, subsequent_indent=" " * indent
        )
    columns = zip_longest(*(row for section in sections for row in section.rows), fillvalue="")
    widths = [max(map(len, column)) for column in columns]
    for section in sections:
        header, *body = (_aligned(row, widths) for row in section.rows)
        lines += ["", header, "-" * len(header), *body, *filter(None, [section.omitted])]
    lines += ["", footnote] if footnote else []
    lines += ["", FINDINGS] if findings else []
    for finding in findings:
        lines += textwrap.wrap(finding, TEXT_WIDTH, initial_indent="- ", subsequent_indent="  ")
    return "\n".join(lines)


def as_html(title: str, content: Content) -> str:
    heading, sections, footnote, findings = content
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += ["<table>", *(_html_row(list(line), "td") for line in heading), "</table>"]
    for (header, *body), omitted in sections:
        parts += ["<table><thead>", _html_row(header, "th"), "</thead><tbody>"]
        parts += [*(_html_row(row, "td") for row in body), "</tbody></table>"]
        parts += [f"<p>{escape(omitted)}</p>"] if omitted else []
    parts += [f"<p>{escape(footnote)}</p>"] if footnote else []
    if findings:
        items = (f"<li>{escape(finding)}</li>" for finding in findings)
        parts += [f"<p><strong>{FINDINGS}</strong></p>", "<ul>", *items, "</ul>"]
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _aligned(row: list[str], widths: list[int]) -> str:
    cells = (
        cell.ljust(width) if k < 2 else cell.rjust(width)
        for k, (cell, width) in enumerate(zip(row, widths, strict=False))
    )
    return "  ".join(cells).rstrip()


def _html_row(row: list[str], tag: str) -> str:
    cells = (
        f'<{tag} style="text-align:{"left" if k < 2 else "right"};{PADDING}">{escape(cell)}</{tag}>'
        for k, cell in enumerate(row)
    )
    return f"<tr>{''.join(cells)}</tr>"


def content(
    settings: pd.DataFrame,
    linear: pd.DataFrame,
    smooths: pd.DataFrame,
    quantiles: pd.DataFrame,
    findings: pd.DataFrame,
) -> Content:
    """The cells to show of a summary's tables."""
    tau = quantiles.index.to_numpy()
    shown = _shown_tau(tau)
    if len(tau) > 1:
        linear = linear.drop(columns=["lower", "upper"], errors="ignore")
    tables = {
        "coefficients": ("Linear terms", linear),
        "smooths": ("Penalised terms", smooths),
        "quantiles": ("Fit", quantiles),
    }
    heading = [(_plain(name), _plain(value)) for name, value in settings["value"].items()]
    if len(tau) == 1:
        heading.insert(1, ("Tau", f"{tau[0]:g}"))
    sections = [
        _section(title, attribute, table, tau, shown)
        for attribute, (title, table) in tables.items()
        if table.size
    ]
    footnote = f"{len(shown)} of {len(tau)} tau are shown; the summary's tables hold them all."
    found = [_plain(str(Finding(*row))) for row in findings.to_numpy()[:MOST_FINDINGS]]
    if len(findings) > MOST_FINDINGS:
        found.append(f"... and {len(findings) - MOST_FINDINGS} more in .findings")
    return Content(heading, sections, footnote if len(shown) < len(tau) else "", found)


def _shown_tau(tau: Array) -> Array:
    """The positions of the outermost levels and of others spread evenly in normal score."""
    if len(tau) <= MOST_TAU:
        return np.arange(len(tau))
    z = special.ndtri(tau)
    return np.unique(np.abs(z[:, None] - np.linspace(z[0], z[-1], FEW_TAU)).argmin(axis=0))


def _section(title: str, attribute: str, table: pd.DataFrame, tau: Array, shown: Array) -> Section:
    """Quantities go across for a single tau, and down for several."""
    quantities = [name for name in table.columns if name not in ("constraints", "form")]
    across = map(_caption, quantities) if len(tau) == 1 else centile_names(tau[shown])
    rows = [[title, "" if len(tau) == 1 else "centile", *across]]
    count = len(table) // len(tau)
    most = MOST_LINES // (1 if len(tau) == 1 else len(quantities))
    for k in range(min(count, most)):
        rows += _rows_of_one_name(table.iloc[k * len(tau) + shown], quantities, len(tau) == 1)
    return Section(rows, f"... and {count - most:,} more in .{attribute}" if count > most else "")


def _rows_of_one_name(part: pd.DataFrame, names: list[str], across: bool) -> Iterator[list[str]]:
    label = _short(part.index[0][0]) if part.index.nlevels > 1 else ""
    shape = _short(part["constraints"].iloc[0]) if "constraints" in part else ""
    cells = [[_number(name, value) for value in part[name]] for name in names]
    if "form" in part:
        place = names.index("lam")
        cells[place] = [form or lam for form, lam in zip(part["form"], cells[place], strict=True)]
    if across:
        yield [label, shape, *(values[0] for values in cells)]
        return
    labels = [label, f"  {shape}"] if shape else [label]
    for k, (name, values) in enumerate(zip(names, cells, strict=True)):
        yield [labels[k] if k < len(labels) else "", _caption(name), *values]


def _caption(name: str) -> str:
    return CAPTIONS.get(name, name)


def _number(name: str, value: float) -> str:
    if name == "p" and value < 0.001:
        return "<0.001"
    if name in ("p", "below", "on"):
        return f"{value:.3f}"
    if name == "edf":
        return f"{round(value, 1):g}"
    return f"{value:.0f}" if 999.9 < abs(value) < 1e8 else f"{value + 0.0:#.4g}"


def _plain(text: str) -> str:
    """On one line, and without characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def _short(text: str) -> str:
    """Cut in the middle, since long names usually differ at the end."""
    text, half = _plain(text), LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[: half - 3]}...{text[-half:]}"
