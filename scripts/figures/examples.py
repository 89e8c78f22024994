"""The output under the manual's examples, and notebooks/first-steps.ipynb. Name pages to refresh only those.

An `output` block holds what the example before it printed. A picture that follows an example is the figure that the
example drew, or the file of that name that it wrote.
"""

import ast
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from contextlib import chdir, redirect_stdout
from pathlib import Path

from matplotlib import pyplot

from doakit.shown import Shown

ROOT = Path(__file__).resolve().parents[2]
BLOCK = r"^```(?P<kind>\w+)\n(?P<code>(?s:.*?))^```\n"
EXAMPLE = re.compile(
    BLOCK + r"(\n```output\n(?P<output>(?s:.*?))^```\n)?(\n!\[.*\]\((?P<picture>.*)\)\n)?", re.MULTILINE
)


def run_cell(code, namespace):
    """What a notebook would show, as text."""
    *statements, last = ast.parse(code).body
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(ast.Module(statements, []), "example", "exec"), namespace)
        if not isinstance(last, ast.Expr):
            exec(ast.unparse(last), namespace)
        elif isinstance(value := eval(ast.unparse(last), namespace), Shown):
            print(value)
    return printed.getvalue()


def run_shell(code):
    environment = os.environ | {"PYTHONUNBUFFERED": "1"}
    return subprocess.check_output(["bash", "-ec", code], stderr=subprocess.STDOUT, text=True, env=environment)


def on_page(line):
    """Long sentences are wrapped, and the rows of tables are not."""
    if line.startswith("Compiling"):  # said on a first run only
        return ""
    return (line.rstrip() if "  " in line else textwrap.fill(line, 116)) + "\n"


def refresh(page):
    namespace = {"__name__": "example"}

    def with_output(example):
        kind, code, picture = example["kind"], example["code"], example["picture"]
        if kind == "toml" and (named := re.match(r"# (\S+\.toml)\b", code)):
            Path(named[1]).write_text(code, encoding="utf-8")
        if kind not in ("python", "sh"):
            return example[0]
        printed = run_cell(code, namespace) if kind == "python" else run_shell(code)
        if picture and pyplot.get_fignums():
            pyplot.savefig(page.parent / picture, dpi=90)
        elif picture and Path(Path(picture).name).exists():
            shutil.copyfile(Path(picture).name, page.parent / picture)
        pyplot.close("all")
        if example["output"] is None:
            return example[0]
        first, last = (at - example.start() for at in example.span("output"))
        return example[0][:first] + "".join(map(on_page, printed.splitlines())) + example[0][last:]

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run_shell("doakit examples")
        page.write_text(EXAMPLE.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")


def write_notebook(page, path):
    """The page without its first words, which tell how to open the notebook."""
    text = re.sub(r"\n.*?\n## ", "\n\n## ", page.read_text(encoding="utf-8"), count=1, flags=re.DOTALL)
    cells, done = [], 0

    def add(kind, source, **more):
        if source := source.strip():
            cell = {"cell_type": kind, "id": f"cell-{len(cells)}", "metadata": {}, **more}
            cells.append(cell | {"source": source.splitlines(keepends=True)})

    def add_words(words):
        add("markdown", re.sub(r"\[(.*?)\]\(([^)#]*).*?\)", r"\1 (docs/\2)", words))

    for example in EXAMPLE.finditer(text):
        add_words(text[done : example.start()])
        add("code", example["code"], execution_count=None, outputs=[])
        done = example.end()
    add_words(text[done:])
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False, sort_keys=True) + "\n", encoding="utf-8")


pyplot.switch_backend("agg")
for page in [Path(name).resolve() for name in sys.argv[1:]] or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
    if "```output" in page.read_text(encoding="utf-8"):
        refresh(page)
write_notebook(ROOT / "docs" / "first-steps.md", ROOT / "notebooks" / "first-steps.ipynb")
