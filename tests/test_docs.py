"""The manual's examples run, and its links lead somewhere.

A page's `sh` and `python` blocks run in order in one folder, the Python ones in one namespace. A `toml` block that
starts with `# NAME.toml` is saved under that name. Blocks marked `console` need a radio or a person, and are not run.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest

import doakit
from doakit.cli.main import COMMANDS

ROOT = Path(__file__).parent.parent
EXAMPLES = ("synth", "sim", "hw")
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *(ROOT / name / "README.md" for name in EXAMPLES)])
RUN_FROM_THE_WHEEL = (ROOT / "README.md", ROOT / "docs" / "first-steps.md")  # by test_wheel.py
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page_name(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def run_shell(script, log):
    """The exit status. Whatever the script leaves in the background ends with it."""
    with log.open("w") as output:
        shell = subprocess.Popen(["bash", "-e", "-c", script], stdout=output, stderr=output, start_new_session=True)
        try:
            return shell.wait(600)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            shell.wait()


def has_examples(page):
    return page not in RUN_FROM_THE_WHEEL and {"sh", "python"} & {kind for kind, _ in blocks(page)}


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=page_name)
def test_examples_run(page, tmp_path, monkeypatch):
    for name in EXAMPLES:
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace, log = {"__name__": "example"}, tmp_path / "example.log"
    for kind, text in blocks(page):
        if kind == "toml" and (named := re.match(r"# (\S+\.toml)\b", text)):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, page_name(page), "exec"), namespace)
        elif kind == "sh":
            assert run_shell(text, log) == 0, f"{text}\n{log.read_text()}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_names_every_command_and_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    modules = [import_module(f"doakit.{name}") for name in ("doa", "files", "hw", "sim", "study", "synth")]
    names = [name for module in (doakit, *modules) for name in module.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
    assert [name for name in COMMANDS if f"`doakit {name}" not in reference] == []
