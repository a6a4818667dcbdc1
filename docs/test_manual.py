"""The README and the manual agree with the code. The vignettes run when they are rendered."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import qgrowth as qg
from qgrowth import errors, limits

DOCS = Path(__file__).resolve().parent
README = DOCS.parent / "README.md"
PAGES = [
    page for page in (README, *sorted(DOCS.glob("*.md"))) if "```python" in page.read_text("utf-8")
]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHOWN_WARNING = re.compile(r"\n\n```text\n(\w+Warning): ")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_as_one_script(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is indented or not closed"
    for block in blocks:
        # Blank lines keep a traceback's line numbers those of the page.
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]

        # A warning is an error, unless the page shows it under the block. Then it must be given.
        expectation = contextlib.nullcontext()
        shown = SHOWN_WARNING.match(text, block.end())
        if shown:
            expectation = pytest.warns(getattr(errors, shown[1]))
        with expectation:
            exec(compile(source, page, "exec"), namespace)
        plt.close("all")


def test_the_api_page_has_exactly_the_public_names():
    public = {name for name in qg.__all__ if name != "datasets"}
    for name in "datasets", "sklearn":
        public |= {f"{name}.{member}" for member in getattr(qg, name).__all__}
    assert set(re.findall(r":: qgrowth\.(\S+)", (DOCS / "api.md").read_text("utf-8"))) == public


def test_the_limits_page_has_every_shared_limit():
    text = (DOCS / "limits.md").read_text("utf-8")
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert [name for name, value in values.items() if f"| {value:,} |" not in text] == []


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    links = re.findall(r"\]\((docs/[^)#]+)", README.read_text("utf-8"))
    linked = {README.parent / link for link in links}
    assert [path for path in linked if not path.exists()] == []
    assert set(DOCS.rglob("*.md")) <= linked
