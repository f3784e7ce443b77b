"""From the rows of some windows to their comparisons with the reference."""

from functools import partial
from typing import Any

import numpy as np

from fastscatter_kernels.blocks.encoding import LOG_MEDIAN, MEAN_SQUARE

from .._blocks.summary import Summary
from .._compare.building import Description, fields_of, notes_on_width
from .._compare.finding import find_directions, find_entries
from .._compare.spreads import Spreads, spreads_of, with_leading_column
from .._data.input.groups import Groups
from .._size.bounds import MANY_TIES
from .._util.typing import Array
from .baseline import Baseline

_TWO_GROUPS, _ONE_STRATUM = np.arange(2), np.zeros(2, np.int64)


def compare_windows(
    baseline: Baseline, windows: Array, groups: Groups
) -> list[tuple[dict[str, Any], Array]]:
    """The fields of a `Comparison` for each of the windows (count, rows, k), and its contrast."""
    encoder, count = baseline.encoder, len(windows)
    z = baseline.read(windows)
    summary = Summary.of(encoder, encoder.encode(z), count)
    contrasts = baseline.moments.contrasts(summary.features)
    evidence = baseline.test(contrasts)

    is_held = np.arange(baseline.window_blocks) % 3 == 1
    choosing = partial(_difference, baseline, summary, ~is_held)
    directions = find_directions(evidence, encoder.scoring, choosing)
    held = z.reshape(count, -1, *z.shape[1:])[:, 1::3]
    sizes = summary.sizes.sum(axis=1) / baseline.window_blocks
    deviations = _of_two_groups(np.log(baseline.sizes[1]), np.log(sizes[:, MEAN_SQUARE]))
    distances = _of_two_groups(baseline.sizes[0], sizes[:, LOG_MEDIAN])
    description = Description(
        entries=find_entries(evidence),
        directions=directions,
        encoder=encoder,
        along_direction=_spreads_along(directions, baseline, held),
        distances=deviations if baseline.tied.mean() >= MANY_TIES else distances,
        deviations=deviations,
        notes=notes_on_width(groups.k, encoder.scoring.is_projection),
    )
    fields = fields_of(groups, evidence, description, baseline.sizer(z), baseline.sizer.tolerance)
    return list(zip(fields, contrasts, strict=True))


def _difference(baseline: Baseline, summary: Summary, chosen: Array, name: str) -> Array:
    """Between the `chosen` blocks of each window, and the reference's blocks that are not held."""
    products, place = summary.with_scale(name, chosen), summary.places[name]
    of_windows = products.sum(axis=1, keepdims=True) / products.shape[1]
    return of_windows - (baseline.moments.mean[place] + baseline.others[place])


def _spreads_along(directions: Array, baseline: Baseline, windows: Array) -> Spreads:
    """From held-out residuals, since those that chose the direction would exaggerate it."""
    both, reference = with_leading_column(directions), baseline.held
    projections = np.concatenate([both @ reference, both @ windows], axis=1)
    groups = _TWO_GROUPS.repeat([len(reference), windows.shape[1]])
    return spreads_of(projections, groups, 0 * groups, directions**2 @ baseline.tied)


def _of_two_groups(of_reference: float, of_windows: Array) -> Spreads:
    """From the logs of squared spreads."""
    logs = np.empty((len(of_windows), 2))
    logs[:, 0] = of_reference / 2
    logs[:, 1] = of_windows / 2
    return Spreads(logs, np.ones(logs.shape), _TWO_GROUPS, _ONE_STRATUM)
