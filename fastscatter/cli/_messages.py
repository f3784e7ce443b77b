"""What the command says on standard error."""

import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .. import DataWarning

_FLAGS = {
    name: "--" + name.replace("_", "-")
    for name in (
        *("nan_policy", "location", "method", "score", "n_resamples", "max_iter", "tol"),
        *("workers", "kurtosis", "approximation", "adjust", "alpha"),
    )
} | {"rng": "--seed"}
_TESTS = {"likelihood_ratio": "mlrt", "pseudo_gaussian": "pseudo-gaussian", "box_m": "box-m"}
_KEYWORD = re.compile(rf"""`?(?<![\w'"-])({"|".join(_FLAGS)})=(["']?)([\w.,+-]*\w)\2`?""")
_BARE_KEYWORD = re.compile(r"""(?<![\w'"-])(nan_policy|n_resamples|max_iter)(?![\w'"])=?""")
_FUNCTION = re.compile(
    rf"""(?<![\w'"])(?:fs\.|fastscatter\.)?({"|".join(_TESTS)}|rank|gaussian|schott)_test\b"""
    r"(?:\((?:\.\.\., )?([^()]*)\))?"
)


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


def in_flags(message: str) -> str:
    """Reword the library's advice: ``location="pooled"`` becomes ``--location pooled``."""
    message = _FUNCTION.sub(
        lambda found: f"--test {_TESTS.get(found[1], found[1])} {found[2] or ''}".rstrip(), message
    )
    message = _KEYWORD.sub(lambda found: f"{_FLAGS[found[1]]} {found[3]}", message)
    return _BARE_KEYWORD.sub(lambda found: _FLAGS[found[1]], message)


def say(kind: str, message: str) -> None:
    print(f"fastscatter: {kind}: {message}", file=sys.stderr)


@contextmanager
def warnings_as_lines(quiet: bool) -> Iterator[None]:
    """Print each distinct warning as one line, without Python's file names and source."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = str(message)
        if text in seen:
            return
        seen.add(text)
        if category is not Note:
            say("warning", in_flags(text))
        elif not quiet:
            say("note", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are both
        warnings.showwarning = show
        yield
