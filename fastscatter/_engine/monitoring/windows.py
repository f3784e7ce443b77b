"""From the rows of a window to its comparison with the reference."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._contrast import Contrast
from ..._statistics.comparison.features import Features
from ..._statistics.comparison.parts import PARTS
from ..._util.typing import Array
from ..comparing import describing
from ..comparing.running import row_scorer
from .baseline import Baseline

_TWO_MEANS = Contrast(np.arange(2))


def compare_window(
    baseline: Baseline, window: Array, columns: tuple[Hashable, ...] | None
) -> dict[str, Any]:
    """The fields of a `Comparison`."""
    reader, scoring = baseline.reader, baseline.reader.scoring
    z = baseline.read(window)
    centred, block_sizes = baseline.measure(z)
    answer, contrasts = baseline.test(centred)

    sizes = np.array([baseline.n, len(window)])
    entry = describing.find_entry(contrasts, scoring, answer.plain)
    is_held = np.arange(len(z)) % 3 == 1
    direction = _direction(baseline, centred, ~is_held, answer.plain)
    spreads, intervals = _spreads_along(direction, baseline.held, z[is_held], sizes)
    distances, deviations = _size_ratios(baseline.sizes, block_sizes.mean(axis=0), sizes)
    return {
        "pvalue": min(answer.parts.values()),
        "pvalue_floor": answer.floor,
        "parts": answer.parts,
        "entry": entry if columns is None else (columns[entry[0]], columns[entry[1]]),
        "direction": direction * reader.factors[0],
        "direction_spread": spreads,
        "direction_spread_interval": intervals,
        "distance_ratio": distances,
        "deviation_ratio": deviations,
        "labels": ("reference", "window"),
        "sizes": sizes,
        "columns": columns,
        "hypothesis": reader.hypothesis,
        "method": answer.method,
        "n_resamples": answer.resamples,
        "notes": describing.notes_on_width(reader.k, scoring.is_projection),
        "_meanings": {name: PARTS[name].meaning for name in answer.parts},
        "_scorer": vars(row_scorer(answer, scoring, reader.factors[0], direction, entry)),
    }


def _direction(
    baseline: Baseline, centred: Features, chosen: Array, plain: describing.Plain
) -> Array:
    """From the `chosen` blocks of the window, and the reference's blocks that are not held."""
    weights = (chosen / chosen.sum()).astype(np.float32)
    means = {name: np.array([baseline.others[name], weights @ centred[name]]) for name in centred}
    both = np.ones(2, bool)
    return describing.find_direction(means, _TWO_MEANS, both, baseline.reader.scoring, plain)


def _spreads_along(
    direction: Array, reference: Array, window: Array, sizes: Array
) -> tuple[Array, Array]:
    """From held-out residuals, since those that chose the direction would exaggerate it."""
    direction = direction.astype(np.float32)
    projections = np.concatenate([direction @ reference, direction @ window])
    groups = np.arange(2).repeat([len(reference), len(window)])
    spreads = describing.spreads_of(projections, groups, np.zeros_like(groups))
    return describing.spread_ratios(spreads, sizes)


def _size_ratios(reference: Array, window: Array, sizes: Array) -> Array:
    """(2, 2): the typical and the root mean square distances, over the pooled ones."""
    log_medians, mean_squares = np.array([reference, window]).T
    logs = np.array([log_medians, np.log(mean_squares)]) / 2
    return np.exp(logs - (logs @ sizes / sizes.sum())[:, None])
