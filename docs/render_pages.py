"""Run the code on the manual's pages, and write its real output and pictures under it.

python docs/render_pages.py [PAGE ...]

A ```python block that is followed by a ```text block has its output written there: what it prints,
its warnings, and the value of its last line, as a notebook shows them. One that is followed by a
picture in `pictures/` has its figure saved under that name. A warning that no page shows stops the
run, so that no page teaches a call that gives one unawares.
"""

import argparse
import ast
import contextlib
import io
import re
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from render_vignettes import DOCS, save_figure

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
WIDTH = 100
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\n]*\]\((?P<picture>[^)\n]*pictures/[^)\n]+)\))?",
    re.MULTILINE | re.DOTALL,
)


def run(code: str, page: Path, namespace: dict[str, Any]) -> tuple[str, list[str]]:
    """What the code shows, and its warnings."""
    statements = ast.parse(code).body
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    printed = io.StringIO()
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(printed):
        warnings.simplefilter("always", UserWarning)
        exec(compile(ast.Module(statements, []), page, "exec"), namespace)
        if last is not None:
            value = eval(compile(ast.Expression(last.value), page, "eval"), namespace)
            if value is not None and not plt.get_fignums():
                print(repr(value))
    messages = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
    return printed.getvalue(), messages


def render(page: Path) -> None:
    namespace: dict[str, Any] = {"__name__": "__main__"}

    def rendered(example: re.Match[str]) -> str:
        shown, messages = run(example["code"], page, namespace)
        if example["picture"]:
            save_figure(plt.gcf(), page.parent / example["picture"])
        plt.close("all")
        if example["output"] is None:
            if messages:
                raise SystemExit(
                    f"{page.name} gives a warning that it does not show. {messages[0]}"
                )
            return example[0]
        lines = [*(textwrap.fill(message, WIDTH) for message in messages), *shown.splitlines()]
        output = "".join(f"{line.rstrip()}\n" for line in lines)
        start, stop = (place - example.start() for place in example.span("output"))
        return example[0][:start] + output + example[0][stop:]

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = EXAMPLE.sub(rendered, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="by default all")
    plt.switch_backend("Agg")
    pd.set_option("display.width", WIDTH, "display.max_columns", 12)
    for page in parser.parse_args().pages or PAGES:
        render(page.resolve())


if __name__ == "__main__":
    main()
