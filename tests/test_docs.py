"""The manual: its examples run, its links lead somewhere, and its reference is complete."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import fastscatter as fs
from datasets import DATA
from fastscatter.cli import main

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page, language):
    """The fenced blocks, each padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def commands(page):
    """The arguments of each ``fastscatter`` line that needs no shell."""
    text = "".join(blocks(page, "(?:sh|bash)")).replace("\\\n", " ")
    lines = re.findall(r"^fastscatter ((?:test tests/data/|critical-value)[^|<>\n]*)$", text, re.M)
    return [shlex.split(line, comments=True) for line in lines]


def docstrings():
    names = [module.name for module in pkgutil.walk_packages(fs.__path__, "fastscatter.")]
    modules = [fs, *map(importlib.import_module, names)]
    found = [test for module in modules for test in doctest.DocTestFinder().find(module)]
    return [test for test in found if test.examples]


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """A working directory like the checkout's, in which examples may write files."""
    shutil.copytree(DATA, tmp_path / "tests" / "data")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@each([page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run(case, scratch):
    namespace = {"__name__": "__main__"}
    for block in blocks(case, "python"):
        exec(compile(block, str(case), "exec"), namespace)


@each([page for page in PAGES if commands(page)])
def test_commands_run(case, scratch):
    for arguments in commands(case):
        assert main(arguments) == 0, arguments


@each(docstrings())
def test_docstring_examples(case, scratch):
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(case, out=report.append)
    assert not outcome.failed, "".join(report)


@each(PAGES)
def test_links_lead_to_files(case):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", case.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (case.parent / target).exists()] == []


PUBLIC = {
    f"{prefix}.{name}": getattr(module, name)
    for prefix, module in [("fs", fs), ("fs.plot", fs.plot), ("fs.reference", fs.reference)]
    for name in module.__all__
}


def entry(name):
    """The table row or the section of the API reference that begins with this name."""
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    start = rf"`{re.escape(name)}[(`]"
    found = re.search(rf"^\| {start}[^\n]*|^#+ {start}.*?(?=^#|\Z)", text, re.MULTILINE | re.DOTALL)
    assert found, f"docs/api.md has no entry for {name}"
    return found[0]


def keywords(thing):
    """A function's parameters, or a record's fields, properties and methods."""
    if inspect.isfunction(thing):
        return set(inspect.signature(thing).parameters)
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return set()
    if not dataclasses.is_dataclass(thing):
        return set(thing._fields)
    names = {field.name for field in dataclasses.fields(thing)}
    if thing in (fs.TestResult, fs.PairwiseResult):
        names |= set(vars(thing))
    return {name for name in names if not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_every_name_and_keyword(name):
    text = entry(name)
    if "*samples, ..." in text:
        text += entry("*samples, ...")
    code = " ".join(re.findall(r"`([^`]*)`", text))
    assert keywords(PUBLIC[name]) - set(re.findall(r"\w+", code)) == set()
