import inspect
import json
import re

import pytest

import fastscatter as fs
from fastscatter.cli import _commands, _compare, _messages, main

CALLS = [getattr(fs, name) for name in fs.__all__ if inspect.isfunction(getattr(fs, name))]
KEYWORDS = {name for call in [*CALLS, fs.Monitor] for name in inspect.signature(call).parameters}
NAMES = {*fs.__all__, *KEYWORDS, *dir(fs.Comparison), *dir(fs.TestResult), "rows_to_decide"}
PYTHON = re.compile(
    "|".join(rf"\b{name}\b" for name in NAMES if re.search("[a-z]_[a-z]", name))
    + "".join(rf"|(?<![\w-]){name}=" for name in KEYWORDS - {"k", "n", "x"})
    + r"|\b[A-Z][a-z]+(Error|File)\b| \.[a-z_]+\)|\w\(\)"
)


@pytest.fixture(autouse=True)
def no_python_names(monkeypatch):
    """Whatever a test makes the command say, it must be in the command's own terms."""
    slips = []

    def checked(*texts, **options):
        for text in map(str, texts):
            if not text.startswith("{") and "in Python" not in text:
                slips.extend(text for _ in PYTHON.finditer(text))
        print(*texts, **options)

    for module in _messages, _commands, _compare:
        monkeypatch.setattr(module, "print", checked, raising=False)
    yield
    assert not slips


@pytest.fixture
def run(capfd):
    """The result of ``fastscatter test``, or None after an error. What was said is in .said."""

    def run(*argv):
        method = [] if "--test" in argv or "--clusters" in argv else ["--method", "asymptotic"]
        run.status = main(["test", *map(str, argv), *method, "--json"])
        out, run.said = capfd.readouterr()
        return json.loads(out) if out else None

    return run
