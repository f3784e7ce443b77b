"""What the command says on standard error."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .. import DataWarning

_TESTS = {"likelihood_ratio_test": "mlrt"}
_FLAGS = {"rng": "seed"}


class CommandError(ValueError):
    """A fault in the file or the flags, already worded for the command line."""


class Note(UserWarning):
    """A choice that the reader made and that is probably right."""


def note(message: str) -> None:
    warnings.warn(message, Note, stacklevel=2)


def doubt(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def quoted(text: object) -> str:
    """A cell or a name, short and with its control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def in_flags(finding: Exception) -> str:
    """The message, with the library's ``location="pooled"`` spelled ``--location pooled``."""
    return finding.worded(_as_flags) if hasattr(finding, "worded") else str(finding)


def _as_flags(test: str | None, options: dict[str, Any]) -> str:
    if test is not None:
        options = {"test": _TESTS.get(test, test.removesuffix("_test").replace("_", "-"))} | options
    return " ".join(
        f"--{_FLAGS.get(name, name).replace('_', '-')}"
        + ("" if value is ... or value is True else f" {value}")
        for name, value in options.items()
    )


def say(kind: str, message: str) -> None:
    print(f"fastscatter: {kind}: {message}", file=sys.stderr)


@contextmanager
def warnings_as_lines(quiet: bool) -> Iterator[None]:
    """Print each distinct warning as one line, without Python's file names and source."""
    seen = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        text = str(message)
        if text in seen:
            return
        seen.add(text)
        if category is not Note:
            say("warning", in_flags(message))
        elif not quiet:
            say("note", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are both
        warnings.showwarning = show
        yield
