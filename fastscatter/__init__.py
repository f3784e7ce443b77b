"""Fast, robust tests of whether groups share a covariance or scatter matrix."""

from importlib import import_module
from types import ModuleType

from . import reference
from ._api.estimators import hettmansperger_randles, signs_and_distances, tyler
from ._api.gaussian import (
    box_m_test,
    gaussian_test,
    likelihood_ratio_test,
    pseudo_gaussian_test,
    schott_test,
)
from ._api.pairwise import pairwise_test
from ._api.precompile import precompile
from ._api.rank import rank_test
from ._nulls.monte_carlo import critical_value, null_distribution
from ._planning.efficiency import are
from ._planning.power import power, sample_size
from ._planning.simulation import simulate_power
from ._results.pairwise import PairwiseResult
from ._results.types import Fit, Part, ScatterEstimate, TestResult
from ._statistics.scores.densities import Gaussian, PowerExponential, Student, sample
from ._statistics.scores.functions import PowerScore
from ._util.errors import CalibrationWarning, ConvergenceWarning, DataWarning, DegenerateDataError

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
