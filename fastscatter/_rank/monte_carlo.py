"""The simulated null law of the rank statistic, when locations and shape are known."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastscatter_kernels.layout import new_buffer, new_sums
from fastscatter_kernels.statistics.null import simulate_null

from .._data.rows.base import Rows
from .._engine.nulls.base import Calibration, Null
from .._engine.statistic import Measurement, Statistic
from .._inference.draws import DEFAULT_RESAMPLES, Resampling, draw
from .._parallel.schedule import stop_flag
from .._rank_scores.functions import Score
from .._rank_scores.tables import score_table
from .._util.errors import InputError, Remedy
from .._util.limits import MAX_SIMULATED_ROWS, check_dimensions
from .._util.typing import Array
from .statistic import RankStatistic

# Work is counted in rough nanoseconds. It sets the size of a task, and never the result.
_SHORT_TASK = 300_000
_LONG_TASK = 50_000_000
_TASKS = 32


@dataclass
class MonteCarlo(Null):
    simulated: dict[Any, Array] = field(default_factory=dict)
    """The draws by group sizes and score, which the data sets of a batch share."""

    method = "monte-carlo"
    gathers = True

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        assert isinstance(statistic, RankStatistic)  # no other is distribution-free
        score = statistic.chosen_score(measured)
        key = rows.sizes.tobytes(), score.name
        if key not in self.simulated:
            draws = simulate(rows.sizes, rows.k, score, self.resampling, parts=True)
            self.simulated[key] = statistic.combined(draws, len(rows.sizes), rows.k)
        return Calibration.from_draws(self.method, self.simulated[key], measured.values[0])


class _Simulation(NamedTuple):
    """What every task needs."""

    sizes: Array
    k: int
    scores: Array
    weights: tuple[float, float]
    seed: int
    stop: Array
    parts: bool


def simulate(sizes: Array, k: int, score: Score, resampling: Resampling, *, parts: bool) -> Array:
    """Draws of the statistic: (draws,), or with its scale and shape `parts` (draws, 3)."""
    check_dimensions(len(sizes), k)
    n = int(sizes.sum())
    count = resampling.n_resamples or DEFAULT_RESAMPLES
    if n > MAX_SIMULATED_ROWS:
        raise InputError(
            f"sizes add up to {n:,} rows, past the limit of {MAX_SIMULATED_ROWS:,} for a simulated "
            "null. At this size use the chi-square law, ",
            (Remedy(method="asymptotic"), "."),
        )
    work = int((n + 32 * len(sizes)) * (1 + k / 2 + k * k / 64))
    shortest = _SHORT_TASK if resampling.executor is None else _LONG_TASK // 4
    task_work = min(max(work * count // _TASKS, shortest), _LONG_TASK)
    per_task = max(task_work // work, 1)
    scores = score_table(score, k, n)[::2].copy()  # those of whole ranks
    stop, cancel = stop_flag(work > _LONG_TASK)
    shared = _Simulation(np.sort(sizes), k, scores, score.weights(k), resampling.seed, stop, parts)
    return draw(_replicate, shared, [count], per_task, resampling, cancel=cancel)


def _replicate(shared: _Simulation, replicates: range) -> Array:
    sizes, k, scores, weights, seed, stop, _ = shared
    parts = np.zeros((len(replicates), 2))
    scratch = np.zeros(len(scores) + 8), new_sums(2, k), new_buffer(k, np.float32)
    simulate_null(sizes, k, scores, seed, replicates.start, stop, *scratch, parts)
    parts *= weights
    whole = parts[:, 0] + parts[:, 1]
    return np.column_stack([whole, parts]) if shared.parts else whole
