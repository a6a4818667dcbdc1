"""A summary laid out as text and as HTML, from the same cells."""

from __future__ import annotations

import textwrap
from html import escape
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.centile_sets import centile_names
from qgrowth.checks.finding import Finding

# The sizes below are matters of taste, so that a summary fits about a screen.
# Up to this many curves are all shown; of more, a few.
MOST_TAU = 9
FEW_TAU = 7
# Lines in one table, and findings under the tables.
MOST_LINES = 30
MOST_FINDINGS = 6
# Characters in a label, and in a line of text.
LONGEST_LABEL = 48
TEXT_WIDTH = 100
# A smaller p value is shown as less than this, as journals ask.
SMALLEST_P = 0.001
# Between these sizes a number is shown whole; otherwise to four significant figures.
WHOLE_NUMBER_RANGE = (999.9, 1e8)

# The first cells of each row are labels, aligned left. The rest are numbers, aligned right.
LABEL_CELLS = 2
FINDINGS = "A reviewer may object"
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
    lines = [_plain(title), ""]

    # The heading: names on the left, and values wrapped in a column of their own.
    indent = max(len(name) for name, _ in content.heading) + 2
    for name, value in content.heading:
        line = name.ljust(indent) + value
        lines += textwrap.wrap(line, TEXT_WIDTH, subsequent_indent=" " * indent)

    widths = _column_widths(content.sections)
    for section in content.sections:
        header, *body = [_aligned(row, widths) for row in section.rows]
        lines += ["", header, "-" * len(header), *body]
        if section.omitted:
            lines.append(section.omitted)

    if content.footnote:
        lines += ["", content.footnote]
    if content.findings:
        lines += ["", FINDINGS]
    for finding in content.findings:
        lines += textwrap.wrap(finding, TEXT_WIDTH, initial_indent="- ", subsequent_indent="  ")
    return "\n".join(lines)


def as_html(title: str, content: Content) -> str:
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    parts.append(f"<p><strong>{escape(title)}</strong></p>")
    parts.append("<table>")
    parts += [_html_row(list(line), "td") for line in content.heading]
    parts.append("</table>")

    for section in content.sections:
        header, *body = section.rows
        parts += ["<table><thead>", _html_row(header, "th"), "</thead><tbody>"]
        parts += [_html_row(row, "td") for row in body]
        parts.append("</tbody></table>")
        if section.omitted:
            parts.append(f"<p>{escape(section.omitted)}</p>")

    if content.footnote:
        parts.append(f"<p>{escape(content.footnote)}</p>")
    if content.findings:
        parts += [f"<p><strong>{FINDINGS}</strong></p>", "<ul>"]
        parts += [f"<li>{escape(finding)}</li>" for finding in content.findings]
        parts.append("</ul>")
    parts.append("</div>")
    return "\n".join(parts)


def _column_widths(sections: list[Section]) -> list[int]:
    """One set of widths for all the tables, so that a centile stays in one column."""
    rows = []
    for section in sections:
        rows += section.rows
    columns = zip_longest(*rows, fillvalue="")
    return [max(map(len, column)) for column in columns]


def _aligned(row: list[str], widths: list[int]) -> str:
    cells = []
    for k, cell in enumerate(row):
        if k < LABEL_CELLS:
            cells.append(cell.ljust(widths[k]))
        else:
            cells.append(cell.rjust(widths[k]))
    return "  ".join(cells).rstrip()


def _html_row(row: list[str], tag: str) -> str:
    cells = []
    for k, cell in enumerate(row):
        side = "left" if k < LABEL_CELLS else "right"
        cells.append(f'<{tag} style="text-align:{side};{PADDING}">{escape(cell)}</{tag}>')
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
    heading = [(_plain(name), _plain(value)) for name, value in settings["value"].items()]
    if len(tau) == 1:
        heading.insert(1, ("Tau", f"{tau[0]:g}"))
    else:
        # With several tau each quantity takes a line, so the limits are left to the table.
        linear = linear.drop(columns=["lower", "upper"], errors="ignore")

    tables = [
        ("Linear terms", "coefficients", linear),
        ("Penalised terms", "smooths", smooths),
        ("Fit", "quantiles", quantiles),
    ]
    sections = []
    for title, attribute, table in tables:
        if table.size:
            sections.append(_section(title, attribute, table, tau, shown))

    footnote = ""
    if len(shown) < len(tau):
        footnote = f"{len(shown)} of {len(tau)} tau are shown; the summary's tables hold them all."
    return Content(heading, sections, footnote, _finding_lines(findings))


