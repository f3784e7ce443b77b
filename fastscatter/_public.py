"""The public names, which the package imports when the first of them is used."""

from ._api.changes import change_points
from ._api.compare import compare
from ._api.differences import differences
from ._api.estimators import hettmansperger_randles, signs_and_distances, tyler
from ._api.gaussian import (
    box_m_test,
    gaussian_test,
    likelihood_ratio_test,
    pseudo_gaussian_test,
    schott_test,
)
from ._api.monitor import Monitor
from ._api.null_distribution import critical_value, null_distribution
from ._api.pairwise import pairwise_test
from ._api.precompile import precompile
from ._api.published import box_m_from_stats
from ._api.rank import rank_test
from ._api.splitting import Split, split
from ._api.wide import wide_test
from ._planning.efficiency import are
from ._planning.power import power, sample_size
from ._planning.simulation import simulate_power
from ._results.blocks import Blocks
from ._results.changes import ChangePoints
from ._results.comparison import Comparison
from ._results.differences import Differences
from ._results.pairwise import PairwiseResult
from ._results.records import Fit, Part, ScatterEstimate
from ._results.single import TestResult
from ._results.window import WindowComparison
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
    "ChangePoints",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "DegenerateDataError",
    "Differences",
    "Fit",
    "Gaussian",
    "InputError",
    "Monitor",
    "PairwiseResult",
    "Part",
    "PowerExponential",
    "PowerScore",
    "ScatterEstimate",
    "Split",
    "Student",
    "TestResult",
    "WindowComparison",
    "are",
    "box_m_from_stats",
    "box_m_test",
    "change_points",
    "compare",
    "critical_value",
    "differences",
    "gaussian_test",
    "hettmansperger_randles",
    "likelihood_ratio_test",
    "null_distribution",
    "pairwise_test",
    "power",
    "precompile",
    "pseudo_gaussian_test",
    "rank_test",
    "sample",
    "sample_size",
    "schott_test",
    "signs_and_distances",
    "simulate_power",
    "split",
    "tyler",
    "wide_test",
]

# Pickles name public paths, so that private files are free to move.
for _public in map(globals().get, __all__):
    if isinstance(_public, type):
        _public.__module__ = "fastscatter"
