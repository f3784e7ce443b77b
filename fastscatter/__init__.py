"""Fast, robust tests of whether groups share a covariance or scatter matrix."""

from . import reference
from ._densities import Gaussian, PowerExponential, Student, sample
from ._efficiency import are
from ._errors import CalibrationWarning, ConvergenceWarning, DataWarning, DegenerateDataError
from ._power import power, sample_size
from ._scores import PowerScore

__all__ = [
    "CalibrationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DegenerateDataError",
    "Gaussian",
    "PowerExponential",
    "PowerScore",
    "Student",
    "are",
    "power",
    "reference",
    "sample",
    "sample_size",
]
