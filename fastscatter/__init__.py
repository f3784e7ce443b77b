"""Fast, robust tests of whether groups share a covariance or scatter matrix."""

import sys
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
from ._api.null_distribution import critical_value, null_distribution
from ._api.pairwise import pairwise_test
from ._api.precompile import precompile
from ._api.rank import rank_test
from ._api.splitting import Split, split
from ._api.wide import wide_test
from ._planning.efficiency import are
from ._planning.power import power, sample_size
from ._planning.simulation import simulate_power
from ._results.blocks import Blocks
from ._results.pairwise import PairwiseResult
from ._results.records import Fit, Part, ScatterEstimate
from ._results.records import GroupMatrices as _GroupMatrices
from ._results.single import TestResult
from ._statistics.scores.densities import Gaussian, PowerExponential, Student, sample
from ._statistics.scores.functions import PowerScore
from ._util.errors import (
    CalibrationWarning,
    ConvergenceWarning,
    DataWarning,
    DegenerateDataError,
    InputError,
)

__all__ = [
    "Blocks",
    "CalibrationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DegenerateDataError",
    "Fit",
    "Gaussian",
    "InputError",
    "PairwiseResult",
    "Part",
    "PowerExponential",
    "PowerScore",
    "ScatterEstimate",
    "Split",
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
    "split",
    "tyler",
    "wide_test",
]

# Pickles name public paths, so that private files are free to move. Release 0.1's name these.
for _public in map(globals().get, __all__):
    if isinstance(_public, type):
        _public.__module__ = __name__
for _old in ("_result", "_pairwise_result", "_densities", "_scores", "_errors"):
    sys.modules[f"{__name__}.{_old}"] = _module = ModuleType(f"{__name__}.{_old}")
    vars(_module).update({name: globals()[name] for name in __all__}, GroupMatrices=_GroupMatrices)


def __getattr__(name: str) -> ModuleType:
    # Importing matplotlib takes longer than most tests, and it is an optional dependency.
    if name == "plot":
        return import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
