"""Fast, robust tests of whether groups share a covariance or scatter matrix."""

from importlib import import_module
from types import ModuleType

from . import reference
from ._densities import Gaussian, PowerExponential, Student, sample
from ._efficiency import are
from ._errors import CalibrationWarning, ConvergenceWarning, DataWarning, DegenerateDataError
from ._estimators import hettmansperger_randles, signs_and_distances, tyler
from ._gaussian import (
    box_m_test,
    gaussian_test,
    likelihood_ratio_test,
    pseudo_gaussian_test,
    schott_test,
)
from ._null import critical_value, null_distribution
from ._pairwise import pairwise_test
from ._pairwise_result import PairwiseResult
from ._power import power, sample_size
from ._precompile import precompile
from ._rank import rank_test
from ._result import Fit, Part, ScatterEstimate, TestResult
from ._scores import PowerScore
from ._simulate import simulate_power

__all__ = [
    "CalibrationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DegenerateDataError",
    "Fit",
    "Gaussian",
    "PairwiseResult",
    "Part",
    "PowerExponential",
    "PowerScore",
    "ScatterEstimate",
    "Student",
    "TestResult",
    "are",
    "box_m_test",
    "critical_value",
    "gaussian_test",
    "hettmansperger_randles",
    "likelihood_ratio_test",
    "null_distribution",
    "pairwise_test",
    "power",
    "precompile",
    "pseudo_gaussian_test",
    "rank_test",
    "reference",
    "sample",
    "sample_size",
    "schott_test",
    "signs_and_distances",
    "simulate_power",
    "tyler",
]


def __getattr__(name: str) -> ModuleType:
    # Importing matplotlib takes longer than most tests, and it is an optional dependency.
    if name == "plot":
        return import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
