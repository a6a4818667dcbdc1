"""Run the scripts in vignettes/ and write each as a Markdown page with its output and figures.

python docs/render_vignettes.py [--output FOLDER] [NAME ...]

A warning stops the run, so that no page teaches a call that gives one.
"""

import argparse
import ast
import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parent
SCRIPTS = DOCS.parent / "vignettes"
DPI, COLOURS = 90, 128


def cells(script: Path) -> Iterator[tuple[bool, int, str]]:
    """For each percent cell: whether it is prose, how many lines precede it, and its text."""
    source = script.read_text(encoding="utf-8")
    for cell in re.finditer(r"^# %%([^\n]*)\n(.*?)(?=^# %%|\Z)", source, re.MULTILINE | re.DOTALL):
        yield "[markdown]" in cell[1], source.count("\n", 0, cell.start(2)), cell[2].rstrip()


def run_cell(code: str, script: Path, offset: int, namespace: dict[str, Any]) -> str:
    """Run one cell and return what it prints. A traceback names the script's own line."""
    tree = ast.increment_lineno(ast.parse(code), offset)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(tree, script, "exec"), namespace)
    return "\n".join(line.rstrip() for line in printed.getvalue().splitlines()).strip("\n")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is about a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI)
    image = Image.open(buffer).convert("RGB")
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def render(script: Path, output: Path) -> None:
    """Write NAME.md and its figures, NAME-1.png and so on, in place of any earlier ones."""
    blocks = [f"<!-- Written by docs/render_vignettes.py from vignettes/{script.name}. -->"]
    namespace: dict[str, Any] = {"__name__": "__main__"}
    figures: dict[str, Figure] = {}
    heading = script.stem
    for prose, offset, text in cells(script):
        if prose:
            blocks.append(re.sub(r"^# ?", "", text, flags=re.MULTILINE))
            heading = [heading, *re.findall(r"^#+ (.+)", blocks[-1], re.MULTILINE)][-1]
            continue
        blocks.append(f"```python\n{text}\n```")
        if printed := run_cell(text, script, offset, namespace):
            blocks.append(f"```text\n{printed}\n```")
        for number in plt.get_fignums():
            name = f"{script.stem}-{len(figures) + 1}.png"
            figures[name] = plt.figure(number)
            blocks.append(f"![{heading}]({name})")
        plt.close("all")
    for stale in output.glob(f"{script.stem}-*.png"):
        stale.unlink()
    for name, figure in figures.items():
        save_figure(figure, output / name)
    (output / f"{script.stem}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def main() -> None:
    scripts = {script.stem: script for script in sorted(SCRIPTS.glob("*.py"))}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default every vignette")
    parser.add_argument("--output", type=Path, default=DOCS / "vignettes", metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in scripts]:
        parser.error(f"there is no vignette {unknown[0]!r}. Choose from {', '.join(scripts)}.")
    output = arguments.output.resolve()
    output.mkdir(parents=True, exist_ok=True)

    plt.switch_backend("Agg")
    warnings.simplefilter("error", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    warnings.filterwarnings("ignore", ".*non-interactive")  # plt.show() with no display
    for name in arguments.names or scripts:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            render(scripts[name], output)
        print(output / f"{name}.md")


if __name__ == "__main__":
    main()
