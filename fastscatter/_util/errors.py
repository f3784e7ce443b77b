"""The package's own exceptions and warnings."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DegenerateDataError(ValueError):
    """The estimator that a test needs does not exist on these data."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached its tolerance."""


class CalibrationWarning(UserWarning):
    """The p-value may not hold its level on these data."""


class DataWarning(UserWarning):
    """The input was usable, but part of it looks like a mistake or could not be tested."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