def _finding_lines(findings: pd.DataFrame) -> list[str]:
    lines = []
    for row in findings.to_numpy()[:MOST_FINDINGS]:
        lines.append(_plain(str(Finding(*row))))
    if len(findings) > MOST_FINDINGS:
        lines.append(f"... and {len(findings) - MOST_FINDINGS} more in .findings")
    return lines


def _shown_tau(tau: Array) -> Array:
    """The positions of the outermost levels and of others spread evenly in normal score."""
    if len(tau) <= MOST_TAU:
        return np.arange(len(tau))
    z = special.ndtri(tau)
    targets = np.linspace(z[0], z[-1], FEW_TAU)
    nearest = np.abs(z[:, None] - targets).argmin(axis=0)
    return np.unique(nearest)


def _section(title: str, attribute: str, table: pd.DataFrame, tau: Array, shown: Array) -> Section:
    """Quantities go across for a single tau, and down for several."""
    quantities = [name for name in table.columns if name not in ("constraints", "form")]
    across = len(tau) == 1
    if across:
        header = [title, "", *map(_caption, quantities)]
        most_names = MOST_LINES
    else:
        header = [title, "centile", *centile_names(tau[shown])]
        most_names = MOST_LINES // len(quantities)

    # The table has a run of rows for each coefficient or term, with one row for each tau.
    n_names = len(table) // len(tau)
    rows = [header]
    for k in range(min(n_names, most_names)):
        part = table.iloc[k * len(tau) + shown]
        rows += _rows_of_one_name(part, quantities, across)

    omitted = ""
    if n_names > most_names:
        omitted = f"... and {n_names - most_names:,} more in .{attribute}"
    return Section(rows, omitted)


def _rows_of_one_name(part: pd.DataFrame, quantities: list[str], across: bool) -> list[list[str]]:
    """The lines for one coefficient or term, or for the whole fit, which has no label."""
    label = ""
    if part.index.nlevels > 1:
        label = _short(part.index[0][0])
    shape = ""
    if "constraints" in part:
        shape = _short(part["constraints"].iloc[0])

    cells = {}
    for name in quantities:
        cells[name] = [_number(name, value) for value in part[name]]
    if "form" in part:
        # "straight line" says more than the large lam that gives it.
        pairs = zip(part["form"], cells["lam"], strict=True)
        cells["lam"] = [form or lam for form, lam in pairs]

    if across:
        numbers = [values[0] for values in cells.values()]
        return [[label, shape, *numbers]]

    # The label stands beside the first quantity, and the shape under it.
    rows = [["", _caption(name), *values] for name, values in cells.items()]
    rows[0][0] = label
    if shape:
        rows[1][0] = f"  {shape}"
    return rows


def _caption(name: str) -> str:
    return CAPTIONS.get(name, name)


def _number(name: str, value: float) -> str:
    if name == "p" and value < SMALLEST_P:
        return f"<{SMALLEST_P}"
    if name in ("p", "below", "on"):
        return f"{value:.3f}"
    if name == "edf":
        return f"{round(value, 1):g}"
    smallest, largest = WHOLE_NUMBER_RANGE
    if smallest < abs(value) < largest:
        return f"{value:.0f}"
    # Adding zero turns -0.0 into 0.0.
    return f"{value + 0.0:#.4g}"


def _plain(text: str) -> str:
    """On one line, and without characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def _short(text: str) -> str:
    """Cut in the middle, since long names usually differ at the end."""
    text = _plain(text)
    if len(text) <= LONGEST_LABEL:
        return text
    half = LONGEST_LABEL // 2
    beginning = text[: half - len("...")]
    return f"{beginning}...{text[-half:]}"
