"""What the command says on standard error."""

import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Protocol

import fastscatter as fs

from .._util.text import listing, show

_TESTS = {"likelihood_ratio_test": "mlrt"}
_FLAGS = {"rng": "seed", "groups": "group"}
shown_warnings: list[str] = []
"""Those of the running command, as it worded them."""


class FileTerms(Protocol):
    """How to speak of the tested table in the terms of its file."""

    def locate(self, row: int) -> str: ...
    def locate_lone(self, label: object) -> str | None: ...
    def excluding(self, kept: Sequence[str]) -> str: ...
    def skipping(self, rows: Sequence[int]) -> str: ...


class CommandError(ValueError):
    """A fault in the file or the flags, already worded for the command line."""


class UsageError(CommandError):
    """A flag that is needed and was not given."""


class Note(UserWarning):
    """A choice that the reader made and that is probably right."""


def note(message: str) -> None:
    warnings.warn(message, Note, stacklevel=2)


def warn(message: str) -> None:
    warnings.warn(message, fs.DataWarning, stacklevel=2)


def quoted(text: object) -> str:
    """A cell or a name, short and with its control characters spelled out."""
    return show(str(text))


def listed(names: Sequence[object]) -> str:
    return listing(list(map(str, names)), 12)


def in_flags(problem: Exception, table: FileTerms | None = None) -> str:
    """The message, with the library's ``location="pooled"`` spelled ``--location pooled``.

    Given the table that was tested, it also speaks of the file's lines and not of rows.
    """
    if not hasattr(problem, "worded"):
        return str(problem)
    message = problem.worded(partial(_as_flags, table), table.locate if table else None)
    # A group of one row is mostly a slip in its label, which the user will want to find.
    label = getattr(problem, "group", None)
    if table and (place := table.locate_lone(label)) and place not in message:
        message += f" The one row of {quoted(label)} is {place}."
    return message


def _as_flags(table: FileTerms | None, test: str | None, options: dict[str, Any]) -> str:
    if test == "compare":  # a command of its own
        return f"fastscatter compare {_as_flags(table, None, options)}".rstrip()
    if test is not None:
        options = {"test": _TESTS.get(test, test.removesuffix("_test").replace("_", "-"))} | options
    return " ".join(_flag(table, name, value) for name, value in options.items())


def _flag(table: FileTerms | None, name: str, value: Any) -> str:
    if table and name == "columns" and value is not ...:
        return table.excluding(value)
    if table and name == "drop_rows":
        return table.skipping(value)
    flag = f"--{_FLAGS.get(name, name).replace('_', '-')}"
    if name == "na_values":  # with "=", as -1e+30 would be taken for a flag
        return " ".join(f"{flag}={code!r}".removesuffix(".0") for code in value)
    if value is False:
        return flag.replace("--", "--no-", 1)
    return flag if value is ... or value is True else f"{flag} {value}"


def say(kind: str, message: str) -> None:
    print(f"fastscatter: {kind}: {message}", file=sys.stderr)


@contextmanager
def warnings_as_lines(quiet: bool, table: FileTerms | None = None) -> Iterator[None]:
    """Print each distinct warning as one line, without Python's file names and source."""
    seen = set()

    def print_line(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        text = str(message)
        if text in seen:
            return
        seen.add(text)
        if category is not Note:
            shown_warnings.append(in_flags(message, table))
            say("warning", shown_warnings[-1])
        elif not quiet:
            say("note", text)

    def is_shown(record: logging.LogRecord) -> bool:  # the note that kernels are compiling
        return not quiet

    logger = logging.getLogger("fastscatter")
    with warnings.catch_warnings(), ExitStack() as undo:
        logger.addFilter(is_shown)
        undo.callback(logger.removeFilter, is_shown)
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are both
        warnings.showwarning = print_line
        yield
