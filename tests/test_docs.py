"""The manual: its examples run, and its links lead somewhere."""

import doctest
import importlib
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
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def blocks(page, language):
    """The fenced blocks, each padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def commands(page):
    """The arguments of each ``fastscatter`` line that needs no shell."""
    text = "".join(blocks(page, "(?:sh|bash)")).replace("\\\n", " ")
    lines = re.findall(r"^fastscatter ((?:\w+ [\w/-]+\.\w|critical-value)[^|<>\n]*)$", text, re.M)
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


@each([page for page in PAGES if blocks(page, "python") or commands(page)])
def test_examples_run(case, scratch):
    """A page's commands come last, since they may read a file that its Python wrote."""
    namespace = {"__name__": "__main__"}
    for block in blocks(case, "python"):
        exec(compile(block, str(case), "exec"), namespace)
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


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((docs/[^)#]+\.md)", (ROOT / "README.md").read_text(encoding="utf-8"))
    pages = {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}
    assert pages - set(listed) == {"docs/index.md", "docs/changelog.md"}  # these serve the site


def test_the_changelog_and_the_citation_have_the_current_version():
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert re.findall(r"^## (.+)", changelog, re.MULTILINE)[0] == fs.__version__
    assert f"\nversion: {fs.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
